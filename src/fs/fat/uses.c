/* Which sectors of a volume hold, or may hold, something that someone could want. */
#include "fs/fat/volume.h"

static void mark(struct use_map map, uint64_t first, uint64_t count, enum sector_use use)
{
    for (uint64_t sector = first; sector < MIN(first + count, map.sectors); sector++)
        map.uses[sector] = MAX(map.uses[sector], use);
}

/* The runs are in order and may overlap, so no cluster is visited twice. */
static void mark_deleted(const struct fat_volume *volume, struct use_map map)
{
    const struct fat_layout *layout = &volume->layout;
    uint64_t cluster = 0;

    vec_each (run, &volume->deleted)
        for (cluster = MAX(cluster, run->start);
             cluster < MIN(run->start + run->count, fat_cluster_end(layout)); cluster++)
            mark(map, fat_cluster_sector(layout, cluster), layout->cluster_sectors, USE_POSSIBLE);
}

static void mark_lost(const struct fat_volume *volume, struct use_map map)
{
    const struct fat_layout *layout = &volume->layout;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(layout); cluster++)
        if (!volume->owners[cluster] && fat_table_get(&volume->table, cluster) != CLUSTER_FREE)
            mark(map, fat_cluster_sector(layout, cluster), layout->cluster_sectors, USE_LOST);
}

void fat_mark_uses(const struct fat_volume *volume, struct use_map map)
{
    const struct fat_layout *layout = &volume->layout;
    mark(map, layout->start, layout->data_start - layout->start, USE_POSSIBLE);
    mark_deleted(volume, map);
    mark_lost(volume, map);

    vec_each (item, &volume->nodes) {
        const struct fat_node *node = *item;
        uint64_t sectors = node->folder ? fat_folder_sectors(volume, node)
                                        : divide_up(node_size_held(&node->common), SECTOR_SIZE);
        for (uint64_t index = 0, run; index < sectors; index += run) {
            uint64_t first = fat_locate(volume, node, index, &run);
            mark(map, first, MIN(run, sectors - index), node->folder ? USE_POSSIBLE : USE_FILE);
        }
    }
}
