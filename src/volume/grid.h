/* The clusters of a volume: equal parts of its data area, numbered from 2.
 *
 * A file is a chain of clusters. A chain is kept as runs (disk/content.h) that count in clusters,
 * so that a seek is a binary search. */
#pragma once

#include "disk/content.h"

enum { FIRST_CLUSTER = 2 };

/* What a volume may record of a cluster in place of the next one of its chain. */
enum {
    CLUSTER_FREE = 0,
    CLUSTER_UNKNOWN = 0x0FFFFFF6, /* the record is lost, or says only that the cluster is in use */
    CLUSTER_BAD = 0x0FFFFFF7,
    CLUSTER_END = 0x0FFFFFFF,
};

/* A zeroed grid has no clusters. */
struct grid {
    uint64_t data_start;      /* the sector of the first cluster */
    uint32_t cluster_sectors; /* a power of two */
    uint32_t clusters;        /* at most MAX_EXFAT_CLUSTERS, so none is taken for a mark above */
};

/* The number after the last cluster's. */
static inline uint32_t grid_end(struct grid grid)
{
    return grid.clusters + FIRST_CLUSTER;
}

static inline bool grid_has(struct grid grid, uint64_t cluster)
{
    return cluster >= FIRST_CLUSTER && cluster < grid_end(grid);
}

/* At most 32 MB, so multiply it only by a number of 64 bits. */
static inline uint32_t grid_cluster_bytes(struct grid grid)
{
    return grid.cluster_sectors * SECTOR_SIZE;
}

/* Where a cluster starts. */
static inline uint64_t grid_sector(struct grid grid, uint64_t cluster)
{
    return grid.data_start + (cluster - FIRST_CLUSTER) * grid.cluster_sectors;
}

/* The sector after the last cluster. */
static inline uint64_t grid_end_sector(struct grid grid)
{
    return grid_sector(grid, grid_end(grid));
}

/* The cluster that holds a sector, or 0 if none does. */
static inline uint32_t grid_cluster(struct grid grid, uint64_t sector)
{
    if (sector < grid.data_start || sector >= grid_end_sector(grid))
        return 0;
    return (uint32_t)((sector - grid.data_start) / grid.cluster_sectors) + FIRST_CLUSTER;
}

static inline uint32_t chain_length(const run_list *chain)
{
    return (uint32_t)runs_length(chain);
}

/* The chain must be longer than INDEX. */
static inline uint32_t chain_at(const run_list *chain, uint64_t index)
{
    return (uint32_t)runs_at(chain, index, NULL);
}

/* 0 for an empty chain. */
static inline uint32_t chain_last(const run_list *chain)
{
    return chain->count ? (uint32_t)(vec_last(chain)->start + vec_last(chain)->count - 1) : 0;
}

/* Appends the chain's sectors to RUNS. */
bool runs_append_chain(run_list *runs, const run_list *chain, struct grid grid, struct error *err);

/* The first SIZE bytes of a chain, with no disk yet. It borrows the chain. */
struct content chain_content(const run_list *chain, struct grid grid, uint64_t size);

/* Why the walk along a chain ended. */
enum __attribute__((packed)) chain_fault {
    CHAIN_SOUND,
    CHAIN_OVERLONG, /* goes on beyond the file's size, which harms no byte of it */
    CHAIN_SHORT,
    CHAIN_BROKEN, /* leads to a free, bad or impossible cluster */
    CHAIN_UNREADABLE,
    CHAIN_LOOP,
    CHAIN_CROSSED, /* runs into clusters that too many others claim */
};

/* Whether the chain lacks some of the file's clusters. */
static inline bool chain_is_incomplete(enum chain_fault fault)
{
    return fault != CHAIN_SOUND && fault != CHAIN_OVERLONG;
}

/* What follows "its chain" in a sentence. */
const char *chain_fault_text(enum chain_fault fault);
