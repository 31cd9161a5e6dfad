/* A file's clusters as runs, so that a seek is a binary search. */
#ifndef SSMFS_FAT_CHAIN_H
#define SSMFS_FAT_CHAIN_H

#include "fat/table.h"

struct extent {
    uint32_t index; /* of its first cluster within the file */
    uint32_t cluster, count;
};

typedef VEC(struct extent) extent_list;

static inline uint32_t chain_length(const extent_list *chain)
{
    return chain->count ? vec_last(chain)->index + vec_last(chain)->count : 0;
}

/* 0 for an empty chain. */
static inline uint32_t chain_last(const extent_list *chain)
{
    return chain->count ? vec_last(chain)->cluster + vec_last(chain)->count - 1 : 0;
}

bool chain_append(extent_list *chain, uint32_t cluster, struct error *err);
void chain_cut(extent_list *chain, uint32_t length);

/* The cluster at INDEX, and how many follow it without a gap, itself included. */
uint32_t chain_at(const extent_list *chain, uint32_t index, uint32_t *run);

/* The sector that holds sector INDEX of the file, and the length of the run from there. */
uint64_t chain_sector(const extent_list *chain, const struct fat_layout *layout, uint64_t index,
                      uint64_t *run);

enum __attribute__((packed)) chain_fault {
    CHAIN_SOUND,
    CHAIN_OVERLONG, /* goes on beyond the file's size, which harms no byte of it */
    CHAIN_SHORT,
    CHAIN_BROKEN, /* leads to a free, bad or impossible cluster */
    CHAIN_UNREADABLE,
    CHAIN_LOOP,
    CHAIN_CROSSED, /* runs into clusters that too many others claim */
};

const char *chain_fault_text(enum chain_fault fault);

/* Follows the table from FIRST for at most LIMIT clusters. Gives how many different clusters there
 * are, and why the walk ended: CHAIN_SOUND for an end mark, CHAIN_OVERLONG for the limit. */
uint32_t chain_measure(const struct fat_table *table, uint32_t first, uint32_t limit,
                       enum chain_fault *fault);

/* Links the clusters from index FROM on in the table, and ends the chain. */
void chain_store(const extent_list *chain, struct fat_table *table, uint32_t from);

#endif
