/* Making a damaged volume consistent. It rewrites freely, so its disk must be a copy. */
#pragma once

#include "fs/fat/volume.h"

/* Writes the folders and FATs to match the nodes, whose chains the caller may have improved. Each
 * change goes to CHANGES, as damage if something is lost by it. The volume is then good only for
 * closing. */
bool fat_repair(struct fat_volume *volume, struct findings *changes, struct error *err);
