#include "base/bounds.h"
#include "recover/stills.h"
#include "recover/stills/entrant.h"

/* Each step of --effort allows this much work, and so many passes over the cells besides. */
#define WORK_PER_EFFORT GIB
enum { PASSES_PER_EFFORT = 2 };

/* A smaller cell has too few bytes for their frequencies to tell anything. */
enum { SMALLEST_CELL = 2048 };

static void untangling_close(struct untangling *untangling)
{
    vec_each (entrant, &untangling->entrants)
        free(entrant->layout.runs.items);
    free(untangling->entrants.items);
    free(untangling->closed);
}

bool untangle_stills(struct search *search, struct error *err)
{
    uint32_t effort = search->recovery->options.effort;
    if (!effort || search->shuffled || cell_bytes(search) < SMALLEST_CELL)
        return true;

    uint64_t bytes = (uint64_t)search->cells * cell_bytes(search);
    AUTO(untangling_close)
    struct untangling untangling = {
        .search = search, .work_left = effort * (WORK_PER_EFFORT + PASSES_PER_EFFORT * bytes)};
    if (!untangling_list_entrants(&untangling, err))
        return false;
    if (!untangling.entrants.count)
        return true;
    return untangling_sweep(&untangling, err) && untangling_check_tiles(&untangling, err) &&
           untangling_record_results(&untangling, err);
}
