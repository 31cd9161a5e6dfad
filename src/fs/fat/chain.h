/* Following a chain through the table, and linking one there.
 *
 * The table has one entry for each cluster, which names the next cluster of the same file or marks
 * its end. In memory a chain is kept as runs instead (volume/grid.h). On a damaged card the entries
 * may lead in a loop or to nowhere, so a chain is measured before it is used. */
#pragma once

#include "fs/fat/table.h"

/* Follows the table from FIRST for at most LIMIT clusters. Gives how many different clusters there
 * are, and why the walk ended: CHAIN_SOUND for an end mark, CHAIN_OVERLONG for the limit. */
uint32_t fat_chain_measure(const struct fat_table *table, uint32_t first, uint32_t limit,
                           enum chain_fault *fault);

/* Links the clusters from index FROM on in the table, and ends the chain. */
void fat_chain_store(const run_list *chain, struct fat_table *table, uint32_t from);
