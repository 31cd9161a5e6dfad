/* Copying a payload into an existing volume. */
#pragma once

#include "create/payload.h"
#include "fs/fat/volume.h"

/* Checks every name and every clash first, and lists them in OFFENDERS. Each file then appears
 * whole or not at all, and one that it replaces stays until that moment. No file is replaced before
 * all have been copied, unless its room is needed. */
bool put_payload(struct fat_volume *volume, struct fat_node *folder, const struct payload *payload,
                 bool replace, string_list *offenders, struct error *err);
