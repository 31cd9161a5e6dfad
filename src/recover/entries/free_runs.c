#include "recover/entries/free_runs.h"

bool free_runs_list(const struct search *search, number_list *ends, struct error *err)
{
    for (uint32_t cell = search_next_free_cell(search, 0); cell != NO_CELL;
         cell = search_next_free_cell(search, cell)) {
        while (cell_is_free(search, cell))
            cell++;
        if (!vec_push(ends, err, cell))
            return false;
    }
    return true;
}

uint32_t free_runs_count(const struct search *search, const number_list *ends, uint32_t cell)
{
    if (!cell_is_free(search, cell))
        return 0;
    size_t index = partition_point(i, ends->count, ends->items[i] <= cell);
    return ends->items[index] - cell;
}
