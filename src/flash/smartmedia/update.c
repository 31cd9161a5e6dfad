/* The SmartMedia update procedure: program a free block of the zone, then erase the old one. */
#include "flash/smartmedia/update.h"

bool writer_start(struct ftl *ftl, struct error *err)
{
    if (ftl->writer)
        return true;
    ftl->writer = allocate(1, sizeof *ftl->writer, err);
    if (!ftl->writer)
        return false;
    ftl->writer->barriers = 1;
    ftl->writer->herald = NO_BLOCK;
    return true;
}

bool writer_barrier(struct ftl *ftl, struct error *err)
{
    if (!ftl->writer->unsynced)
        return true;
    if (!dump_flush(&ftl->dump, store_barrier, err))
        return false;
    ftl->writer->unsynced = ftl->writer->marks_unsynced = false;
    ftl->writer->barriers++;
    return true;
}

bool writer_erase_block(struct ftl *ftl, uint32_t block, struct error *err)
{
    if (!dump_erase(&ftl->dump, block, err))
        return false;
    ftl->flash.blocks[block] = (struct block){.logical = NO_BLOCK};
    ftl->state[block] = (struct block_state){.erased_at = ftl->writer->barriers};
    return true;
}

bool writer_release_leftover(struct ftl *ftl, uint32_t number, struct error *err)
{
    const struct block *block = &ftl->flash.blocks[number];
    if (block->logical != NO_BLOCK) {
        uint32_t *link = &ftl->flash.copies[block->logical];
        while (*link != number)
            link = &ftl->flash.blocks[*link].next_copy;
        *link = block->next_copy;
    }
    ftl->writer->unsynced = ftl->writer->marks_unsynced = true;
    ftl->zones[number / ZONE_BLOCKS].free++;
    return writer_erase_block(ftl, number, err);
}

bool writer_erase_pending(struct ftl *ftl, struct error *err)
{
    struct ftl_writer *writer = ftl->writer;
    if (writer->pending_count && !writer_barrier(ftl, err))
        return false;
    for (; writer->pending_count; writer->pending_count--)
        if (!writer_erase_block(ftl, writer->pending[writer->pending_count - 1], err))
            return false;
    return true;
}

/* A block erased since the last barrier will not do: a power cut could leave it a blend of its old
 * and new pages. */
static bool is_usable(const struct ftl *ftl, uint32_t number)
{
    return ftl->flash.blocks[number].role == BLOCK_FREE &&
           ftl->state[number].erased_at != ftl->writer->barriers;
}

static uint32_t next_free_block(const struct ftl *ftl, uint32_t zone, uint32_t after)
{
    uint32_t blocks = geometry_zone_blocks(ftl->geometry);
    for (uint32_t step = 1; step <= blocks; step++) {
        uint32_t number = zone * ZONE_BLOCKS + ((after + step) & (blocks - 1));
        if (number != SHUNNED_BLOCK && is_usable(ftl, number))
            return number;
    }
    return NO_BLOCK;
}

/* Each logical block moves on from where it was. So even the FAT visits every free block in turn,
 * across any number of mounts, with no state but the image. */
static bool take_free_block(struct ftl *ftl, uint32_t logical, uint32_t *number, struct error *err)
{
    uint32_t zone = ftl_zone_of_logical(ftl, logical), old = ftl->flash.map[logical];
    uint32_t after = old == NO_BLOCK ? ftl->zones[zone].cursor : old;
    *number = next_free_block(ftl, zone, after);
    if (*number == NO_BLOCK) {
        /* The replaced blocks become usable once they are erased and a barrier has passed. */
        if (!writer_erase_pending(ftl, err))
            return false;
        ftl->writer->unsynced = true;
        if (!writer_barrier(ftl, err))
            return false;
        *number = next_free_block(ftl, zone, after);
    }
    if (*number == NO_BLOCK && zone == 0 && is_usable(ftl, SHUNNED_BLOCK))
        *number = SHUNNED_BLOCK;

    if (old == NO_BLOCK)
        ftl->zones[zone].cursor = *number;
    return *number != NO_BLOCK || fail(err, ENOSPC, "blocks: zone %u has no free block left", zone);
}

/* A free block was only seen to be erased at its two ends. */
static bool make_sure_erased(struct ftl *ftl, uint32_t number, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    if (ftl->state[number].erased_at)
        return true;
    if (!dump_read_block(&ftl->dump, number, records, err))
        return false;
    if (is_filled(records, ftl->geometry->block_sectors * sizeof *records, 0xFF))
        return true;
    ftl->writer->unsynced = true;
    return writer_erase_block(ftl, number, err) && writer_barrier(ftl, err);
}

