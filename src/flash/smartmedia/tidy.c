/* Getting a dump ready for writing: refusing what writing would make worse, and clearing up what a
 * crash of ssmfs left. What another system left stays, for it may be someone's only copy.
 *
 * Our own traces are our marks, and the tears of a host's write. A chip is programmed a whole page
 * at a time and in order. A host stops at any byte, or drops any 4 KB. */
#include "flash/smartmedia/update.h"

static bool may_be_needed(enum sector_use use)
{
    return use == USE_POSSIBLE || use == USE_FILE;
}

/* The most certain claim on any sector of the logical block. */
static enum sector_use block_use(const struct ftl *ftl, uint32_t logical, struct sector_uses uses)
{
    uint32_t count = ftl->geometry->block_sectors;
    enum sector_use use = USE_NONE;
    for (uint32_t page = 0; page < count && use != USE_FILE; page++)
        use = MAX(use, uses.of(uses.context, (uint64_t)logical * count + page));
    return use;
}

/* With two files, a crash can leave pages without their spares. That is told from a block which
 * lost its spares by whether anything on the card lacks a block. */
static bool is_half_of_split_write(const struct ftl *ftl, uint32_t number, struct sector_uses uses)
{
    uint32_t zone_logical = geometry_zone_logical(ftl->geometry),
             first = number / ZONE_BLOCKS * zone_logical;
    if (!ftl->dump.spares || !ftl->state[number].lacks_spares)
        return false;
    for (uint32_t logical = first; logical < first + zone_logical; logical++)
        if (ftl->flash.map[logical] == NO_BLOCK && may_be_needed(block_use(ftl, logical, uses)))
            return false;
    return true;
}

bool ftl_is_fit_for_writing(const struct flash *flash, struct sector_uses uses, struct error *err)
{
    const struct ftl *ftl = (const struct ftl *)flash;
    if (ftl->faults)
        return fail(err, EROFS, "container: the reader %s, which is undone only in memory",
                    dump_has_slips(&ftl->dump) ? "slipped" : "has stuck bits");
    if (!ftl->ecc_detected || ftl->ecc_failing)
        return fail(
            err, EROFS,
            "ECC: the dump's codes are not being verified, and fresh ones would hide its errors");
    if (dump_sectors_held(&ftl->dump) < geometry_physical_sectors(ftl->geometry))
        return fail(err, EROFS, "container: the dump is cut short");

    for (uint32_t number = 0; number < flash->block_count; number++) {
        const struct block *block = &flash->blocks[number];
        if (block->role == BLOCK_LOST && !is_half_of_split_write(ftl, number, uses))
            return fail(err, EROFS, "blocks: block %u holds data but no readable address", number);
        if (block->contested && block->role == BLOCK_RIVAL)
            return fail(err, EROFS,
                        "blocks: logical block %u is contested: blocks %u and %u are complete "
                        "copies that differ",
                        block->logical, flash->map[block->logical], number);
    }
    return true;
}

static bool is_erased(const struct record *record)
{
    return is_filled(record, sizeof *record, 0xFF);
}

/* Whether a record is whole but for one end, which is erased. */
static bool is_torn(const struct ftl *ftl, const struct record *record, uint16_t field)
{
    struct record whole = *record;
    size_t kept = SPARE_SIZE;
    records_seal(&whole, 1, field, ftl->flash.ecc);
    if (is_erased(record) || memcmp(&whole, record, sizeof whole) == 0)
        return false;

    /* If its end was dropped, what is left of the spare is as it should be. */
    while (kept && record->spare[kept - 1] == 0xFF)
        kept--;
    if (memcmp(whole.spare, record->spare, kept) == 0)
        return true;

    /* If its start was dropped, the ECC no longer holds. */
    return is_filled(record->data, SHORTEST_TEAR, 0xFF) &&
           !record_is_clean(record, ftl->flash.ecc) && !spare_data_is_invalid(record->spare);
}

/* Whether one of the host's pages begins within this sector's record. */
static bool spans_host_pages(const struct ftl *ftl, uint32_t number, uint32_t page)
{
    enum { HOST_PAGE = 4096 };
    uint64_t sector = (uint64_t)number * ftl->geometry->block_sectors + page;
    uint64_t start = ftl->dump.start + sector * dump_stride(&ftl->dump);
    uint64_t next_host_page = divide_up(start, HOST_PAGE) * HOST_PAGE;
    return next_host_page < start + dump_stride(&ftl->dump);
}

