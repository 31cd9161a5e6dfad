#include "flash/smartmedia/probe.h"

#include "base/bounds.h"
#include "flash/plain_fat.h"
#include "flash/smartmedia/cis.h"
#include "flash/smartmedia/header.h"
#include "flash/smartmedia/vote.h"

enum {
    CIS_SEARCH_SECTORS = 24 * MAX_BLOCK_SECTORS,
    /* A wrong stride hits once in 11 tries at best, so it is far behind after so many hits. */
    DECISIVE_HITS = 24,
    FEWEST_CLEAR_HITS = 4,
    MAX_CANDIDATES = 8,
};

/* A 2 GB xD card with padded pages. */
#define LARGEST_DUMP (2400 * MIB)

/* Counts a hit if a block seems to start at sector FIRST under the dump's layout. */
static bool count_hit(const struct dump *dump, uint64_t first, unsigned *hits, struct error *err)
{
    enum { SECOND_CHANCE_PAGE = 3 };
    struct record record;
    if (!dump_read(dump, first, 1, &record, err))
        return false;

    /* A block's first spare may be the damaged one. */
    if (!record_marks_block(&record) && spare_is_written(record.spare) &&
        !dump_read(dump, first + SECOND_CHANCE_PAGE, 1, &record, err))
        return false;

    /* One page in twelve lies in the same place with or without padding, but never two in a row,
     * so the next page must have an address too. */
    if (dump->pages == PAGES_PADDED && spare_address(record.spare) >= 0) {
        struct record next;
        if (!dump_read(dump, first + 1, 1, &next, err))
            return false;
        if (spare_address(next.spare) < 0)
            return true;
    }

    if (record_marks_block(&record))
        (*hits)++;
    return true;
}

bool dump_starts_with_record(const struct image *image, bool *yes, struct error *err)
{
    struct dump dump = {.image = image, .end = image->size};
    unsigned hits = 0;
    static const enum page_layout layouts[] = {PAGES_PLAIN, PAGES_PAIRED};
    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        dump.pages = layouts[i];
        if (!count_hit(&dump, 0, &hits, err))
            return false;
    }
    *yes = hits > 0;
    return true;
}

static bool has_exact_size(const struct dump *dump)
{
    return (dump->end - dump->start) % dump_stride(dump) == 0 &&
           is_power_of_two(dump_sectors_held(dump));
}

/* A nearly blank card never has many hits, and a zone's worth of blocks shows all that it has. */
static bool has_clear_leader(const unsigned hits[MAX_CANDIDATES], unsigned most,
                             uint64_t blocks_seen)
{
    size_t rivals = 0;
    for (size_t i = 0; i < MAX_CANDIDATES; i++)
        if (2 * hits[i] >= most)
            rivals++;
    return most >= DECISIVE_HITS ||
           (blocks_seen >= ZONE_BLOCKS && most >= FEWEST_CLEAR_HITS && rivals == 1);
}

/* Samples all candidates in step, since a wrong stride lines up with the right one now and then. */
static bool pick_by_hits(const struct dump *candidates, size_t count, const struct dump **best,
                         struct error *err)
{
    unsigned hits[MAX_CANDIDATES] = {0}, most = 0;
    uint64_t sectors = candidates[0].end / SECTOR_SIZE;
    uint64_t step = candidates[0].end > 10 * MIB ? MAX_BLOCK_SECTORS : SMALLEST_BLOCK;
    for (uint64_t first = 0; first < sectors && !has_clear_leader(hits, most, first / step);
         first += step)
        for (size_t i = 0; i < count; i++) {
            if (!count_hit(&candidates[i], first, &hits[i], err))
                return false;
            most = MAX(most, hits[i]);
        }

    /* Of those with the most hits, one that fits the size of the file exactly is preferred. */
    *best = NULL;
    for (size_t i = 0; i < count && most; i++)
        if (hits[i] == most &&
            (!*best || (!has_exact_size(*best) && has_exact_size(&candidates[i]))))
            *best = &candidates[i];
    return true;
}

/* After a slip of the reader, the pages may line up with another layout. Only its start is sure. */
static bool keep_those_with_cis(struct dump *candidates, size_t *count, struct error *err)
{
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        struct record first;
        if (!dump_read(&candidates[i], 0, 1, &first, err))
            return false;
        if (record_marks_block(&first) && has_cis_signature(first.data))
            candidates[kept++] = candidates[i];
    }
    if (kept)
        *count = kept;
    return true;
}

/* The layouts to try. On a tie the earlier one wins, so the commonest come first. */
static size_t list_candidates(const struct dump *given, struct dump *candidates)
{
    static const enum dump_format formats[] = {DUMP_RAW, DUMP_SMC};
    static const enum page_layout layouts[] = {PAGES_PLAIN, PAGES_PAIRED, PAGES_PADDED};
    if (given->spares) {
        candidates[0] = *given;
        candidates[0].format = DUMP_SPLIT;
        candidates[0].pages = PAGES_APART;
        return 1;
    }

    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (given->format != DUMP_AUTO && given->format != formats[i])
            continue;
        for (size_t k = 0; k < COUNT_OF(layouts); k++) {
            struct dump *candidate = &candidates[count++];
            *candidate = *given;
            candidate->format = formats[i];
            candidate->start = formats[i] == DUMP_SMC ? SMC_HEADER_SIZE : 0;
            candidate->pages = layouts[k];
        }
    }
    return count;
}

