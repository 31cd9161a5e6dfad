#include "volume/grid.h"

bool runs_append_chain(run_list *runs, const run_list *chain, struct grid grid, struct error *err)
{
    vec_each (run, chain)
        if (!runs_append(runs, grid_sector(grid, run->start), run->count * grid.cluster_sectors,
                         err))
            return false;
    return true;
}

/* The origin is where a cluster 0 would lie. That may be before the disk, which is harmless, since
 * the sum that gives a real cluster's sector wraps back. */
struct content chain_content(const run_list *chain, struct grid grid, uint64_t size)
{
    return (struct content){.runs = *chain,
                            .size = size,
                            .origin = grid_sector(grid, 0),
                            .step_shift = (unsigned)__builtin_ctz(grid.cluster_sectors)};
}

const char *chain_fault_text(enum chain_fault fault)
{
    static const char *const texts[] = {
        [CHAIN_SOUND] = "is sound",
        [CHAIN_OVERLONG] = "goes on beyond the end",
        [CHAIN_SHORT] = "ends too early",
        [CHAIN_BROKEN] = "leads to a free or impossible cluster",
        [CHAIN_UNREADABLE] = "runs through an unreadable part of the FAT",
        [CHAIN_LOOP] = "runs in a loop",
        [CHAIN_CROSSED] = "is cross-linked with another",
    };
    return texts[fault];
}
