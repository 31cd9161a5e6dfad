/* What each block is, from its spares: a quick look, and a vote if that leaves any doubt. */
#include "base/parallel.h"
#include "flash/smartmedia/ftl.h"

enum { ADDRESSES = 1024, FIELD_BITS = 16, NO_ADDRESS = -1, CIS_ADDRESS = ADDRESSES };
enum {
    MOST_BAD_BLOCKS_IN_ZONE = 24, /* 1,024 blocks hold 1,000 logical ones */
    WRONG_BITS_PER_FIELD = 3,     /* on average; more is garbage */
    NOISE_BYTES = 32,             /* an erased sector can have a few stray bits, but not so many */
};

/* The address fields of a block, two from each spare that was written. */
struct ballot {
    uint16_t fields[2 * MAX_BLOCK_SECTORS];
    size_t count;
};

static int field_meaning(uint16_t field)
{
    return field == CIS_ADDRESS_FIELD ? CIS_ADDRESS : address_decode(field);
}

/* The valid address with the most votes. A quarter of all is more than chance gives garbage. */
static int plurality(const struct ballot *ballot)
{
    uint8_t tally[ADDRESSES + 1] = {0};
    int leader = NO_ADDRESS;
    unsigned most = 0;
    for (size_t i = 0; i < ballot->count; i++) {
        int address = field_meaning(ballot->fields[i]);
        if (address == NO_ADDRESS)
            continue;
        tally[address]++;
        if (tally[address] < most)
            continue;
        /* A tie has no leader. */
        leader = tally[address] > most ? address : NO_ADDRESS;
        most = tally[address];
    }
    return 4 * (size_t)most >= ballot->count ? leader : NO_ADDRESS;
}

/* For when hardly any copy is whole, but each is wrong in a few bits of its own. */
static int bitwise_majority(const struct ballot *ballot)
{
    uint32_t field = 0;
    size_t dissent = 0;
    for (unsigned bit = 0; bit < FIELD_BITS; bit++) {
        size_t ones = 0;
        for (size_t i = 0; i < ballot->count; i++)
            ones += ballot->fields[i] >> bit & 1;
        if (2 * ones == ballot->count)
            return NO_ADDRESS;
        if (2 * ones > ballot->count)
            field |= 1U << bit;
        dissent += MIN(ones, ballot->count - ones);
    }
    return dissent <= WRONG_BITS_PER_FIELD * ballot->count ? field_meaning((uint16_t)field)
                                                           : NO_ADDRESS;
}

static void set_address(struct ftl *ftl, uint32_t number, int address)
{
    struct block *block = &ftl->flash.blocks[number];
    uint32_t zone_logical = geometry_zone_logical(ftl->geometry);
    bool in_map = address != NO_ADDRESS && (uint32_t)address < zone_logical;
    block->role = in_map ? BLOCK_USED : BLOCK_RESERVED;
    block->logical = in_map ? number / ZONE_BLOCKS * zone_logical + (uint32_t)address : NO_BLOCK;
}

static void note_marks(struct block_state *block, const uint8_t *last_spare)
{
    int turn = spare_leaving_turn(last_spare);
    if (turn >= 0) {
        block->leaving = true;
        block->turn = (uint8_t)turn;
    }
    block->arriving = spare_is_arriving(last_spare);
}

static size_t count_sectors_with_data(const struct record *records, size_t count)
{
    size_t sectors = 0;
    for (size_t i = 0; i < count; i++) {
        size_t programmed = 0;
        for (size_t k = 0; k < SECTOR_SIZE; k++)
            programmed += records[i].data[k] != 0xFF;
        if (programmed > NOISE_BYTES || spare_data_is_invalid(records[i].spare))
            sectors++;
    }
    return sectors;
}

static enum block_role role_without_address(const struct ftl *ftl, const struct block *block,
                                            const struct record *records)
{
    size_t count = ftl->geometry->block_sectors;
    if (spare_block_is_bad(records[0].spare))
        return BLOCK_BAD;
    if (is_filled(records, count * sizeof *records, 0xFF))
        return BLOCK_FREE;
    /* A torn write leaves one sector half done. */
    bool torn = block->written <= 1 && count_sectors_with_data(records, count) <= 1;
    return torn ? BLOCK_DIRTY : BLOCK_LOST;
}

/* Whether exactly one bit is the same in every byte, as when a data line has no contact. */
static bool shows_stuck_line(const struct record *records, size_t count)
{
    const uint8_t *bytes = (const uint8_t *)records;
    uint8_t all = 0xFF, any = 0;
    for (size_t i = 0; i < count * sizeof *records; i++) {
        all &= bytes[i];
        any |= bytes[i];
    }
    return count_ones(all ^ any) == 7;
}

/* The driver zeroes every spare, but a few may have been damaged since. */
static bool was_zeroed_by_driver(const struct record *records, size_t count)
{
    size_t zeroed = 0;
    for (size_t i = 0; i < count; i++)
        if (spare_is_zeroed_by_driver(records[i].spare))
            zeroed++;
    return 2 * zeroed > count;
}

