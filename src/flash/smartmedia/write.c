/* The write buffer, which gathers sectors so that a run of writes programs each block once. */
#include "disk/overlay.h"
#include "flash/smartmedia/update.h"

static struct buffered_block *find_buffer(struct ftl_writer *writer, uint32_t logical)
{
    for (size_t i = 0; i < BUFFERED_BLOCKS; i++)
        if (writer->buffers[i].fresh && writer->buffers[i].logical == logical)
            return &writer->buffers[i];
    return NULL;
}

void writer_apply_buffered(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                           uint8_t *data, enum health *health)
{
    const struct buffered_block *buffer = find_buffer(ftl->writer, logical);
    for (size_t i = 0; buffer && i < count; i++)
        if (buffer->fresh >> (page + i) & 1) {
            memcpy(data + i * SECTOR_SIZE, buffer->records[page + i].data, SECTOR_SIZE);
            health[i] = HEALTH_GOOD;
        }
}

/* An update normally gives back the block that it replaces. */
static bool uses_up_a_block(const struct ftl *ftl, uint32_t logical)
{
    return ftl->flash.map[logical] == NO_BLOCK || ftl->flash.blocks[ftl->flash.map[logical]].failed;
}

static bool fail_full(uint32_t zone, struct error *err)
{
    return fail(err, ENOSPC, "blocks: zone %u has no free block left: too many are bad", zone);
}

/* Refuses before anything is accepted. The zone's last free block is kept for updates, or else not
 * even a deletion could be written. */
static bool check_room(const struct ftl *ftl, uint32_t logical, struct error *err)
{
    uint32_t zone = ftl_zone_of_logical(ftl, logical);
    uint32_t needed = uses_up_a_block(ftl, logical) ? 2 : 1;
    for (size_t i = 0; i < BUFFERED_BLOCKS; i++) {
        const struct buffered_block *buffer = &ftl->writer->buffers[i];
        if (buffer->fresh && ftl_zone_of_logical(ftl, buffer->logical) == zone &&
            uses_up_a_block(ftl, buffer->logical))
            needed++;
    }
    return ftl->zones[zone].free >= needed || fail_full(zone, err);
}

bool ftl_has_room(const struct flash *flash, struct disk *changes, struct error *err)
{
    const struct ftl *ftl = (const struct ftl *)flash;
    uint32_t size = flash->block_sectors, zone_logical = geometry_zone_logical(ftl->geometry);
    for (uint32_t zone = 0; zone < geometry_zones(ftl->geometry); zone++) {
        uint32_t needed = 0, available = ftl->zones[zone].free;
        for (uint32_t logical = zone * zone_logical; logical < (zone + 1) * zone_logical; logical++)
            if (overlay_holds((struct overlay *)changes, (uint64_t)logical * size, size))
                needed = MAX(needed, 1) + (uses_up_a_block(ftl, logical) ? 1 : 0);

        /* Tidying will free the old copies that have our mark. */
        for (uint32_t i = 0; i < geometry_zone_blocks(ftl->geometry); i++)
            if (ftl->state[zone * ZONE_BLOCKS + i].leaving &&
                flash->blocks[zone * ZONE_BLOCKS + i].role == BLOCK_SUPERSEDED)
                available++;
        if (needed > available)
            return fail_full(zone, err);
    }
    return true;
}

/* An unused buffer if there is one, else the one that has waited longest. */
static struct buffered_block *spare_buffer(struct ftl_writer *writer)
{
    struct buffered_block *oldest = writer->buffers;
    for (struct buffered_block *buffer = oldest; buffer < writer->buffers + BUFFERED_BLOCKS;
         buffer++) {
        if (!buffer->fresh)
            return buffer;
        if (buffer->last_use < oldest->last_use)
            oldest = buffer;
    }
    return oldest;
}

static bool write_in_block(struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                           const uint8_t *data, struct error *err)
{
    struct buffered_block *buffer = find_buffer(ftl->writer, logical);
    if (!buffer) {
        buffer = spare_buffer(ftl->writer);
        if (!check_room(ftl, logical, err) ||
            (buffer->fresh && !writer_update_block(ftl, buffer, err)))
            return false;
        buffer->logical = logical;
    }

    buffer->last_use = ++ftl->writer->uses;
    for (size_t i = 0; i < count; i++) {
        memcpy(buffer->records[page + i].data, data + i * SECTOR_SIZE, SECTOR_SIZE);
        buffer->fresh |= 1U << (page + i);
    }
    return true;
}

bool ftl_disk_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                    struct error *err)
{
    struct ftl *ftl = (struct ftl *)disk;
    uint32_t block_sectors = ftl->geometry->block_sectors;
    if (!writer_start(ftl, err))
        return false;
    while (count) {
        uint32_t page = (uint32_t)first % block_sectors;
        size_t step = MIN(count, block_sectors - page);
        if (!write_in_block(ftl, (uint32_t)first / block_sectors, page, step, data, err))
            return false;
        first += step;
        count -= step;
        data += step * SECTOR_SIZE;
    }
    return true;
}

static bool program_buffers(struct ftl *ftl, struct error *err)
{
    for (size_t i = 0; i < BUFFERED_BLOCKS; i++)
        if (ftl->writer->buffers[i].fresh &&
            !writer_update_block(ftl, &ftl->writer->buffers[i], err))
            return false;
    return true;
}

bool ftl_disk_foresee(struct disk *disk, uint64_t sector, struct error *err)
{
    struct ftl *ftl = (struct ftl *)disk;
    return writer_start(ftl, err) && program_buffers(ftl, err) &&
           writer_mark_ahead(ftl, (uint32_t)sector / ftl->geometry->block_sectors, err);
}

/* A block that was marked ahead of a write keeps its mark if the operation fails before that write.
 * Moving it as it is takes the mark away. The buffers must be empty. */
static bool move_marked_blocks(struct ftl *ftl, struct error *err)
{
    struct buffered_block *buffer = &ftl->writer->buffers[0];
    for (uint32_t logical = 0; logical < flash_logical_blocks(&ftl->flash); logical++) {
        uint32_t number = ftl->flash.map[logical];
        if (number == NO_BLOCK || !ftl->state[number].leaving || !block_can_move(ftl, number))
            continue;
        buffer->logical = logical;
        if (!writer_update_block(ftl, buffer, err))
            return false;
    }
    return true;
}

bool ftl_disk_flush(struct disk *disk, enum flush level, struct error *err)
{
    struct ftl *ftl = (struct ftl *)disk;

    if (!ftl->writer)
        return true;
    if (!program_buffers(ftl, err) || (level == FLUSH_DURABLE && !move_marked_blocks(ftl, err)))
        return false;

    /* One barrier serves both ends: a replaced block that outlives a crash has its leaving mark. */
    if ((level == FLUSH_BARRIER && !writer_barrier(ftl, err)) || !writer_dismiss_herald(ftl, err) ||
        !writer_erase_pending(ftl, err))
        return false;
    return level != FLUSH_DURABLE || dump_flush(&ftl->dump, store_sync, err);
}