/* How often the address changes, or stays, at a place where a block could start. */
struct border {
    unsigned changes, steady;
};

static void weigh_border(struct border *border, const struct record *before,
                         const struct record *after)
{
    int old_address = spare_address(before->spare);
    int new_address = spare_address(after->spare);
    if (new_address < 0 || (old_address < 0 && !spare_is_erased(before->spare)))
        return;
    if (old_address == new_address)
        border->steady++;
    else
        border->changes++;
}

/* Finds the size of a block from where the address changes within each 32 sectors. It never does on
 * the large cards, only in the middle with 16-sector blocks, and at the quarters too with 8. Leaves
 * *BLOCK_SECTORS alone if nothing decides it. */
static bool measure_block(const struct dump *dump, uint32_t *block_sectors, struct error *err)
{
    struct border quarters = {0}, middle = {0};
    uint64_t held = dump_sectors_held(dump);
    for (uint64_t first = 0; first < held && middle.changes + middle.steady < DECISIVE_HITS;
         first += MAX_BLOCK_SECTORS) {
        struct record records[MAX_BLOCK_SECTORS];
        if (!dump_read(dump, first, MAX_BLOCK_SECTORS, records, err))
            return false;
        for (size_t at = SMALLEST_BLOCK; at < MAX_BLOCK_SECTORS; at += SMALLEST_BLOCK)
            weigh_border(at == ROM_BLOCK ? &middle : &quarters, &records[at - 1], &records[at]);
    }

    if (quarters.changes > quarters.steady)
        *block_sectors = SMALLEST_BLOCK;
    else if (middle.changes != middle.steady)
        *block_sectors = middle.changes > middle.steady ? ROM_BLOCK : MAX_BLOCK_SECTORS;
    return true;
}

/* A few bytes after the last block do not make a larger card. */
static const struct geometry *geometry_fitting(uint32_t block_sectors, uint64_t held, bool is_rom)
{
    return geometry_holding(block_sectors, held - held / 64, is_rom);
}

static uint32_t usual_block_sectors(uint64_t held)
{
    if (geometry_fitting(SMALLEST_BLOCK, held, false))
        return SMALLEST_BLOCK;
    return geometry_fitting(ROM_BLOCK, held, false) ? ROM_BLOCK : MAX_BLOCK_SECTORS;
}

bool dump_choose_geometry(struct dump *dump, struct error *err)
{
    uint64_t held = dump_sectors_held(dump);
    uint32_t block_sectors = usual_block_sectors(held);
    const struct geometry *named = NULL;
    if (dump->geometry)
        return true;

    if (dump->pages == PAGES_PAIRED)
        block_sectors = SMALLEST_BLOCK;
    else if (block_sectors < MAX_BLOCK_SECTORS && !measure_block(dump, &block_sectors, err))
        return false;
    if (dump->format == DUMP_SMC && !smc_header_read(dump->image, &named, err))
        return false;

    dump->geometry = geometry_fitting(block_sectors, held, false);
    /* The header's word counts only for a file that was cut short. */
    if (named && dump->geometry && !has_exact_size(dump) && named->block_sectors == block_sectors &&
        named->blocks > dump->geometry->blocks)
        dump->geometry = named;
    return dump->geometry || fail(err, EBADMSG,
                                  "container: the pages are NAND, but no card has that many in "
                                  "blocks of %u sectors; name the card with --card",
                                  block_sectors);
}

/* A mask ROM: the CIS first, data in the next block, and nothing in the spare of any page that
 * was read. */
static bool is_rom(const struct dump *dump, bool *yes, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    *yes = false;
    if (dump->pages == PAGES_PAIRED || !geometry_fitting(ROM_BLOCK, dump_sectors_held(dump), true))
        return true;

    for (uint64_t first = 0; first < 4 * (uint64_t)MAX_BLOCK_SECTORS; first += MAX_BLOCK_SECTORS) {
        if (!dump_read(dump, first, MAX_BLOCK_SECTORS, records, err))
            return false;
        if (first == 0 && (!has_cis_signature(records[0].data) ||
                           is_filled(records[ROM_BLOCK].data, SECTOR_SIZE, 0xFF)))
            return true;
        for (size_t i = 0; i < MAX_BLOCK_SECTORS; i++)
            if (!spare_is_erased(records[i].spare) && !record_is_unread(&records[i]))
                return true;
    }
    *yes = true;
    return true;
}

static bool find_rom(const struct dump *candidates, size_t count, struct dump *dump, bool *found,
                     struct error *err)
{
    for (size_t i = 0; i < count && !*found; i++) {
        if (!is_rom(&candidates[i], found, err))
            return false;
        if (*found) {
            *dump = candidates[i];
            dump->geometry = geometry_fitting(ROM_BLOCK, dump_sectors_held(dump), true);
        }
    }
    return true;
}

