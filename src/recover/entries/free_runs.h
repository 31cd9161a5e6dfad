/* How far the free cells reach from any cell.
 *
 * A folder can hold thousands of entries that each claim most of the card. Counting the free cells
 * anew for each would take quadratic time, so the places where they stop are listed once. The list
 * holds only until the next cell is claimed. */
#pragma once

#include "recover/search.h"

/* For each run of free cells, in order, the first cell after it. ENDS must be empty. */
bool free_runs_list(const struct search *search, number_list *ends, struct error *err);

/* How many cells in a row are free from CELL on, which may be any number. */
uint32_t free_runs_count(const struct search *search, const number_list *ends, uint32_t cell);
