/* The steps for files that a folder or an allocation table still knows of.
 *
 * "Collecting" adds files to the recovery. A live file comes with its chain, but a trace (a deleted
 * or orphaned entry) often has only a start and a size. "Settling" then finds such a file's extent,
 * and records on what basis. The steps are listed in the order in which they run, and all but the
 * last need a search with a volume. */
#pragma once

#include "recover/search.h"

/* Claims the cells that the main volume's files lie in, before another volume is searched. */
void entries_claim_main_volume(struct search *search);

/* Claims the cells of the volume's live files and folders, as collecting them does too. */
void entries_claim_owned(struct search *search);

/* Adds the files that the folders list, and claims their clusters. */
bool entries_collect_live(struct search *search, struct error *err);

/* Fills in the search's `lost_chains`. */
bool lost_chains_list(struct search *search, struct error *err);

/* Adds the traces that the file system finds, all unsettled. */
bool entries_collect_traces(struct search *search, struct error *err);

/* Settles the traces whose clusters the file system still knows, if they still have their starts.
 */
bool entries_settle_known_extents(struct search *search, struct error *err);

/* Settles the files that a lost chain, their content or their padding bears out. Others get only
 * their start, if that looks like theirs. */
bool entries_settle_sure_extents(struct search *search, struct error *err);

/* Finds the recordings that go on beyond what their entries say, or that have no entry yet. */
bool entries_collect_unfinished(struct search *search, struct error *err);

/* Makes orphans of the lost chains that cannot be part of an unsettled file. */
bool lost_chains_collect_whole(struct search *search, struct error *err);

/* Adds what the stale blocks of a dump still yield. */
bool entries_collect_stale(struct search *search, struct error *err);

/* Lets the entries that are left take starts which do not look like theirs. */
bool entries_take_late_starts(struct search *search, struct error *err);

/* Gives a file that was found by its content to the entry that has just its start and its length,
 * if that entry has nothing as good. Carved files that only repeat a named one are removed. */
bool entries_name_by_extent(struct search *search, struct error *err);

/* Gives the other traces whose clusters are known those of them that are still free. */
bool entries_settle_headless_extents(struct search *search, struct error *err);

/* Guesses the extent of every file that is still unsettled. */
bool entries_settle_other_extents(struct search *search, struct error *err);

/* Makes orphans of all the lost chains that are still free. */
bool lost_chains_collect_others(struct search *search, struct error *err);

/* Makes orphans of the allocated clusters of exFAT that no file has got. It claims every guess. */
bool lost_runs_collect(struct search *search, struct error *err);

/* Blanks the end of each file that is not recorded as written, and offers what lies there too. */
bool entries_split_unwritten(struct search *search, struct error *err);

/* Names the carved files of a dump without spares, by the sizes in its scattered folders. */
bool entries_name_from_loose_folders(struct search *search, struct error *err);

/* The rest serves those steps, and assembly. */

/* Completes a file from a lost chain of just the length that it lacks, if there is one. */
bool lost_chains_complete_file(struct search *search, struct recovered *file, struct error *err);

/* Whether the bytes in CELL stop just where the file's last would, with padding after them. */
bool entry_ends_with_padding(const struct search *search, const struct recovered *file,
                             uint32_t cell, bool *yes, struct error *err);

/* Whether the end mark of its extension's format lies where the file would end in one run. */
bool entry_ends_in_place(const struct search *search, const struct recovered *file, bool *yes,
                         struct error *err);

/* Whether what was FOUND at the start of CONTENT, the extent that the file has or might get, may be
 * a later and shorter file instead of this one with a trailer. */
bool entry_may_hold_later_file(const struct search *search, const struct recovered *file,
                               const struct content *content, const struct measurement *found,
                               bool *yes, struct error *err);

/* Removes the carved files that are only the start of a named one, or a worse guess at it, and
 * notes those that may be parts of its trailer. */
bool entries_drop_repeats(struct search *search, struct error *err);

/* For sorting pointers to files: deleted ones last, and otherwise the later before the earlier. */
int recovered_newest_first(const void *left, const void *right);