/* Whether the sector's bytes could be those of a record whose start the host dropped. */
static bool has_blank_start(const struct record *record)
{
    return is_filled(record->data, SHORTEST_TEAR, 0xFF) && spare_address(record->spare) >= 0 &&
           record->spare[SPARE_SIZE - 1] != 0xFF;
}

/* Sets a bit in *GAPS for each sector that is erased or torn, and says whether a host did that. */
static bool was_torn_by_host(const struct ftl *ftl, uint32_t number, struct record *records,
                             uint32_t *gaps)
{
    const struct block *block = &ftl->flash.blocks[number];
    uint32_t count = ftl->geometry->block_sectors;
    uint16_t field = address_encode(block->logical % geometry_zone_logical(ftl->geometry));
    bool by_host = ftl->state[number].arriving;

    /* The mark is written apart, and says nothing of how much of its record arrived. */
    if (ftl->state[number].arriving)
        records[count - 1].spare[SPARE_LEAVING] = 0xFF;

    *gaps = 0;
    for (uint32_t page = 0; page < count; page++) {
        const struct record *record = &records[page];
        bool erased =
            !spare_is_written(record->spare) && is_filled(record->data, SECTOR_SIZE, 0xFF);
        bool after_gap = page > 0 && (*gaps >> (page - 1) & 1);
        bool after_whole = page > 0 && !after_gap;

        /* A blank start counts as a tear only if the gap began before this record. */
        bool torn =
            !erased && !(after_whole && has_blank_start(record)) && is_torn(ftl, record, field);

        /* A tear within the FF that fills out a block leaves no edge, so a chip's power cut looks
         * the same. An old copy without any mark can be ours only if the host dropped part of its
         * erasure, and then the tear is where a page of the host begins. */
        bool in_filling = erased && after_whole && is_filled(record[-1].data, SECTOR_SIZE, 0xFF);
        if (block->role == BLOCK_SUPERSEDED)
            in_filling = in_filling && spans_host_pages(ftl, number, page);

        if (torn || in_filling || (after_gap && !erased))
            by_host = true;
        if (erased || torn)
            *gaps |= 1U << page;
    }
    return by_host;
}

static bool zone_has_mark(const struct ftl *ftl, uint32_t zone)
{
    const struct block_state *states = &ftl->state[(size_t)zone * ZONE_BLOCKS];
    for (uint32_t i = 0; i < geometry_zone_blocks(ftl->geometry); i++)
        if (states[i].leaving || states[i].arriving)
            return true;
    return false;
}

/* Whether ssmfs left this block, which has no address and hardly any data. Only a host leaves just
 * the last page, or half a spare. Any system can leave a first page with no spare, so that also
 * takes one of our marks. */
static bool is_own_scrap(const struct ftl *ftl, uint32_t number, const struct record *records)
{
    uint32_t count = ftl->geometry->block_sectors;
    bool has_erased_middle = is_filled(records + 1, (count - 2) * sizeof *records, 0xFF);
    if (!has_erased_middle && !ftl->dump.spares)
        return false;

    bool has_half_a_spare = !spare_is_erased(records->spare) &&
                            is_torn(ftl, records, get_be16(records->spare + SPARE_ADDRESS_1));
    return is_erased(records) || has_half_a_spare || zone_has_mark(ftl, number / ZONE_BLOCKS);
}

static bool is_own_leftover(const struct ftl *ftl, uint32_t number, bool *own, struct error *err)
{
    const struct block *block = &ftl->flash.blocks[number];
    uint32_t gaps;
    struct record records[MAX_BLOCK_SECTORS];
    *own = block->role == BLOCK_LOST; /* any other kind has made the dump unfit */
    if (block->role != BLOCK_DIRTY && block->role != BLOCK_SUPERSEDED)
        return true;
    if (!dump_read_block(&ftl->dump, number, records, err))
        return false;
    if (block->role == BLOCK_DIRTY)
        *own = is_own_scrap(ftl, number, records);
    else
        *own = ftl->state[number].leaving || ftl->state[ftl->flash.map[block->logical]].leaving ||
               was_torn_by_host(ftl, number, records, &gaps);
    return true;
}

static bool erase_leftovers(struct ftl *ftl, uint32_t *tidied, struct error *err)
{
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        bool own;
        if (!is_own_leftover(ftl, number, &own, err) ||
            (own && !writer_release_leftover(ftl, number, err)))
            return false;
        if (own)
            ++*tidied;
        ftl->zones[number / ZONE_BLOCKS].incomplete = false;
    }
    return writer_barrier(ftl, err);
}

