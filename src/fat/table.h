/* The file allocation table: one copy in memory, made from the best parts of those on the disk. */
#pragma once

#include "disk/disk.h"
#include "fat/layout.h"

/* Entries as table_get gives them for every FAT type. */
enum {
    CLUSTER_FREE = 0,
    CLUSTER_UNKNOWN = 0x0FFFFFF6,
    CLUSTER_BAD = 0x0FFFFFF7,
    CLUSTER_END = 0x0FFFFFFF
};

struct fat_table {
    const struct fat_layout *layout;
    uint32_t sectors; /* those that the clusters need */
    uint8_t *bytes;
    enum health *health; /* of each sector as chosen */
    uint64_t *dirty;     /* sectors to write, including those in which the copies differ */
    uint32_t dirty_first, dirty_end;
    bool split_link_made; /* a chain was lengthened at an entry that lies across two sectors */
    uint64_t *disputed;   /* clusters that the copies link differently; NULL if there are none */
    uint32_t free_count;

    uint32_t damaged_sectors;   /* in any copy: unreadable, or garbage */
    uint32_t lost_sectors;      /* in every copy */
    uint32_t differing_sectors; /* between copies that both make sense */
};

bool table_load(struct fat_table *table, struct disk *disk, const struct fat_layout *layout,
                struct error *err);
void table_close(struct fat_table *table);

/* CLUSTER_UNKNOWN if the entry's sector is lost in every copy. */
uint32_t table_get(const struct fat_table *table, uint32_t cluster);
void table_set(struct fat_table *table, uint32_t cluster, uint32_t value);

/* Whether the entry rests on a doubtful sector, or on one of two copies that disagree. */
bool table_is_doubtful(const struct fat_table *table, uint32_t cluster);

/* Makes every lost entry free and every sector dirty, so that a flush writes a sound table. */
void table_renew(struct fat_table *table);

/* Writes the changed sectors to every copy, and FAT32's free count. */
bool table_flush(struct fat_table *table, struct disk *disk, struct error *err);

/* Entries as stored, for the loader. */
uint32_t table_decode(const uint8_t *bytes, unsigned bits, uint32_t cluster);
void table_encode(uint8_t *bytes, unsigned bits, uint32_t cluster, uint32_t value);
void table_mark_dirty(struct fat_table *table, uint32_t sector);

static inline uint32_t entry_first_sector(unsigned bits, uint32_t cluster)
{
    return (uint32_t)((uint64_t)cluster * bits / 8 / SECTOR_SIZE);
}

/* A FAT12 entry can lie across two sectors. */
static inline uint32_t entry_last_sector(unsigned bits, uint32_t cluster)
{
    return (uint32_t)((((uint64_t)cluster + 1) * bits - 1) / 8 / SECTOR_SIZE);
}
