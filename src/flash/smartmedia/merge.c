#include "flash/smartmedia/merge.h"

#include "base/interrupt.h"
#include "base/text.h"
#include "flash/smartmedia/ftl.h"
#include "flash/smartmedia/vote.h"

enum {
    /* Noise turns one bad chunk in some thousands into other content with a clean ECC. */
    BAD_CHUNKS_PER_CONFLICT = 500,
    /* No reader goes astray in more than one chunk of so many. */
    CHUNKS_PER_OUTVOTED = 8,
    MOST_ALTERNATIVES = 64
};

struct block_buffer {
    struct record records[MAX_BLOCK_SECTORS];
};

struct alternative {
    uint32_t block;
    struct block_buffer content;
};

struct merger {
    const struct merge_input *inputs;
    size_t count;
    struct new_dump out;
    struct merge_result *result;
    enum ecc_mode mode;
    struct block_read *reads; /* the current block, as each input has it */
    uint64_t *erased;         /* a bit for each block of the output that could take a rival */
    uint64_t conflicts, outvoted;
    uint64_t unread; /* pages that every input lists as such */
    VEC(struct alternative) alternatives;
};

static void merger_close(struct merger *merger)
{
    free(merger->reads);
    free(merger->erased);
    free(merger->alternatives.items);
}

/* A card's own blocks do not move between two reads of it. */
static bool has_same_map(const struct flash *a, const struct flash *b)
{
    uint32_t same = 0, different = 0;
    for (uint32_t number = 0; number < MIN(a->block_count, b->block_count); number++) {
        const struct block *x = &a->blocks[number], *y = &b->blocks[number];
        bool unknown = x->role == BLOCK_LOST || y->role == BLOCK_LOST || x->role == BLOCK_ABSENT ||
                       y->role == BLOCK_ABSENT;
        if (unknown || (x->logical == NO_BLOCK && y->logical == NO_BLOCK))
            continue;
        if (x->logical == y->logical)
            same++;
        else
            different++;
    }
    return different <= same / 4;
}

static const struct dump *dump_of(const struct merge_input *read)
{
    return &ftl_of(read->flash)->dump;
}

static bool check_same_card(const struct merge_input *read, const struct merge_input *longest,
                            struct error *err)
{
    const struct geometry *geometry = dump_of(read)->geometry,
                          *largest = dump_of(longest)->geometry;
    bool cut_short = dump_sectors_held(dump_of(read)) < geometry_physical_sectors(geometry);
    bool same_size =
        geometry == largest || (cut_short && geometry->block_sectors == largest->block_sectors);
    if (same_size && has_same_map(read->flash, longest->flash))
        return true;
    return fail(err, EINVAL, "%s and %s are dumps of different cards: their %s differ", read->name,
                longest->name, geometry != largest ? "sizes" : "block maps");
}

const struct flash *merge_check_reads(const struct merge_input *reads, size_t count,
                                      struct error *err)
{
    const struct merge_input *longest = reads;
    for (const struct merge_input *read = reads; read < reads + count; read++) {
        if (!is_smartmedia(read->flash) || dump_of(read)->format == DUMP_BARE) {
            error_set(err, EINVAL,
                      "%s is a %s, and merging needs the ECC in a raw dump's spare areas",
                      read->name, flash_title(read->flash));
            return NULL;
        }
        if (dump_sectors_held(dump_of(read)) > dump_sectors_held(dump_of(longest)))
            longest = read;
    }

    for (size_t i = 0; i < count; i++)
        if (!check_same_card(&reads[i], longest, err))
            return NULL;
    return longest->flash;
}

static bool read_block_of_each(struct merger *merger, uint32_t block, struct error *err)
{
    for (size_t i = 0; i < merger->count; i++) {
        const struct dump *dump = dump_of(&merger->inputs[i]);
        struct block_read *read = &merger->reads[i];
        read->sectors = dump->geometry->block_sectors;
        read->held = first_pages(dump_block_held(dump, block));
        if (!dump_read_block(dump, block, read->records, err))
            return false;
    }
    return true;
}

/* Writes the first COUNT pages of BLOCK. */
static bool write_pages(struct merger *merger, uint32_t block, size_t count,
                        const struct block_buffer *content, struct error *err)
{
    const struct dump *dump = &merger->out.dump;
    uint64_t first = (uint64_t)block * dump->geometry->block_sectors;
    dump_checksum_add(&merger->result->written, first, count, content->records);
    return dump_write(dump, first, count, content->records, err);
}

/* Whether the result has a mark that not every read shows, and so is not simply the card's own. */
static bool keeps_disputed_mark(const struct merger *merger, uint32_t page,
                                const struct record *result)
{
    enum health mark = record_mark(result);
    for (size_t i = 0; i < merger->count && mark != HEALTH_GOOD; i++)
        if (has_page(merger->reads[i].held, page) &&
            record_mark(&merger->reads[i].records[page]) < mark)
            return true;
    return false;
}

