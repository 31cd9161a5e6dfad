/* The kinds of evidence that a follower weighs (still_follower.h), apart from decoding. */
#pragma once

#include "formats/still_follower.h"

/* From worst to best, except that MARKS_NONE says nothing. */
enum marks_found {
    MARKS_NONE,
    MARKS_REFUTED, /* One is missing without which the file cannot be valid. */
    MARKS_MISSED,  /* One is missing, but the map may be wrong about it. */
    MARKS_FOUND,
};

/* waypoints.c: checks those that the window's source holds, and moves the follower past them. */
enum marks_found still_check_waypoints(struct still_follower *follower, struct window *window);

/* likeness.c */

/* The first region that ends after OFFSET, or NULL. */
const struct region *still_region_from(const struct still_map *map, uint64_t offset);

/* The cost of a cell whose first USED bytes come at the follower's position, by its likeness to
 * what came before. The follower remembers the cell for the next time. */
float still_weigh_likeness(struct still_follower *follower, const struct still_cell *cell,
                           size_t used, struct window *window);