bool survey_vote(struct ftl *ftl, uint32_t number, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    struct block *block = &ftl->flash.blocks[number];
    struct ballot ballot = {0};
    uint32_t count = ftl->geometry->block_sectors;
    if (!dump_read_block(&ftl->dump, number, records, err))
        return false;

    for (uint32_t page = 0; page < count; page++)
        if (spare_is_written(records[page].spare)) {
            ballot.fields[ballot.count++] = get_be16(records[page].spare + SPARE_ADDRESS_1);
            ballot.fields[ballot.count++] = get_be16(records[page].spare + SPARE_ADDRESS_2);
        }
    block->written = (uint8_t)(ballot.count / 2);
    note_marks(&ftl->state[number], records[count - 1].spare);

    bool lone_and_torn = ballot.count == 2 && ballot.fields[0] != ballot.fields[1];
    int address = lone_and_torn ? NO_ADDRESS : plurality(&ballot);
    if (address == NO_ADDRESS && ballot.count)
        address = bitwise_majority(&ballot);
    set_address(ftl, number, address);

    bool marked_bad = spare_block_is_bad(records[0].spare);
    if (address == NO_ADDRESS || (marked_bad && block->role != BLOCK_USED))
        block->role = role_without_address(ftl, block, records);

    ftl->state[number].lacks_spares = block->role == BLOCK_LOST && block->written <= 1;
    ftl->state[number].has_stuck_line =
        block->role == BLOCK_LOST && shows_stuck_line(records, count);
    block->failed = marked_bad && block->role == BLOCK_USED;
    block->zeroed = block->failed && was_zeroed_by_driver(records, count);
    ftl->state[number].voted =
        block->role == BLOCK_USED && address != spare_address(records[0].spare);
    return true;
}

/* Both ends of the block must tell the same story: a first spare alone can be wrong in both copies
 * at once, and says nothing of a write that stopped halfway. */
static bool quick_look(struct ftl *ftl, uint32_t number, const struct record *first,
                       const uint8_t *last)
{
    struct block *block = &ftl->flash.blocks[number];
    if (is_filled(first, sizeof *first, 0xFF) && spare_is_erased(last))
        return true;

    int address = spare_address(first->spare);
    if (number && address != spare_address(last))
        ftl->has_uneven_blocks = true;
    if (address < 0 || address != spare_address(last) || spare_block_is_bad(first->spare))
        return false;
    set_address(ftl, number, address);
    block->written = (uint8_t)ftl->geometry->block_sectors;
    note_marks(&ftl->state[number], last);
    return true;
}

static bool survey_zone(void *context, size_t zone, void *scratch, struct error *err)
{
    struct ftl *ftl = context;
    uint64_t sectors = ftl->geometry->block_sectors;
    uint32_t start = (uint32_t)zone * ZONE_BLOCKS;
    struct record first, next;
    (void)scratch;
    if (!dump_read(&ftl->dump, start * sectors, 1, &next, err))
        return false;
    for (uint32_t number = start; number < start + geometry_zone_blocks(ftl->geometry); number++) {
        uint8_t last[SPARE_SIZE];
        first = next;
        if (!dump_read_seam(&ftl->dump, (number + 1) * sectors, last, &next, err))
            return false;
        if (dump_block_held(&ftl->dump, number) == 0)
            ftl->flash.blocks[number].role = BLOCK_ABSENT;
        else if (!quick_look(ftl, number, &first, last) && !survey_vote(ftl, number, err))
            return false;
    }
    return true;
}

/* nanddump leaves bad blocks out unless told otherwise. The dump is then a few whole blocks short,
 * shows no bad block, and the first blocks of each zone have slid into the zone before. */
static void mark_strays(struct ftl *ftl)
{
    uint32_t zones = geometry_zones(ftl->geometry),
             absent = flash_count_role(&ftl->flash, BLOCK_ABSENT);
    uint64_t block_bytes = ftl->geometry->block_sectors * dump_stride(&ftl->dump);
    bool ends_with_block = dump_has_slips(&ftl->dump)
                               ? dump_sectors_held(&ftl->dump) % ftl->geometry->block_sectors == 0
                               : (ftl->dump.end - ftl->dump.start) % block_bytes == 0;

    if (absent > MIN(MOST_BAD_BLOCKS_IN_ZONE * zones, ZONE_BLOCKS / 2) ||
        flash_count_role(&ftl->flash, BLOCK_BAD) || !ends_with_block)
        return;
    ftl->skipped_blocks = absent;
    for (uint32_t zone = 1; zone < zones; zone++)
        for (uint32_t number = zone * ZONE_BLOCKS - absent; number < zone * ZONE_BLOCKS; number++)
            ftl->state[number].stray = true;
}

bool survey_blocks(struct ftl *ftl, struct error *err)
{
    struct parallel_job job = {.tasks = geometry_zones(ftl->geometry),
                               .run = survey_zone,
                               .context = ftl,
                               .scratch_size = 1};
    if (!parallel_run(job, err))
        return false;
    mark_strays(ftl);
    return true;
}
