#include "reader/same_card.h"

#include "reader/pages.h"

enum {
    MOST_TRIES = 3,
    FIRST_WHOLE_BLOCKS = 16,
    SYSTEM_BLOCKS = 24, /* logical ones, which hold the FAT and the root folder of any card */
};

/* From the least telling to the most. One read that matches outweighs any that do not. */
enum likeness { LIKENESS_UNKNOWN, LIKENESS_DIFFERENT, LIKENESS_SAME };

struct comparison {
    struct reader *reader;
    uint32_t whole_blocks; /* how many of the first with data have been compared whole */
    uint32_t same;         /* how many pages with data read as before */
    uint32_t unknown;      /* how many do not, though damage or noise could be the cause */
};

/* Whether the page shows no sign of damage or of a bad read. */
static bool is_sound(const struct record *page, const struct geometry *geometry)
{
    if (geometry->is_rom)
        return spare_is_erased(page->spare);
    bool is_unchecked = spare_address(page->spare) >= 0 &&
                        spare_ecc(page->spare, 0, ECC_ON) == ECC_OF_BLANK &&
                        spare_ecc(page->spare, 1, ECC_ON) == ECC_OF_BLANK;
    return page_is_erased(page) || page_is_finished(page) || is_unchecked;
}

static enum likeness compare(const struct record *kept, const struct record *read,
                             const struct geometry *geometry)
{
    /* With a right ECC in both, the smallest difference is no noise. */
    if (page_is_finished(kept) && page_is_finished(read))
        return memcmp(kept->data, read->data, SECTOR_SIZE) == 0 &&
                       spare_address(kept->spare) == spare_address(read->spare)
                   ? LIKENESS_SAME
                   : LIKENESS_DIFFERENT;

    bool is_written_alike = spare_is_written(kept->spare) == spare_is_written(read->spare);
    if (is_written_alike && pages_resemble(kept, read))
        return LIKENESS_SAME;

    /* A page that was marked as doubtful may have been misread. */
    bool is_kept_sure =
        is_sound(kept, geometry) && is_filled(kept->spare, SPARE_BLOCK_STATUS, 0xFF);
    return is_kept_sure && is_sound(read, geometry) ? LIKENESS_DIFFERENT : LIKENESS_UNKNOWN;
}

static bool check_page(struct comparison *comparison, uint32_t block, uint32_t page,
                       const struct record *kept, struct error *err)
{
    struct reader *reader = comparison->reader;
    enum likeness best = LIKENESS_UNKNOWN;
    for (int round = 0; round < MOST_TRIES && best != LIKENESS_SAME; round++) {
        struct record read;
        bool was_read, is_steady;
        if (round && !reader_confirm(reader, &is_steady, err))
            return false;
        if (!reader_try(reader, reader_address(reader, block, page), 1, &read, &was_read, err))
            return false;
        enum likeness likeness =
            was_read ? compare(kept, &read, reader->geometry) : LIKENESS_UNKNOWN;
        best = MAX(best, likeness);
    }

    if (best == LIKENESS_DIFFERENT)
        return fail(err, EEXIST,
                    "block %u differs, so this is another card, or it has been written", block);
    comparison->same += best == LIKENESS_SAME && page_is_distinctive(kept);
    comparison->unknown += best == LIKENESS_UNKNOWN;
    return true;
}

static bool check_block(struct comparison *comparison, uint32_t block,
                        const struct block_read *kept, struct error *err)
{
    uint32_t first = (uint32_t)__builtin_ctz(kept->held);
    const struct record *start = &kept->records[first];
    int address = spare_address(start->spare);
    bool is_system = block < ZONE_BLOCKS && address >= 0 && address < SYSTEM_BLOCKS;
    bool has_data = address >= 0 || (!page_is_erased(start) && !spare_block_is_bad(start->spare));
    bool is_early = has_data && comparison->whole_blocks < FIRST_WHOLE_BLOCKS;
    comparison->whole_blocks += is_early;

    uint32_t end = is_system || is_early ? kept->sectors : first + 1;
    for (uint32_t page = first; page < end; page++)
        if (has_page(kept->held, page) &&
            !check_page(comparison, block, page, &kept->records[page], err))
            return false;
    return true;
}

bool check_same_card(struct reader *reader, const struct dump_file *file, struct progress *progress,
                     struct error *err)
{
    struct comparison comparison = {.reader = reader};
    const struct geometry *geometry = reader->geometry;
    if (file->geometry->megabytes != geometry->megabytes)
        return fail(err, EEXIST, "it is of a card of %u MB, and this one has %u MB",
                    file->geometry->megabytes, geometry->megabytes);

    progress_begin(progress, "Comparing", geometry->blocks);
    for (uint32_t block = 0; block < geometry->blocks; block++) {
        struct block_read kept;
        progress_advance(progress, 1);
        if (file->unread[block] == first_pages(geometry->block_sectors))
            continue;
        if (!dump_file_read(file, block, &kept, err) ||
            !check_block(&comparison, block, &kept, err))
            return false;
    }

    /* The CIS is the same on most cards, so it alone must not outweigh a page that is not. */
    return !comparison.unknown || comparison.same > 2 * comparison.unknown ||
           fail(err, EEXIST, "too little of it reads as before to show that this is the same card");
}
