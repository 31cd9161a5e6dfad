/* A list of the files and folders that a volume has at one moment.
 *
 * A command takes one before it changes anything. If it fails and cannot be undone, it takes
 * another from the image, and the two together say what it has changed. A file counts as replaced
 * if its first cluster, size or time differs. */
#pragma once

#include "fs/fat/volume.h"

typedef VEC(struct inventory_item) inventory; /* sorted by path */

bool inventory_take(inventory *items, const struct fat_volume *volume, struct error *err);
void inventory_free(inventory *items);

/* Adds a line for each difference: "added /A.JPG", "removed /DCIM", "replaced /B.JPG". */
bool inventory_compare(const inventory *before, const inventory *after, string_list *lines,
                       struct error *err);
