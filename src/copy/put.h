/* Copying files and folders of the host into an existing volume.
 *
 * Every name and every clash is checked first. A file's content is then written with no name, and
 * gets its name only when it is whole, so a file that it replaces stays until that moment. No file
 * is replaced before all have been copied, unless its room is needed. */
#pragma once

#include "create/payload.h"
#include "fs/fat/volume.h"

/* If any item is refused, nothing is copied, and OFFENDERS gets a line for each. After any other
 * failure some may have been copied, which the caller can undo with fs/fat/checkpoint.h. */
bool put_payload(struct fat_volume *volume, struct fat_node *folder, const struct payload *payload,
                 bool replace, string_list *offenders, struct error *err);
