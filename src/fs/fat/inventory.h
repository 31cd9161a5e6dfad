/* What files and folders a volume has at one moment, to be compared with another moment. */
#pragma once

#include "fs/fat/volume.h"

typedef VEC(struct inventory_item) inventory; /* sorted by path */

bool inventory_take(inventory *items, const struct fat_volume *volume, struct error *err);
void inventory_free(inventory *items);

/* Adds a line for each difference: "added /A.JPG", "removed /DCIM", "replaced /B.JPG". */
bool inventory_compare(const inventory *before, const inventory *after, string_list *lines,
                       struct error *err);
