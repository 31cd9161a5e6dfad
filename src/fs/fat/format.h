/* Making a blank volume.
 *
 * First a layout is chosen for the card's size and kind. It starts the data area on a boundary of
 * the card's erase blocks, by moving the start of the partition. Then fat_format writes the few
 * sectors of that layout that are not zero.
 *
 * A layout can also be made from a plan, which fixes the start, the FAT type and the cluster. Its
 * data area is aligned by reserving more sectors. */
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

/* All that decides a layout, except where it ends. Every member is required. */
struct fat_plan {
    uint64_t start;
    unsigned bits;
    uint32_t cluster_sectors;
    uint32_t root_entries; /* a multiple of SECTOR_SLOTS; FAT32 ignores it */
    uint32_t alignment;    /* of the data area, in sectors from the start of the disk */
    uint8_t media;
    struct chs chs;
};

/* The counts of clusters that a new volume of this type may have. */
struct cluster_limits {
    uint64_t least, most;
};
struct cluster_limits fat_cluster_limits(unsigned bits);

/* What a plan's data area is aligned to. A boot sector can reserve too few sectors to meet an
 * ALIGNMENT of over 16 MB, so that gives way to a divisor of it. */
uint32_t fat_data_alignment(uint32_t alignment);

/* The sector after a volume of so many clusters, and the most clusters that end by sector END. */
uint64_t fat_plan_end(const struct fat_plan *plan, uint64_t clusters);
uint64_t fat_plan_clusters(const struct fat_plan *plan, uint64_t end);

/* A volume gives up clusters that are too many for its type, if they are at most this part of them.
 * Otherwise some sizes would suit no type, since the next one's larger FAT leaves it too few. */
enum { FAT_EXCESS_DIVISOR = 64 };

/* The largest volume that ends by sector END. False if its clusters do not suit its type. */
bool fat_layout_for_plan(const struct fat_plan *plan, uint64_t end, struct fat_layout *layout);

/* The FAT type that an MBR's partition type stands for, or 0. */
unsigned fat_bits_of_partition_type(uint8_t type);

/* An MBR whose only partition is the volume. */
void fat_layout_make_mbr(const struct fat_layout *layout, uint8_t *sector);

/* Writes the boot sector, and FAT32's backup and free count. */
bool fat_write_boot_sectors(struct disk *disk, const struct fat_layout *layout,
                            uint32_t free_clusters, struct error *err);

/* Writes a blank volume's nonzero sectors, and no partition table. DISK must read as zeros from
 * the volume's start up to its second cluster. */
bool fat_format(struct disk *disk, const struct fat_layout *layout, fat_stamp stamp,
                struct error *err);
