/* The sectors that a partition table leaves to one volume.
 *
 * A boot sector says how long its volume is, and a table says how long the partition is. Either can
 * be wrong, and partitions can overlap. So a volume has two ends: that of its partition, beyond
 * which nothing is written, and the limit at which something else begins, beyond which what is read
 * may be someone else's. Between the two lie sectors that nothing claims.
 *
 *     | table |     partition 1     |  unclaimed  |  partition 2  |
 *             first                 end           limit
 *
 * The table's own sectors count as someone else's: the MBR, each table in the chain of an extended
 * partition, and both copies of a GPT. */
#pragma once

#include "disk/guard.h"
#include "disk/partition.h"

#define NO_LIMIT UINT64_MAX

struct room {
    struct partition partition; /* the volume's entry; its number is 0 if there is none */
    bool is_listed;             /* that entry starts exactly where the volume does */
    uint64_t first;             /* nothing else claims the sectors from here to the volume */
    uint64_t end, limit;        /* each may be NO_LIMIT */
    uint32_t neighbour;         /* the partition that begins at the limit; 0 for a table's sector */
    bool is_enclosed;           /* something else claims even the volume's first sector */
    uint32_t encloser;          /* which, numbered like the neighbour */
};

/* For a volume that claims these sectors. One at sector 0 is in no partition, and has no bounds. */
struct room room_find(const struct partition_table *table, struct sector_range volume);

/* The first sector that is not the volume's alone. */
static inline uint64_t room_own_end(const struct room *room)
{
    return room->is_enclosed ? room->first : MIN(room->end, room->limit);
}

/* Adds to ZONES a read-only one for all from there on. Allocation then avoids those sectors, and a
 * guard refuses to write them. */
void room_add_zone(const struct room *room, struct protection_zones *zones);

/* "partition 2", or for 0, "the partition table's own sectors". */
struct claimant_text {
    char text[40];
};
struct claimant_text claimant_text(uint32_t number);

/* A disk for repairing a volume, which may use the unclaimed sectors too. A write that would change
 * someone else's sector fails, and one that would leave its bytes the same is not made. */
struct confined {
    struct disk disk;
    struct disk *below;
    const struct room *room;
};

void confined_init(struct confined *confined, struct disk *below, const struct room *room);
