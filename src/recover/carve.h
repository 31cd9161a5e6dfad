/* Carving: finding files that nothing names, by their own structure.
 *
 * Files that lie whole in one run are carved first (carve/whole.c), so that assembly has fewer
 * cells to choose from. When every other step is done, a last pass tries each sector that no file
 * accounts for (carve/carve.c), and then looks under the guesses (carve/beneath.c). A carved file
 * has no recorded size, so its end comes from its structure and from the padding after that. */
#pragma once

#include "recover/search.h"

/* How many bytes one carving step may read, since every false start could walk the whole disk.
 * Honest files need about two passes. */
static inline uint64_t carve_budget(const struct disk *disk)
{
    enum { MOST_PASSES = 8 };
    return MOST_PASSES * disk->sectors * SECTOR_SIZE + 64 * MIB;
}

/* Carves the files in one run that cannot be a film's frames. It runs before clips are assembled.
 */
bool carve_sure_runs(struct search *search, struct error *err);

/* Carves the other files that lie in one run. */
bool carve_whole_runs(struct search *search, struct error *err);

/* Carves what is left in the whole space, broken and unfinished files included. */
bool carve_remainder(struct search *search, struct error *err);

/* Carves the whole files that lie under extents which nothing has checked. */
bool carve_beneath_guesses(struct search *search, struct error *err);

/* Adds the valid file that was FOUND in one run from sector FIRST, and claims its cells. */
bool carve_add_run(struct search *search, uint64_t first, const struct measurement *found,
                   struct error *err);

/* Rounds LENGTH up to whole cells if sector FIRST starts a cell, and otherwise to whole sectors. */
uint64_t carve_round_length(const struct search *search, uint64_t first, uint64_t length);

/* Sets the size of a file without an entry, whose structure ends at LENGTH and whose content
 * reaches to the end of that cell. The bytes between are either padding or a trailer. */
bool carve_end_at_padding(struct recovered *file, const struct format *format, uint64_t length,
                          struct error *err);
