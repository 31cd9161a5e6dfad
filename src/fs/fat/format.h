/* Making a blank volume.
 *
 * First a layout is chosen for the card's size and kind. It starts the data area on a boundary of
 * the card's erase blocks, by moving the start of the partition. Then fat_format writes the few
 * sectors of that layout that are not zero. */
#pragma once

#include "disk/partition.h"
#include "fs/fat/entry.h"

/* SmartMedia's standard format: one cluster to an erase block, the MBR alone in the first block,
 * and the boot sector, FATs and root pushed up against the data. */
bool fat_layout_for_nand(uint64_t sectors, uint32_t block_sectors, struct chs chs,
                         struct fat_layout *layout, struct error *err);

/* For cards with a controller: FAT16 up to 2 GB and FAT32 above, with the data area starting at a
 * multiple of ALIGNMENT sectors. A card too small for FAT16 gets FAT12. */
bool fat_layout_for_controller(uint64_t sectors, uint32_t alignment, struct chs chs,
                               struct fat_layout *layout, struct error *err);

/* An MBR whose only partition is the volume. */
void fat_layout_make_mbr(const struct fat_layout *layout, uint8_t *sector);

/* Writes the boot sector, and FAT32's backup and free count. */
bool fat_write_boot_sectors(struct disk *disk, const struct fat_layout *layout,
                            uint32_t free_clusters, struct error *err);

/* Writes a blank volume's nonzero sectors. DISK must read as zeros up to the second cluster. */
bool fat_format(struct disk *disk, const struct fat_layout *layout, fat_stamp stamp,
                struct error *err);
