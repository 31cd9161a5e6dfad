/* Where the sectors of files and folders lie. The root of FAT12 and FAT16 has no chain. */
#include "fs/fat/volume.h"

uint32_t fat_folder_sectors(const struct fat_volume *volume, const struct fat_node *folder)
{
    if (folder == volume->root && volume->layout.bits != 32)
        return (uint32_t)divide_up(volume->layout.root_entries, SECTOR_SLOTS);
    return chain_length(&folder->common.chain) * volume->layout.cluster_sectors;
}

uint64_t fat_locate(const struct fat_volume *volume, const struct fat_node *node, uint64_t index,
                    uint64_t *run)
{
    struct content content =
        chain_content(&node->common.chain, fat_layout_grid(&volume->layout), 0);
    if (node != volume->root || volume->layout.bits == 32)
        return content_locate(&content, index, run);
    *run = fat_folder_sectors(volume, node) - index;
    return volume->layout.root_start + index;
}
