/* The weakest evidence that a follower weighs (still_follower.h), which likeness.c measures. */
#pragma once

#include "formats/still_follower.h"

/* The first region that ends after OFFSET, or NULL. */
const struct region *still_region_from(const struct still_map *map, uint64_t offset);

/* The cost of a cell whose first USED bytes come at the follower's position, by its likeness to
 * what came before. The follower remembers the cell for the next time. */
float still_weigh_likeness(struct still_follower *follower, const struct still_cell *cell,
                           size_t used, struct window *window);
