/* Choosing among blocks that have one address, from what the flash alone can tell. */
#include "flash/smartmedia/ftl.h"

/* A half-written block ranks by its count of sectors, below all of these. */
enum {
    RANK_PARTIAL_LEAVING = 2 * MAX_BLOCK_SECTORS + 1, /* so it beats a successor that was torn */
    RANK_FAILED,
    RANK_LEAVING,
    RANK_COMPLETE,
};

static unsigned rank(const struct ftl *ftl, uint32_t number)
{
    const struct block *block = &ftl->flash.blocks[number];
    bool is_leaving = ftl->state[number].leaving;
    if (block_is_complete(&ftl->flash, block)) {
        if (block->failed)
            return RANK_FAILED;
        return is_leaving ? RANK_LEAVING : RANK_COMPLETE;
    }

    if (is_leaving)
        return RANK_PARTIAL_LEAVING;
    /* Of two with as many sectors, the one that is not marked failed ranks higher. */
    return 2U * block->written + (block->failed ? 0 : 1);
}

/* A stray goes to whichever of its two possible zones has no block with its address. */
static void place_stray(struct ftl *ftl, uint32_t number)
{
    struct block *block = &ftl->flash.blocks[number];
    uint32_t in_next_zone = block->logical + geometry_zone_logical(ftl->geometry);
    bool here_is_vacant = ftl->flash.copies[block->logical] == NO_BLOCK;
    bool next_is_vacant = ftl->flash.copies[in_next_zone] == NO_BLOCK;
    if (!here_is_vacant && next_is_vacant)
        block->logical = in_next_zone;
    ftl->state[number].stray = here_is_vacant == next_is_vacant;
    flash_link_copy(&ftl->flash, number);
}

static bool has_clash(const struct ftl *ftl, uint32_t logical)
{
    return ftl->flash.copies[logical] != NO_BLOCK &&
           ftl->flash.blocks[ftl->flash.copies[logical]].next_copy != NO_BLOCK;
}

/* Puts the address of every block in a clash to a vote of all its sectors. That may change it, so
 * the lists of copies are emptied, to be linked again. */
static bool vote_on_clashes(struct ftl *ftl, struct error *err)
{
    uint32_t logical_blocks = geometry_logical_blocks(ftl->geometry);
    for (uint32_t logical = 0; logical < logical_blocks; logical++)
        if (has_clash(ftl, logical))
            flash_each_copy (copy, &ftl->flash, logical)
                if (!survey_vote(ftl, copy, err))
                    return false;
    memset(ftl->flash.copies, 0xFF, logical_blocks * sizeof *ftl->flash.copies);
    return true;
}

/* Lists run from the lowest block up, which is the order in which Linux prefers them. */
static void link_copies(struct ftl *ftl)
{
    for (uint32_t number = ftl->geometry->blocks; number-- > 0;)
        if (ftl->flash.blocks[number].role == BLOCK_USED && !ftl->state[number].stray)
            flash_link_copy(&ftl->flash, number);
}

static size_t blank_prefix(const struct record *record)
{
    size_t size = 0;
    while (size < SECTOR_SIZE && record->data[size] == 0xFF)
        size++;
    return size;
}

/* Whether a replacement got all of its bytes. Only at its two ends can a host drop some without
 * dropping an address. The ECC cannot see 00 turn to FF, so a start that has turned blank is not
 * believed. The old block is then intact, and just as valid. */
static bool is_whole_successor(const struct ftl *ftl, uint32_t successor, uint32_t leaving,
                               bool *whole, struct error *err)
{
    struct record fresh[MAX_BLOCK_SECTORS], old[MAX_BLOCK_SECTORS];
    if (!dump_read_block(&ftl->dump, successor, fresh, err) ||
        !dump_read_block(&ftl->dump, leaving, old, err))
        return false;

    size_t last = ftl->geometry->block_sectors - 1;
    bool carried =
        spare_address(fresh[last].spare) >= 0 && records_share_codes(&fresh[last], &old[last]);
    *whole = (carried || record_is_finished(&fresh[last], ftl->flash.ecc)) &&
             blank_prefix(fresh) <= blank_prefix(old);
    return true;
}

