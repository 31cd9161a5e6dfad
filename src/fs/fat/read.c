/* Reading files, with the health of every sector. */
#include "fs/fat/volume.h"

uint32_t fat_folder_sectors(const struct fat_volume *volume, const struct fat_node *folder)
{
    if (folder == volume->root && volume->layout.bits != 32)
        return (uint32_t)divide_up(volume->layout.root_entries, SECTOR_SLOTS);
    return chain_length(&folder->chain) * volume->layout.cluster_sectors;
}

static struct content chain_content(const struct fat_volume *volume, const struct fat_node *node)
{
    const struct fat_layout *layout = &volume->layout;
    return (struct content){.runs = node->chain,
                            .size = node->entry.size,
                            .origin = cluster_sector(layout, 0),
                            .unit_shift = (unsigned)__builtin_ctz(layout->cluster_sectors)};
}

uint64_t fat_locate(const struct fat_volume *volume, const struct fat_node *node, uint64_t index,
                    uint64_t *run)
{
    struct content content = chain_content(volume, node);
    if (node != volume->root || volume->layout.bits == 32)
        return content_locate(&content, index, run);
    *run = fat_folder_sectors(volume, node) - index;
    return volume->layout.root_start + index;
}

static bool read_with_doubts(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                             enum health *health, struct error *err)
{
    const struct fat_volume *volume = ((struct fat_file *)disk)->volume;
    const struct fat_node *node = ((struct fat_file *)disk)->node;
    bool all = node->damage.doubtful || health_is_lost(node->damage.entry_health) ||
               node->damage.entry_health == HEALTH_SUSPECT;
    if (!disk_read(volume->disk, first, count, data, health, err))
        return false;
    for (size_t i = 0; i < count && (all || node->damage.crossed); i++)
        if (all || bitmap_get(volume->crossed, sector_cluster(&volume->layout, first + i)))
            health[i] = MAX(health[i], HEALTH_CONTESTED);
    return true;
}

const struct content *fat_content(struct fat_file *file, const struct fat_volume *volume,
                                  const struct fat_node *node)
{
    static const struct disk_ops ops = {.read = read_with_doubts};
    *file = (struct fat_file){
        {.ops = &ops, .sectors = volume->disk->sectors}, volume, node, chain_content(volume, node)};
    file->content.disk = &file->doubting;
    return &file->content;
}

bool fat_stream(const struct fat_volume *volume, const struct fat_node *node, struct batch *batch,
                byte_sink *sink, void *context, struct health_summary *summary, struct error *err)
{
    struct fat_file file;
    fat_content(&file, volume, node);
    uint64_t held = file.content.size = fat_size_held(volume, node);
    if (!content_stream(&file.content, batch, sink, context, summary, err))
        return false;
    if (held == node->entry.size)
        return true;
    summary->worst = HEALTH_MISSING;
    return vec_push(&summary->damaged, err,
                    (struct byte_range){held, node->entry.size - held, HEALTH_MISSING});
}
