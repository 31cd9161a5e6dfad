/* Getting a dump ready for writing: refusing what writing would make worse, and clearing up what a
 * crash left. */
#include "flash/smartmedia/update.h"

bool ftl_is_fit_for_writing(const struct flash *flash, struct error *err)
{
    const struct ftl *ftl = (const struct ftl *)flash;
    if (!ftl->ecc_detected || ftl->ecc_failing)
        return fail(
            err, EROFS,
            "ECC: the dump's codes are not being verified, and fresh ones would hide its errors");
    if (dump_sectors_held(&ftl->dump) < geometry_physical_sectors(ftl->geometry))
        return fail(err, EROFS, "container: the dump is cut short");
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        const struct block *block = &ftl->flash.blocks[number];
        if (block->role == BLOCK_LOST)
            return fail(err, EROFS, "blocks: block %u holds data but no readable address", number);
        if (block->contested && block->role == BLOCK_RIVAL)
            return fail(err, EROFS,
                        "blocks: logical block %u is contested: blocks %u and %u are complete "
                        "copies that differ",
                        block->logical, ftl->flash.map[block->logical], number);
    }
    return true;
}

static bool erase_leftovers(struct ftl *ftl, uint32_t *tidied, struct error *err)
{
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        const struct block *block = &ftl->flash.blocks[number];
        bool leftover = block->role == BLOCK_DIRTY || block->role == BLOCK_SUPERSEDED ||
                        block->role == BLOCK_RIVAL;
        if (!leftover || block->failed)
            continue;
        if (!erase_block(ftl, number, err))
            return false;
        ftl->zones[number / ZONE_BLOCKS].free++;
        ++*tidied;
    }
    return true;
}

static bool is_unfinished(const struct ftl *ftl, uint32_t number, bool *unfinished,
                          struct error *err)
{
    const struct block *block = &ftl->flash.blocks[number];
    uint32_t count = ftl->geometry->block_sectors;
    *unfinished = ftl->state[number].leaving || !block_is_complete(&ftl->flash, block);
    for (uint32_t page = 0; ftl->state[number].blank_edge && !*unfinished && page < count;
         page += count - 1) {
        struct record record;
        if (!dump_read(&ftl->dump, (uint64_t)number * count + page, 1, &record, err))
            return false;
        *unfinished = !record_is_finished(&record, ftl->flash.ecc);
    }
    return true;
}

/* A host that loses power can keep both ends of a block and drop its middle. A replacement is then
 * caught beside its predecessor. A newly mapped block has none, but no file needs it yet. */
static bool is_hollow(const struct ftl *ftl, uint32_t logical, sector_test *holds_data,
                      const void *context, bool *hollow, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    uint32_t count = ftl->geometry->block_sectors;
    *hollow = false;
    for (uint32_t page = 0; page < count; page++)
        if (holds_data(context, (uint64_t)logical * count + page))
            return true;
    if (!dump_read_block(&ftl->dump, ftl->flash.map[logical], records, err))
        return false;
    for (uint32_t page = 0; page < count; page++)
        *hollow |= !spare_is_written(records[page].spare);
    return true;
}

/* A sector at the edge of a gap may have kept its spare, and then often passes for corrected. */
static bool is_torn(const enum health *health, uint32_t page, uint32_t count)
{
    bool at_gap = (page && health[page - 1] == HEALTH_UNWRITTEN) ||
                  (page + 1 < count && health[page + 1] == HEALTH_UNWRITTEN);
    return health_is_lost_in_file(health[page]) || (at_gap && health[page] == HEALTH_SUSPECT);
}

/* Sectors that were torn or never written become blank, unless a file needs them: then they are
 * carried along, and marked. */
static bool finish_block(struct ftl *ftl, uint32_t logical, sector_test *holds_data,
                         const void *context, struct error *err)
{
    struct buffered_block *buffer = &ftl->writer->buffers[0];
    uint8_t data[MAX_BLOCK_SECTORS * SECTOR_SIZE];
    enum health health[MAX_BLOCK_SECTORS];
    uint32_t count = ftl->geometry->block_sectors;
    if (!ftl_read_block(&ftl->flash, ftl->flash.map[logical], 0, count, data, health, err))
        return false;
    buffer->logical = logical;
    for (uint32_t page = 0; page < count; page++)
        if (is_torn(health, page, count) &&
            !holds_data(context, (uint64_t)logical * count + page)) {
            memset(buffer->records[page].data, 0xFF, SECTOR_SIZE);
            buffer->fresh |= 1U << page;
        }
    return update_block(ftl, buffer, err);
}

bool ftl_tidy(struct flash *flash, sector_test *holds_data, const void *context, uint32_t *tidied,
              struct error *err)
{
    struct ftl *ftl = (struct ftl *)flash;
    *tidied = 0;
    if (!writer_start(ftl, err))
        return false;
    /* What an earlier writer left may not have reached the medium yet. */
    ftl->writer->unsynced = true;
    if (!writer_barrier(ftl, err) || !erase_leftovers(ftl, tidied, err))
        return false;
    ftl->writer->unsynced = *tidied > 0;
    if (!writer_barrier(ftl, err))
        return false;
    for (uint32_t logical = 0; logical < geometry_logical_blocks(ftl->geometry); logical++) {
        uint32_t number = ftl->flash.map[logical];
        bool unfinished;
        if (number == NO_BLOCK || ftl->flash.blocks[number].failed ||
            !ftl->zones[number / ZONE_BLOCKS].free)
            continue;
        if (!is_unfinished(ftl, number, &unfinished, err) ||
            (!unfinished && !is_hollow(ftl, logical, holds_data, context, &unfinished, err)) ||
            (unfinished && !finish_block(ftl, logical, holds_data, context, err)))
            return false;
        *tidied += unfinished;
    }
    for (uint32_t number = 0; *tidied && number < ftl->geometry->blocks; number++)
        if (ftl->flash.blocks[number].role == BLOCK_FREE && !make_sure_erased(ftl, number, err))
            return false;
    return disk_flush(&ftl->flash.disk, FLUSH_BARRIER, err);
}
