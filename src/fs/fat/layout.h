/* Where the parts of a FAT volume lie, and the boot sector that says so.
 *
 * In order, a volume has its reserved sectors, the first of which is the boot sector; the copies of
 * the FAT; the root folder, unless it is FAT32, whose root is a chain like any other; and the
 * clusters. All positions and lengths count 512-byte sectors, from the start of the disk, whatever
 * sector size the volume declares. */
#pragma once

#include "base/bytes.h"
#include "volume/volume.h"

enum { SECTOR_SLOTS = SECTOR_SIZE / SLOT_SIZE, SHORT_NAME_SIZE = 11 };
enum { MOST_FAT12_CLUSTERS = 4084, MOST_FAT16_CLUSTERS = 65524 };
enum { MEDIA_FIXED = 0xF8, USUAL_BACKUP_SECTOR = 6 };

struct fat_layout {
    /* fat_layout_derive requires all of this paragraph, but for `bits`. */
    uint64_t start, sectors;
    uint32_t reserved_sectors;
    uint32_t fat_count; /* 0 only in a layout that recovery inferred */
    uint32_t fat_sectors;
    uint32_t root_entries; /* 0 on FAT32 */
    uint32_t cluster_sectors;
    uint32_t sector_size; /* in bytes, as the volume declares it */
    unsigned bits;        /* of an entry of the FAT: 12, 16 or 32 */

    /* Only FAT32 has these. */
    uint32_t root_cluster;
    uint32_t info_sector, backup_sector; /* from `start`; 0 for none */
    bool unmirrored;                     /* only `active_fat` counts */
    uint32_t active_fat;

    /* The boot sector records these too, but no position depends on them. */
    uint8_t media;
    uint32_t heads, track_sectors, hidden_sectors;
    bool has_boot_code; /* as a PC's format has; only for writing */
    bool has_serial;    /* the extended boot signature */
    uint32_t serial;
    uint8_t label[SHORT_NAME_SIZE];

    /* Set by fat_layout_derive. */
    uint64_t fat_start, root_start, data_start;
    uint32_t clusters;
    uint64_t clusters_claimed; /* more than `clusters` if the FAT is too small for them */
};

/* Works out the positions and the count of clusters, and the FAT type if `bits` is 0. */
bool fat_layout_derive(struct fat_layout *layout, struct error *err);

/* Reads the boot sector of a volume that begins at START. The error names the impossible field. */
bool fat_boot_sector_decode(const uint8_t *sector, uint64_t start, struct fat_layout *layout,
                            struct error *err);
void fat_boot_sector_encode(const struct fat_layout *layout, uint8_t *sector);

extern const struct file_system fat_file_system;

/* The same layout as volume/ has it, and back. The second needs one that came from the first. */
struct volume_layout fat_layout_for_readers(const struct fat_layout *layout);
struct fat_layout fat_layout_of(const struct volume_layout *layout);

/* FAT32 keeps a count of its free clusters in its info sector, at this byte. */
enum { INFO_FREE_COUNT = 488 };
bool info_sector_is_valid(const uint8_t *sector);
void info_sector_encode(uint32_t free_clusters, uint8_t *sector);

/* The sectors that a FAT needs for so many clusters. */
uint32_t fat_sectors_needed(unsigned bits, uint64_t clusters);

static inline struct grid fat_layout_grid(const struct fat_layout *layout)
{
    return (struct grid){.data_start = layout->data_start,
                         .cluster_sectors = layout->cluster_sectors,
                         .clusters = layout->clusters};
}

static inline struct sector_range fat_layout_range(const struct fat_layout *layout)
{
    return (struct sector_range){.start = layout->start, .sectors = layout->sectors};
}

static inline bool fat_cluster_is_valid(const struct fat_layout *layout, uint64_t cluster)
{
    return grid_has(fat_layout_grid(layout), cluster);
}

static inline uint32_t fat_cluster_end(const struct fat_layout *layout)
{
    return grid_end(fat_layout_grid(layout));
}

/* The sector after the last cluster. */
static inline uint64_t fat_data_end(const struct fat_layout *layout)
{
    return grid_end_sector(fat_layout_grid(layout));
}

static inline uint32_t fat_cluster_bytes(const struct fat_layout *layout)
{
    return grid_cluster_bytes(fat_layout_grid(layout));
}

static inline uint32_t fat_clusters_for(const struct fat_layout *layout, uint32_t size)
{
    return (uint32_t)(((uint64_t)size + fat_cluster_bytes(layout) - 1) / fat_cluster_bytes(layout));
}

static inline uint64_t fat_cluster_sector(const struct fat_layout *layout, uint64_t cluster)
{
    return grid_sector(fat_layout_grid(layout), cluster);
}

/* 0 for a sector outside the data area. */
static inline uint32_t fat_sector_cluster(const struct fat_layout *layout, uint64_t sector)
{
    return grid_cluster(fat_layout_grid(layout), sector);
}
