/* Following chains through exFAT's FAT.
 *
 * Unlike FAT32's, this table does not say which clusters are free, and it says nothing of a file
 * that lies in one run. So most of it is meaningless or stale, and on a large volume it can take a
 * gigabyte. It is therefore never loaded, but read a page at a time where a chain leads. */
#pragma once

#include "fs/exfat/entry_set.h"
#include "fs/exfat/layout.h"

enum { TABLE_PAGE_SECTORS = 8 };

/* How often chains may cover the whole volume between them. Sound ones do so at most once. */
enum { EXFAT_MOST_CLAIMS = 4 };

/* For one thread. Set the first two members, and leave the rest zero. */
struct exfat_table {
    struct disk *disk;
    const struct exfat_layout *layout;

    bool has_page;
    uint64_t page;
    uint8_t bytes[TABLE_PAGE_SECTORS * SECTOR_SIZE];
    enum health health[TABLE_PAGE_SECTORS];

    uint64_t *visited; /* the clusters of the chain that is being followed */
    uint64_t followed; /* links in all chains, which cross-links could otherwise square */
};

void exfat_table_close(struct exfat_table *table);

struct exfat_link {
    uint32_t next;    /* a cluster on the grid, or one of the values of grid.h */
    bool is_doubtful; /* its sector is */
};

bool exfat_table_read(struct exfat_table *table, uint32_t cluster, struct exfat_link *link,
                      struct error *err);

/* Fills CHAIN, which comes empty, with the clusters of ALLOCATION as far as they can be followed.
 * It sets the `fault` of DAMAGE, and may set `doubtful`. */
bool exfat_table_follow(struct exfat_table *table, struct exfat_allocation allocation,
                        run_list *chain, struct node_damage *damage, struct error *err);
