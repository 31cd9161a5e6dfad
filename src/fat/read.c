/* Reading files, with the health of every sector. */
#include "base/interrupt.h"
#include "fat/volume.h"

uint32_t fat_folder_sectors(const struct fat_volume *volume, const struct fat_node *folder)
{
    if (folder == volume->root && volume->layout.bits != 32)
        return (uint32_t)divide_up(volume->layout.root_entries, SECTOR_SLOTS);
    return chain_length(&folder->chain) * volume->layout.cluster_sectors;
}

uint64_t fat_locate(const struct fat_volume *volume, const struct fat_node *node, uint64_t index,
                    uint64_t *run)
{
    const struct fat_layout *layout = &volume->layout;
    if (node == volume->root && layout->bits != 32) {
        *run = fat_folder_sectors(volume, node) - index;
        return layout->root_start + index;
    }
    *run = 0;
    if (index >= (uint64_t)chain_length(&node->chain) * layout->cluster_sectors)
        return 0;
    return chain_sector(&node->chain, layout, index, run);
}

/* Good sectors are not good bytes of this file if it is unsure that they are this file's. */
static void add_doubts(const struct fat_volume *volume, const struct fat_node *node,
                       uint64_t position, size_t count, enum health *health)
{
    bool all = node->doubtful || health_is_lost(node->entry_health) ||
               node->entry_health == HEALTH_SUSPECT;
    for (size_t i = 0; i < count && (all || node->crossed); i++)
        if (all || bitmap_get(volume->crossed, sector_cluster(&volume->layout, position + i)))
            health[i] = MAX(health[i], HEALTH_CONTESTED);
}

bool fat_read_sectors(const struct fat_volume *volume, const struct fat_node *node, uint64_t first,
                      size_t count, uint8_t *data, enum health *health, struct error *err)
{
    while (count) {
        uint64_t run, position = fat_locate(volume, node, first, &run);
        size_t step = run ? MIN(run, count) : count;
        if (!run) {
            memset(data, 0, step * SECTOR_SIZE);
            memset(health, HEALTH_MISSING, step);
        } else if (disk_read(volume->disk, position, step, data, health, err)) {
            add_doubts(volume, node, position, step, health);
        } else {
            return false;
        }
        first += step, count -= step;
        data += step * SECTOR_SIZE, health += step;
    }
    return true;
}

bool fat_read(const struct fat_volume *volume, const struct fat_node *node, uint64_t offset,
              size_t size, uint8_t *data, enum health *worst, struct error *err)
{
    *worst = HEALTH_GOOD;
    while (size) {
        enum health health[BATCH_SECTORS];
        uint8_t sector[SECTOR_SIZE];
        size_t skip = offset % SECTOR_SIZE;
        bool partial = skip || size < SECTOR_SIZE;
        size_t count = partial ? 1 : MIN(size / SECTOR_SIZE, BATCH_SECTORS);
        size_t step = MIN(size, count * SECTOR_SIZE - skip);
        if (!fat_read_sectors(volume, node, offset / SECTOR_SIZE, count, partial ? sector : data,
                              health, err))
            return false;
        if (partial)
            memcpy(data, sector + skip, step);
        *worst = MAX(*worst, worst_health(health, count));
        offset += step, size -= step, data += step;
    }
    return true;
}

bool fat_stream(const struct fat_volume *volume, const struct fat_node *node, struct batch *batch,
                byte_sink *sink, void *context, struct health_summary *summary, struct error *err)
{
    uint64_t held = fat_size_held(volume, node);
    for (uint64_t offset = 0; offset < held; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, held - offset), count = divide_up(size, SECTOR_SIZE);
        if ((offset && !not_interrupted(err)) ||
            !fat_read_sectors(volume, node, offset / SECTOR_SIZE, count, batch->data, batch->health,
                              err) ||
            !summary_add(summary, offset, node->entry.size, batch->health, count, err) ||
            (sink &&
             !sink(context, offset, batch->data, size, worst_health(batch->health, count), err)))
            return false;
    }
    if (held == node->entry.size)
        return true;
    summary->worst = HEALTH_MISSING;
    return vec_push(&summary->damaged, err,
                    (struct byte_range){held, node->entry.size - held, HEALTH_MISSING});
}
