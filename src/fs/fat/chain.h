/* A file's clusters as runs, so that a seek is a binary search. */
#pragma once

#include "disk/content.h"
#include "fs/fat/table.h"

static inline uint32_t chain_length(const run_list *chain)
{
    return (uint32_t)runs_length(chain);
}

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
bool runs_append_chain(run_list *runs, const run_list *chain, const struct fat_layout *layout,
                       struct error *err);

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
void chain_store(const run_list *chain, struct fat_table *table, uint32_t from);