/* A chunk that is left marked counts as in doubt, however its bytes were settled. */
static void count_vote(struct merger *merger, uint32_t page, const struct vote *vote)
{
    bool is_marked_for_a_half = vote_is_unresolved(vote) || vote_is_suspect(vote);
    bool is_marked_whole =
        !is_marked_for_a_half && keeps_disputed_mark(merger, page, &vote->record);
    merger->conflicts += vote->conflicts;
    merger->outvoted += vote->outvoted;

    for (size_t half = 0; half < 2; half++) {
        enum resolution resolution = vote->halves[half];
        if (is_marked_whole && health_is_lost_in_file(record_mark(&vote->record)))
            resolution = UNRESOLVED;
        else if (is_marked_whole || vote->is_suspect[half])
            resolution = UNRESOLVED_TWO_WAYS;
        merger->result->chunks[resolution]++;
    }
}

static bool merge_block(struct merger *merger, uint32_t block, struct error *err)
{
    uint32_t sectors = merger->out.dump.geometry->block_sectors;
    struct alternative other = {.block = block};
    struct block_buffer merged;
    bool two_ways = false;
    if (!read_block_of_each(merger, block, err))
        return false;

    for (uint32_t page = 0; page < sectors; page++) {
        const struct record *voters[MAX_READS];
        struct vote vote;
        size_t count = vote_list_voters(merger->reads, merger->count, page, merger->mode, voters);
        if (!count) /* every read ends before this page */
            return write_pages(merger, block, page, &merged, err);

        vote_on_record(voters, count, merger->mode, &vote);
        merged.records[page] = vote.record;
        other.content.records[page] = vote.alternative;
        if (record_is_unread(&vote.record)) {
            merger->unread++;
            continue;
        }
        if (!merger->inputs->flash->is_rom && !page_holds_data(merged.records, page))
            continue;

        count_vote(merger, page, &vote);
        for (size_t half = 0; half < 2; half++)
            two_ways |=
                vote.halves[half] == UNRESOLVED_TWO_WAYS && spare_address(vote.record.spare) >= 0;
    }

    bitmap_put(merger->erased, block,
               is_filled(merged.records, sectors * sizeof(struct record), 0xFF));
    bool keeps_other = two_ways && merger->alternatives.count < MOST_ALTERNATIVES;
    if (keeps_other && !vec_push(&merger->alternatives, err, other))
        return false;
    return write_pages(merger, block, sectors, &merged, err);
}

/* Where the ECC accepts two results, only a file's own structure can tell them apart. So the second
 * becomes a rival block, which recovery weighs like any other. Both stay marked invalid. */
static bool add_rivals(struct merger *merger, struct error *err)
{
    const struct dump *dump = &merger->out.dump;
    vec_each (alternative, &merger->alternatives) {
        uint32_t start = alternative->block / ZONE_BLOCKS * ZONE_BLOCKS,
                 block = start + geometry_zone_blocks(dump->geometry) - 1;
        while (block > start && !bitmap_get(merger->erased, block))
            block--;
        if (block == start)
            continue;
        bitmap_put(merger->erased, block, false);
        merger->result->rivals_added++;
        if (!write_pages(merger, block, dump->geometry->block_sectors, &alternative->content, err))
            return false;
    }
    return true;
}

static bool check_conflicts(const struct merger *merger, struct error *err)
{
    uint64_t disputed = 0, differing = merger->conflicts + merger->outvoted;
    for (enum resolution resolution = 0; resolution < RESOLUTIONS; resolution++)
        if (resolution != RESOLVED_AGREED)
            disputed += merger->result->chunks[resolution];

    uint64_t all = disputed + merger->result->chunks[RESOLVED_AGREED];
    if (merger->conflicts <= disputed / BAD_CHUNKS_PER_CONFLICT &&
        merger->outvoted <= all / CHUNKS_PER_OUTVOTED)
        return true;
    return fail(err, EINVAL,
                "these are dumps of different cards, or the card was written between the reads: "
                "%" PRIu64 " chunk%s differ though each ECC holds",
                differing, plural(differing));
}

/* What no read has must stay missing, and not turn into erased pages. */
static bool cut_like(struct merger *merger, const struct dump *longest, struct error *err)
{
    struct dump *dump = &merger->out.dump;
    uint64_t held = dump_sectors_held(longest);
    merger->result->written.sectors = MIN(held, geometry_physical_sectors(dump->geometry));
    merger->result->cut_short = held < geometry_physical_sectors(dump->geometry);
    return !merger->result->cut_short ||
           store_resize(dump->image->store, dump->start + held * dump_stride(dump), err);
}

bool merge_dumps(const struct merge_input *reads, size_t count, const struct flash *longest,
                 struct dump_output output, struct merge_result *result, struct error *err)
{
    AUTO(merger_close)
    struct merger merger = {
        .inputs = reads, .count = count, .result = result, .mode = longest->ecc};
    const struct dump *model = &ftl_of(longest)->dump;
    merger.reads = allocate(count, sizeof *merger.reads, err);
    merger.erased = allocate(bitmap_words(longest->block_count), sizeof *merger.erased, err);
    if (!merger.reads || !merger.erased || !new_dump_like(&merger.out, output, model, err))
        return false;

    progress_begin(output.progress, "Merging", longest->block_count);
    for (uint32_t block = 0; block < longest->block_count; block++) {
        if (!not_interrupted(err) || !merge_block(&merger, block, err))
            return false;
        progress_advance(output.progress, 1);
    }
    if (!check_conflicts(&merger, err))
        return false;

    /* These are added only now, since they say nothing of how noisy the reads are. */
    result->chunks[UNRESOLVED] += 2 * merger.unread;
    return add_rivals(&merger, err) && cut_like(&merger, model, err);
}