/* Gaps are sealed only where nothing is lost by it. With our arriving mark the block is known to be
 * new, so only a file's claim on it counts. */
static bool may_seal_gaps(const struct ftl *ftl, uint32_t logical, struct sector_uses uses)
{
    const struct block_state *state = &ftl->state[ftl->flash.map[logical]];
    if (state->leaving)
        return false;
    enum sector_use use = block_use(ftl, logical, uses);
    return state->arriving ? use != USE_FILE : use == USE_NONE;
}

/* A block that still has a mark is moved as it is. A newly mapped one that was torn has
 * no predecessor to fall back on, but nothing points at it yet, so its gaps can be sealed. */
static bool finish_block(struct ftl *ftl, uint32_t logical, struct sector_uses uses,
                         uint32_t *tidied, struct error *err)
{
    struct buffered_block *buffer = &ftl->writer->buffers[0];
    uint32_t number = ftl->flash.map[logical], gaps = 0;
    bool unfinished = ftl->state[number].leaving || ftl->state[number].arriving;
    if (may_seal_gaps(ftl, logical, uses)) {
        if (!dump_read_block(&ftl->dump, number, buffer->records, err))
            return false;
        unfinished = was_torn_by_host(ftl, number, buffer->records, &gaps);
    }
    if (!unfinished)
        return true;

    buffer->logical = logical;
    buffer->fresh = gaps;
    ++*tidied;
    return writer_update_block(ftl, buffer, err);
}

/* Whether the block is worth reading for traces of a crash. Release 1.0 left no arriving marks, but
 * the last block that it mapped lies just before an unmapped one. */
static bool may_show_crash(const struct ftl *ftl, uint32_t logical)
{
    const struct flash *flash = &ftl->flash;
    uint32_t number = flash->map[logical];
    return ftl->state[number].leaving || ftl->state[number].arriving ||
           !block_is_complete(flash, &flash->blocks[number]) ||
           logical + 1 == flash_logical_blocks(flash) || flash->map[logical + 1] == NO_BLOCK;
}

static bool finish_blocks(struct ftl *ftl, struct sector_uses uses, bool has_crashed,
                          uint32_t *tidied, struct error *err)
{
    for (uint32_t logical = 0; logical < flash_logical_blocks(&ftl->flash); logical++) {
        uint32_t number = ftl->flash.map[logical];
        bool can_move = number != NO_BLOCK && block_can_move(ftl, number);
        if (can_move && (has_crashed || may_show_crash(ftl, logical)) &&
            !finish_block(ftl, logical, uses, tidied, err))
            return false;
    }
    return true;
}

static bool note_unmapped_sectors(struct ftl *ftl, uint32_t logical, struct sector_uses uses,
                                  struct error *err)
{
    uint32_t **masks = &ftl->writer->unmapped_in_files, count = ftl->geometry->block_sectors;
    for (uint32_t page = 0; page < count; page++) {
        if (uses.of(uses.context, (uint64_t)logical * count + page) != USE_FILE)
            continue;
        if (!*masks)
            *masks = allocate(flash_logical_blocks(&ftl->flash), sizeof **masks, err);
        if (!*masks)
            return false;
        (*masks)[logical] |= 1U << page;
    }
    return true;
}

bool ftl_tidy(struct flash *flash, struct sector_uses uses, uint32_t *tidied, struct error *err)
{
    struct ftl *ftl = (struct ftl *)flash;
    if (!writer_start(ftl, err))
        return false;

    /* What an earlier writer left may not have reached the medium yet. */
    ftl->writer->unsynced = true;
    if (!writer_barrier(ftl, err) || !erase_leftovers(ftl, tidied, err))
        return false;
    for (uint32_t logical = 0; logical < flash_logical_blocks(flash); logical++)
        if (flash->map[logical] == NO_BLOCK && !note_unmapped_sectors(ftl, logical, uses, err))
            return false;

    /* Every block is read only if the likely ones, or a leftover, have shown a crash. */
    if (!finish_blocks(ftl, uses, false, tidied, err))
        return false;
    if (*tidied && !finish_blocks(ftl, uses, true, tidied, err))
        return false;
    return disk_flush(&flash->disk, FLUSH_BARRIER, err);
}
