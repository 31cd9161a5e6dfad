/* The simplest explanation stands until the content disproves it.
 *
 * For a file that has lost its chain, that explanation is its entry and one free run: the file lies
 * from the entry's start for the entry's size. The searches in between may try whatever they like,
 * but what they find must then beat the run, or the file gets the run back. So more effort cannot
 * cost a file that lies in one piece.
 *
 * The run falls only if a file with better evidence has some of its cells, or if the content bears
 * out another extent (entries/contest.h). That we cannot validate a file, that bytes follow its
 * end, or that it is not what its name says, does not fell it. A run that stands is still a guess:
 * it raises no verdict, and hides nothing that is whole beneath it (carve.h).
 *
 * Where the file system still knows a trace's clusters, they take the place of the run. */
#pragma once

#include "recover/search.h"

/* Notes the traces whose runs the volume's own tables leave free. It precedes every inference. */
bool simple_note_runs(struct search *search, struct error *err);

/* Gives each of those files its run back, unless that has fallen. It follows every inference. */
bool simple_uphold_runs(struct search *search, struct error *err);