/* Fills the sectors that are not fresh from the old block, with whatever doubt they have. */
static bool compose(struct ftl *ftl, struct buffered_block *buffer, struct error *err)
{
    uint32_t count = ftl->geometry->block_sectors, old = ftl->flash.map[buffer->logical];
    uint16_t field = address_encode(buffer->logical % geometry_zone_logical(ftl->geometry));
    const uint32_t *in_files = old == NO_BLOCK ? ftl->writer->unmapped_in_files : NULL;
    uint8_t data[MAX_BLOCK_SECTORS][SECTOR_SIZE];
    enum health health[MAX_BLOCK_SECTORS] = {HEALTH_GOOD};
    struct record stored[MAX_BLOCK_SECTORS];

    if (count_ones(buffer->fresh) < count &&
        !ftl_read_logical(ftl, buffer->logical, 0, count, data[0], health, err))
        return false;
    bool needs_stored = old != NO_BLOCK && worst_health(health, count) != HEALTH_GOOD;
    if (needs_stored && !dump_read_block(&ftl->dump, old, stored, err))
        return false;

    for (uint32_t page = 0; page < count; page++) {
        struct record *record = &buffer->records[page];
        /* A file's unmapped sector may be one that was erased, and must not become a good FF. */
        if (in_files && in_files[buffer->logical] >> page & 1)
            health[page] = HEALTH_SUSPECT;
        if (buffer->fresh >> page & 1)
            health[page] = HEALTH_GOOD;
        else
            memcpy(record->data, data[page], SECTOR_SIZE);
        record_carry(record, health[page], needs_stored ? &stored[page] : NULL, field,
                     ftl->flash.ecc);
    }
    return true;
}

static uint64_t last_sector_of(const struct ftl *ftl, uint32_t number)
{
    return ((uint64_t)number + 1) * ftl->geometry->block_sectors - 1;
}

bool writer_dismiss_herald(struct ftl *ftl, struct error *err)
{
    uint32_t herald = ftl->writer->herald;
    if (herald != NO_BLOCK &&
        (!writer_barrier(ftl, err) ||
         !dump_write_spare_byte(&ftl->dump, last_sector_of(ftl, herald), SPARE_LEAVING, 0xFF, err)))
        return false;
    ftl->writer->herald = NO_BLOCK;
    return true;
}

static bool is_on_medium(const struct ftl *ftl, uint32_t number)
{
    return ftl->state[number].programmed_at != ftl->writer->barriers;
}

/* Gives the block its leaving mark, unless it has one or is marked failed. */
static bool write_mark(struct ftl *ftl, uint32_t number, struct error *err)
{
    if (number == NO_BLOCK)
        return true;
    const struct block *block = &ftl->flash.blocks[number];
    struct block_state *state = &ftl->state[number];
    if (block->failed || state->leaving)
        return true;

    /* A block with this mark is taken to be whole. */
    if (!is_on_medium(ftl, number) && !writer_barrier(ftl, err))
        return false;

    /* The marks can order two copies, but not three. */
    for (size_t i = 0; i < ftl->writer->pending_count; i++)
        if (ftl->flash.blocks[ftl->writer->pending[i]].logical == block->logical &&
            !writer_erase_pending(ftl, err))
            return false;

    if (number == ftl->writer->herald && !writer_dismiss_herald(ftl, err))
        return false;
    ftl->writer->unsynced = ftl->writer->marks_unsynced = true;
    state->leaving = dump_write_spare_byte(&ftl->dump, last_sector_of(ftl, number), SPARE_LEAVING,
                                           leaving_mark(state->turn), err);
    return state->leaving;
}

bool writer_mark_ahead(struct ftl *ftl, uint32_t logical, struct error *err)
{
    uint32_t number = ftl->flash.map[logical];
    return number == NO_BLOCK || !is_on_medium(ftl, number) || write_mark(ftl, number, err);
}

/* A mark must be on the medium before what it announces, so all the blocks that wait in the
 * buffers get theirs at once, and share the barrier. */
static bool mark_waiting_blocks(struct ftl *ftl, struct error *err)
{
    for (size_t i = 0; i < BUFFERED_BLOCKS; i++) {
        const struct buffered_block *buffer = &ftl->writer->buffers[i];
        if (buffer->fresh && !write_mark(ftl, ftl->flash.map[buffer->logical], err))
            return false;
    }
    return true;
}