/* Whether DUMP is really there, and is not just a file of a plain card. */
static bool confirm(const struct flash_request *request, const struct dump *dump, bool *yes,
                    struct error *err)
{
    uint64_t offset = 0, plain_fat = NO_PLAIN_FAT;
    if (!dump_is_credible(dump, yes, &offset, err) ||
        (*yes && !plain_fat_find(request, offset, &plain_fat, err)))
        return false;
    *yes = *yes && plain_fat == NO_PLAIN_FAT;
    return true;
}

/* Looks at every byte offset for the start of a block, behind a header that we do not know. */
static bool find_shifted(struct dump *dump, bool *found, struct error *err)
{
    const size_t stride = sizeof(struct record);
    size_t size = MIN(dump->end, MIB);
    AUTO_FREE uint8_t *head = allocate(size, 1, err);
    if (!head || !image_read(dump->image, 0, head, size, NULL, err))
        return false;

    for (size_t at = 0; at + stride <= size; at++) {
        const struct record *record = (const void *)(head + at);
        if (!record_marks_block(record) || !record_is_clean(record, ECC_ON) ||
            (at < stride && !has_cis_signature(record->data)))
            continue;

        /* A page with the address of the one before it starts no block. */
        if (at >= stride && spare_address(record->spare) >= 0 &&
            spare_address(record[-1].spare) == spare_address(record->spare))
            continue;
        *found = true;
        dump->format = DUMP_RAW;
        dump->pages = PAGES_PLAIN;
        dump->start = at % (usual_block_sectors(dump->end / stride) * stride);
        break;
    }
    return true;
}

/* Pages without spares: the CIS lies at a multiple of the block size. */
static bool find_bare(const struct flash_request *request, struct dump *dump, bool *found,
                      struct error *err)
{
    struct dump bare = *dump;
    bare.format = DUMP_BARE;
    bare.pages = PAGES_APART;
    *found = dump->format == DUMP_BARE;
    for (uint64_t first = 0; first < CIS_SEARCH_SECTORS && !*found; first += SMALLEST_BLOCK) {
        struct record record;
        uint64_t plain_fat;
        if (!dump_read(&bare, first, 1, &record, err))
            return false;
        if (!has_cis_signature(record.data))
            continue;
        if (!plain_fat_find(request, first * SECTOR_SIZE, &plain_fat, err))
            return false;
        *found = plain_fat == NO_PLAIN_FAT;
    }

    uint64_t held = dump_sectors_held(&bare);
    if (!bare.geometry)
        bare.geometry = geometry_fitting(usual_block_sectors(held), held, false);
    *found = *found && bare.geometry;
    if (*found)
        *dump = bare;
    return true;
}

/* Gives DUMP the layout under which its pages have spares, if there is one. */
static bool find_pages(const struct flash_request *request, struct dump *dump,
                       struct dump *candidates, size_t count, bool *found, struct error *err)
{
    const struct dump *best;
    bool is_named = dump->format != DUMP_AUTO || dump->spares;
    if (!keep_those_with_cis(candidates, &count, err) ||
        !pick_by_hits(candidates, count, &best, err))
        return false;

    *found = best;
    if (best && !is_named && !confirm(request, best, found, err))
        return false;
    if (best && *found) {
        *dump = *best;
        return true;
    }

    struct dump shifted = *dump;
    if (!dump->spares && !find_shifted(&shifted, found, err))
        return false;
    if (*found && !is_named && !confirm(request, &shifted, found, err))
        return false;

    if (*found)
        *dump = shifted;
    else if (is_named)
        *dump = candidates[0]; /* the user's word */
    *found = *found || is_named;
    return true;
}

static bool probe_pages(const struct flash_request *request, struct dump *dump, bool *found,
                        struct error *err)
{
    struct dump candidates[MAX_CANDIDATES] = {0};
    size_t count = list_candidates(dump, candidates);
    if (!find_rom(candidates, count, dump, found, err))
        return false;
    if (*found)
        return true;

    if (!find_pages(request, dump, candidates, count, found, err))
        return false;
    return *found ? dump_choose_geometry(dump, err) : find_bare(request, dump, found, err);
}

/* The older header has no way to say that its card is a ROM. */
static bool probe_behind_mame_header(struct dump *dump, struct error *err)
{
    const struct dump candidate = *dump;
    bool found = false;
    return find_rom(&candidate, 1, dump, &found, err);
}

bool dump_probe(const struct flash_request *request, struct dump *dump, bool *found,
                struct error *err)
{
    *found = false;
    if (dump->format == DUMP_AUTO && dump->end > LARGEST_DUMP)
        return true;
    if (dump->format == DUMP_BARE)
        return find_bare(request, dump, found, err);
    if (!dump->spares && (dump->format == DUMP_AUTO || dump->format == DUMP_MAME)) {
        if (!mame_header_read(dump, found, err))
            return false;
        if (*found)
            return probe_behind_mame_header(dump, err);
        if (dump->format == DUMP_MAME)
            return true;
    }
    return probe_pages(request, dump, found, err);
}
