/* The file allocation table, which has an entry for each cluster: the next cluster of its chain, or
 * one of the values of volume/grid.h.
 *
 * A volume has up to four copies of it on the disk, and most systems read only the first. There is
 * one in memory, made from the best parts of them (copies.h). Changes are made there, and a flush
 * writes the changed sectors to every copy.
 *
 * While a change is under way, the copies on the disk differ on purpose: the second marks the
 * clusters that are joining or leaving a file. After a crash, that tells our own lost clusters from
 * anyone else's (leftovers.h). */
#pragma once

#include "disk/disk.h"
#include "fs/fat/layout.h"

/* fat_table_get gives an entry of every FAT type with the values of volume/grid.h, or with this
 * one. It is ours, and only in the second copy: see fat_table_announce. */
enum { CLUSTER_PENDING = 1 };

/* Eight values end a chain, and only the lowest and the highest are in common use. This one is
 * therefore free to serve as our signature: see fat_table_sign. */
enum { SIGNED_END = 0x0FFFFFFA };

/* The sectors of the table that a flush must write. FIRST and END bound the bits that are set, and
 * both are 0 if none is. */
struct dirty_sectors {
    uint64_t *bitmap;
    uint32_t first, end;
};

/* Only the second copy shows marks, so it changes at other times than the rest. */
enum dirty_set { DIRTY_IN_OTHERS, DIRTY_IN_SECOND, DIRTY_SETS };

enum { FAT_FIRST_COPY = 0, FAT_SECOND_COPY = 1 };

struct table_entry {
    uint32_t cluster, value;
};

/* What fat_table_set has overwritten during one operation. */
struct table_journal {
    VEC(struct table_entry) entries; /* exactly as stored */
    uint32_t free_count;
    bool is_open;
    bool is_incomplete; /* for lack of memory */
};

struct fat_table {
    const struct fat_layout *layout;
    uint32_t sectors;    /* those that the clusters need */
    uint8_t *bytes;      /* as the disk stores them */
    enum health *health; /* of each sector as chosen */
    uint32_t free_count;

    uint32_t damaged_sectors;          /* in any copy: unreadable, or garbage */
    uint32_t lost_sectors;             /* in every copy */
    uint32_t differing_sectors;        /* between copies that both make sense */
    struct fat_copies *copies;         /* while the volume opens, and only if they differ */
    VEC(struct table_entry) leftovers; /* what to write to clear up after our own crash */

    /* The clusters of files whose links had to be taken from the second copy, or NULL. */
    uint64_t *borrowed;

    struct dirty_sectors dirty[DIRTY_SETS];
    VEC(struct table_entry) pending; /* the marks of the change under way */
    uint32_t signed_end;             /* the cluster that fat_table_sign chose, or 0 */
    bool needs_barrier;              /* between the copies, at the next flush */
    struct table_journal journal;
};

/* LAYOUT must outlive the table, which needs closing even on failure. */
bool fat_table_load(struct fat_table *table, struct disk *disk, const struct fat_layout *layout,
                    struct error *err);
void fat_table_close(struct fat_table *table);

/* CLUSTER_UNKNOWN if the entry's sector is lost in every copy. */
uint32_t fat_table_get(const struct fat_table *table, uint32_t cluster);
void fat_table_set(struct fat_table *table, uint32_t cluster, uint32_t value);

/* The same, but the entry is written to every copy even if the table has that value already. */
void fat_table_rewrite(struct fat_table *table, uint32_t cluster, uint32_t value);

/* Whether the entry rests on a doubtful sector. */
bool fat_table_is_doubtful(const struct fat_table *table, uint32_t cluster);

/* Makes every lost entry free and every sector dirty, so that a flush writes a sound table. */
void fat_table_renew(struct fat_table *table);

/* Says that a cluster is about to join or leave a file. Until fat_table_conclude, the second copy
 * shows it as pending, which no other system reads or writes. So after a crash, a lost cluster of
 * ours can be told from one that holds someone's lost file. */
bool fat_table_announce(struct fat_table *table, uint32_t cluster, struct error *err);

/* Comes after new clusters have been linked, which end with LAST. The first copy must never show
 * them with no proof that they are ours, so the marks in the second need a barrier. That is spared
 * if they are one run, and the first copy changes in one sector: until fat_table_conclude, the run
 * then ends with SIGNED_END there, which arrives in the same write. */
void fat_table_sign(struct fat_table *table, uint32_t last, bool is_one_run);

/* Ends the change: the next flush takes its marks and its signed end off the disk. */
void fat_table_conclude(struct fat_table *table);

/* Calls disk_foresee for what fat_table_conclude will change. */
bool fat_table_foresee_conclusion(const struct fat_table *table, struct disk *disk,
                                  struct error *err);

/* Writes the changed sectors to every copy that is in use, and FAT32's free count. */
bool fat_table_flush(struct fat_table *table, struct disk *disk, struct error *err);

/* The same, but it leaves the second copy alone. The caller must have flushed a mark for each entry
 * that it has changed since, so that the second copy would not show the change anyway. */
bool fat_table_flush_under_marks(struct fat_table *table, struct disk *disk, struct error *err);

/* Starting needs a table with nothing to flush and nothing pending. Reverting brings it back to
 * that state, in memory only, and fails if the journal is incomplete. */
void fat_table_start_journal(struct fat_table *table);
void fat_table_drop_journal(struct fat_table *table);
bool fat_table_revert(struct fat_table *table);

/* These work on any copy's bytes. Decoding gives CLUSTER_END for each value that ends a chain. */
uint32_t fat_table_decode(const uint8_t *bytes, unsigned bits, uint32_t cluster);
void fat_table_encode(uint8_t *bytes, unsigned bits, uint32_t cluster, uint32_t value);
bool fat_table_is_signed(const uint8_t *bytes, unsigned bits, uint32_t cluster);

/* The sector of the table in which a cluster's entry begins. */
static inline uint32_t link_first_sector(unsigned bits, uint32_t cluster)
{
    return (uint32_t)((uint64_t)cluster * bits / 8 / SECTOR_SIZE);
}

/* A FAT12 entry can lie across two sectors. */
static inline uint32_t link_last_sector(unsigned bits, uint32_t cluster)
{
    return (uint32_t)((((uint64_t)cluster + 1) * bits - 1) / 8 / SECTOR_SIZE);
}

static inline bool link_is_split(unsigned bits, uint32_t cluster)
{
    return link_first_sector(bits, cluster) != link_last_sector(bits, cluster);
}

/* Whether VALUE, as the entry of CLUSTER, leads on or ends a chain. */
static inline bool fat_is_link(const struct fat_layout *layout, uint32_t cluster, uint32_t value)
{
    return value == CLUSTER_END || (fat_cluster_is_valid(layout, value) && value != cluster);
}