static bool outranks(const struct ftl *ftl, uint32_t a, uint32_t b)
{
    if (rank(ftl, a) == RANK_LEAVING && rank(ftl, b) == RANK_LEAVING)
        return ftl->state[a].turn == (ftl->state[b].turn + 1) % LEAVING_MARKS;
    return rank(ftl, a) > rank(ftl, b);
}

/* The best copy whose rank is less than BELOW, or NO_BLOCK. */
static uint32_t best_copy(const struct ftl *ftl, uint32_t logical, unsigned below)
{
    uint32_t best = NO_BLOCK;
    flash_each_copy (copy, &ftl->flash, logical)
        if (rank(ftl, copy) < below && (best == NO_BLOCK || outranks(ftl, copy, best)))
            best = copy;
    return best;
}

static bool copies_differ(const struct ftl *ftl, uint32_t a, uint32_t b, bool *differ,
                          struct error *err)
{
    struct sectors first, second;
    size_t count = ftl->geometry->block_sectors;
    if (!ftl_read_records(ftl, a, 0, count, &first, err) ||
        !ftl_read_records(ftl, b, 0, count, &second, err))
        return false;
    for (size_t i = 0; i < count; i++)
        *differ |= sectors_conflict(&first, &second, i);
    return true;
}

/* Of the copies that rank with *CHOSEN, takes the one with the least damage, and the lowest on a
 * tie. */
static bool choose_healthiest(const struct ftl *ftl, uint32_t *chosen, struct error *err)
{
    size_t count = ftl->geometry->block_sectors;
    unsigned level = rank(ftl, *chosen), least = UINT32_MAX;
    flash_each_copy (copy, &ftl->flash, ftl->flash.blocks[*chosen].logical) {
        struct sectors sectors;
        unsigned damage = 0;
        if (rank(ftl, copy) != level)
            continue;
        if (!ftl_read_records(ftl, copy, 0, count, &sectors, err))
            return false;
        for (size_t i = 0; i < count; i++)
            if (health_is_damage(sectors.health[i]))
                damage++;
        if (damage < least) {
            least = damage;
            *chosen = copy;
        }
    }
    return true;
}

static bool settle_clash(struct ftl *ftl, uint32_t logical, struct error *err)
{
    uint32_t chosen = best_copy(ftl, logical, RANK_COMPLETE + 1);
    uint32_t second = best_copy(ftl, logical, RANK_COMPLETE);
    bool whole = true, differ = false;

    /* A block with our leaving mark stays in use unless its replacement arrived whole. */
    if (rank(ftl, chosen) == RANK_COMPLETE && second != NO_BLOCK &&
        rank(ftl, second) == RANK_LEAVING && !is_whole_successor(ftl, chosen, second, &whole, err))
        return false;
    if (!whole)
        chosen = second;

    /* Complete copies of equal rank are rivals. All others are older or unfinished. */
    unsigned level = rank(ftl, chosen);
    bool can_have_rivals = level == RANK_FAILED || level == RANK_COMPLETE;
    if (can_have_rivals && !choose_healthiest(ftl, &chosen, err))
        return false;
    flash_each_copy (copy, &ftl->flash, logical) {
        struct block *block = &ftl->flash.blocks[copy];
        bool is_rival = rank(ftl, copy) == level && can_have_rivals;
        if (copy == chosen)
            continue;
        block->role = block->failed ? BLOCK_RETIRED : BLOCK_SUPERSEDED;
        if (is_rival)
            block->role = BLOCK_RIVAL;
        if (is_rival && !copies_differ(ftl, chosen, copy, &differ, err))
            return false;
    }

    flash_each_copy (copy, &ftl->flash, logical)
        ftl->flash.blocks[copy].contested =
            differ && (copy == chosen || ftl->flash.blocks[copy].role == BLOCK_RIVAL);
    ftl->flash.map[logical] = chosen;
    return true;
}

bool ftl_resolve_clashes(struct ftl *ftl, struct error *err)
{
    link_copies(ftl);
    if (!vote_on_clashes(ftl, err))
        return false;
    link_copies(ftl);

    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        if (ftl->flash.blocks[number].role == BLOCK_USED && ftl->state[number].stray)
            place_stray(ftl, number);

    for (uint32_t logical = 0; logical < geometry_logical_blocks(ftl->geometry); logical++) {
        ftl->flash.map[logical] = ftl->flash.copies[logical];
        if (has_clash(ftl, logical) && !settle_clash(ftl, logical, err))
            return false;
    }
    return true;
}
