/* The steps for files that were written in turns, or otherwise lie in pieces in ascending order.
 *
 * A card gives out its clusters in order. So the pieces of a file follow each other, and what lies
 * between them is mostly the pieces of the files that were open at the same time. Both steps build
 * on that, and read only the free cells from a file's start on. What they cannot complete is left
 * to the general search of assemble.h. docs/clips.md has the method. */
#pragma once

#include "recover/search.h"

/* For formats in which every cell shows what it continues. assemble/sweep.h explains it. */
bool sweep_streams(struct search *search, struct error *err);

/* For formats with waypoints. assemble/tracing.h explains it. */
bool trace_by_waypoints(struct search *search, struct error *err);