/* Makes sure that the block which holds LOGICAL has its leaving mark on the medium. */
static bool mark_leaving(struct ftl *ftl, uint32_t logical, struct error *err)
{
    uint32_t old = ftl->flash.map[logical];
    if (old == NO_BLOCK)
        return true;
    if (!ftl->state[old].leaving && !mark_waiting_blocks(ftl, err))
        return false;
    return write_mark(ftl, old, err) && (!ftl->writer->marks_unsynced || writer_barrier(ftl, err));
}

/* A new block that has lost only its middle looks whole to the survey. So the first of a series,
 * the herald, keeps its arriving mark until all are safe, and only a dump with some such trace of
 * a crash has to be searched. */
static bool announce(struct ftl *ftl, struct buffered_block *buffer, uint32_t number,
                     struct error *err)
{
    uint32_t herald = ftl->writer->herald;
    if (herald == NO_BLOCK)
        buffer->records[ftl->geometry->block_sectors - 1].spare[SPARE_LEAVING] = ARRIVING_MARK;
    else if (!is_on_medium(ftl, herald) &&
             !(mark_waiting_blocks(ftl, err) && writer_barrier(ftl, err)))
        return false;
    return dump_write_spare_byte(&ftl->dump, last_sector_of(ftl, number), SPARE_LEAVING,
                                 ARRIVING_MARK, err);
}

/* Another system's leftover copies stay until their block changes. Then they must go, or some
 * reader would prefer them to the new one. */
static bool erase_other_copies(struct ftl *ftl, uint32_t logical, struct error *err)
{
    uint32_t chosen = ftl->flash.map[logical];
    for (uint32_t copy = ftl->flash.copies[logical], next; copy != NO_BLOCK; copy = next) {
        const struct block *block = &ftl->flash.blocks[copy];
        next = block->next_copy;
        if (copy != chosen && !block->failed && !writer_release_leftover(ftl, copy, err))
            return false;
    }
    return true;
}

/* Makes block NUMBER the holder of LOGICAL in memory, and queues the old one for erasing. */
static void switch_over(struct ftl *ftl, uint32_t logical, uint32_t number)
{
    uint32_t old = ftl->flash.map[logical];
    struct zone *zone = &ftl->zones[number / ZONE_BLOCKS];
    ftl->flash.blocks[number] = (struct block){.logical = logical,
                                               .next_copy = NO_BLOCK,
                                               .role = BLOCK_USED,
                                               .written = (uint8_t)ftl->geometry->block_sectors};
    ftl->state[number] = (struct block_state){.programmed_at = ftl->writer->barriers};
    ftl->flash.map[logical] = ftl->flash.copies[logical] = number;
    zone->free--;
    if (old == NO_BLOCK)
        return;

    ftl->state[number].turn = (uint8_t)((ftl->state[old].turn + 1) % LEAVING_MARKS);
    ftl->flash.blocks[old].role = ftl->flash.blocks[old].failed ? BLOCK_RETIRED : BLOCK_SUPERSEDED;
    if (!ftl->flash.blocks[old].failed) {
        ftl->writer->pending[ftl->writer->pending_count++] = old;
        zone->free++;
    }
}

bool writer_update_block(struct ftl *ftl, struct buffered_block *buffer, struct error *err)
{
    uint32_t number;
    if (ftl->writer->pending_count == PENDING_ERASES && !writer_erase_pending(ftl, err))
        return false;
    if (!compose(ftl, buffer, err) || !erase_other_copies(ftl, buffer->logical, err) ||
        !mark_leaving(ftl, buffer->logical, err))
        return false;

    if (!take_free_block(ftl, buffer->logical, &number, err) || !make_sure_erased(ftl, number, err))
        return false;
    bool is_new = ftl->flash.map[buffer->logical] == NO_BLOCK;
    if (is_new && !announce(ftl, buffer, number, err))
        return false;
    ftl->writer->unsynced = true;
    if (!dump_write_block(&ftl->dump, number, buffer->records, err))
        return false;
    if (buffer->records[ftl->geometry->block_sectors - 1].spare[SPARE_LEAVING] == ARRIVING_MARK)
        ftl->writer->herald = number;

    switch_over(ftl, buffer->logical, number);
    buffer->fresh = 0;
    return true;
}
