/* Making a damaged volume consistent.
 *
 * Opening has already made a tree of nodes from whatever could be read. Repairing makes the disk
 * agree with that tree: each cluster goes to the one node with the best claim on it, sizes are cut
 * to the chains, lost clusters are freed, and damaged sectors of folders are written afresh. It
 * rewrites freely and in no safe order, so the volume's disk must be a copy. */
#pragma once

#include "fs/fat/volume.h"

/* Writes the folders and FATs to match the nodes, whose chains the caller may have improved. Each
 * change goes to CHANGES, as damage if something is lost by it. The volume is then good only for
 * closing. */
bool fat_repair(struct fat_volume *volume, struct findings *changes, struct error *err);
