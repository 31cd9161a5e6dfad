/* How far apart the blocks of a small card lie in an Alauda.
 *
 * Cards of 4 and 8 MB have 16 pages in a block. One source calls the reader's address a page
 * number, so that the blocks are packed. The drivers step by 32 whatever the card, so that they are
 * spaced, with a gap after each. The card itself can tell which is true. Every 16th address is a
 * place, and a survey notes which logical block shows at each:
 *
 *                   odd places                       places beyond the number of blocks
 *     packed        have blocks of their own         repeat the first ones, or show nothing
 *     spaced        repeat a neighbour, or nothing   have blocks of their own
 */
#include "reader/addressing.h"

#include "flash/smartmedia/cis.h"
#include "reader/pages.h"

/* What shows at a place, if not a block. */
enum { SHOWS_NOTHING = -1, SHOWS_UNKNOWN = -2 };

/* Not the index of any logical block. */
enum { CIS_MARK = ZONE_BLOCKS };

/* How many places must speak for a stride. One sign of packed blocks may be a bad read. A pair of
 * rivals that lie side by side looks like a spaced block, and a card can have a few of those. */
enum { LEAST_FOR_PACKED = 2, LEAST_FOR_SPACED = 8 };

enum {
    LEAST_LEAD = 4,      /* so many times as much must speak for the winner */
    LEAST_ALL_EVEN = 16, /* so many blocks do not all get even numbers by chance */
    MOST_FAILURES = 16,  /* a reader may take seconds to fail at each address that it lacks */
};

/* A number that tells the page's block from the others of a card that has only one zone. */
static int32_t mark_of(const struct record *page, const struct geometry *geometry)
{
    if (geometry->is_rom) {
        uint32_t codes = ecc_of_chunk(page->data) ^ ecc_of_chunk(page->data + CHUNK_SIZE) << 7;
        bool has_content = spare_is_erased(page->spare) && page_is_distinctive(page);
        return has_content ? (int32_t)codes : SHOWS_NOTHING;
    }

    int address = spare_address(page->spare);
    if (address >= 0)
        return address;
    if (has_cis_signature(page->data))
        return CIS_MARK;
    return spare_is_written(page->spare) ? SHOWS_UNKNOWN : SHOWS_NOTHING;
}

static bool survey_places(struct reader *reader, int32_t *marks, uint32_t places,
                          struct progress *progress, struct error *err)
{
    const struct geometry *geometry = reader->geometry;
    uint32_t most_failures = reader->failures + MOST_FAILURES;
    progress_begin(progress, "Testing addresses", places);
    for (uint32_t place = 0; place < places; place++) {
        struct record page;
        bool was_read = false;
        if (reader->failures < most_failures &&
            !reader_try(reader, place * geometry->block_sectors, 1, &page, &was_read, err))
            return false;
        marks[place] = was_read ? mark_of(&page, geometry) : SHOWS_UNKNOWN;
        progress_advance(progress, 1);
    }
    return true;
}

/* How many places speak for each stride. */
struct evidence {
    uint32_t packed, spaced;
};

static struct evidence weigh(const int32_t *marks, uint32_t blocks)
{
    struct evidence evidence = {0};
    uint32_t before_gaps = 0;
    for (uint32_t place = 0; place + 1 < 2 * blocks; place++) {
        int32_t mark = marks[place];
        if (mark < 0)
            continue;

        if (place >= blocks && mark == marks[place - blocks])
            evidence.packed++;
        else if (place >= blocks && marks[place - blocks] != SHOWS_UNKNOWN)
            evidence.spaced++;

        if (place % 2 == 0)
            before_gaps += marks[place + 1] == SHOWS_NOTHING;
        else if (mark == marks[place - 1] || mark == marks[place + 1])
            evidence.spaced++;
        else if (marks[place - 1] != SHOWS_UNKNOWN && marks[place + 1] != SHOWS_UNKNOWN)
            evidence.packed++;
    }

    if (!evidence.packed && before_gaps >= LEAST_ALL_EVEN)
        evidence.spaced += before_gaps;
    return evidence;
}

static bool wins(uint32_t votes, uint32_t least, uint32_t against)
{
    return votes >= least && votes >= LEAST_LEAD * against;
}

bool stride_settle(struct reader *reader, struct progress *progress, struct error *err)
{
    const struct geometry *geometry = reader->geometry;
    uint32_t places = 2 * geometry->blocks;
    AUTO_FREE int32_t *marks = allocate(places, sizeof *marks, err);
    bool is_steady;
    if (!marks || !survey_places(reader, marks, places, progress, err) ||
        !reader_confirm(reader, &is_steady, err))
        return false;
    if (!is_steady)
        return fail(err, EIO, "the card lost contact while its addresses were tested; try again");

    struct evidence evidence = weigh(marks, geometry->blocks);
    if (wins(evidence.packed, LEAST_FOR_PACKED, evidence.spaced))
        reader->block_stride = geometry->block_sectors;
    else if (wins(evidence.spaced, LEAST_FOR_SPACED, evidence.packed))
        reader->block_stride = 2 * geometry->block_sectors;
    else
        return fail(err, ENOTSUP,
                    "this reader may address a card of %u MB in either of two ways, and what the "
                    "card holds does not show which, so a dump could be wrong; use another reader",
                    geometry->megabytes);
    return true;
}
