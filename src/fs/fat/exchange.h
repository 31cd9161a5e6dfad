/* Exchanging the names of two files or folders, so that a crash loses neither.
 *
 * Both names stay in their slots, and the rest of the two entries trades places. If the entries lie
 * in one sector, one write does that. Otherwise one entry must be overwritten before the other, so
 * a copy of it first goes into a spare entry. Call the two nodes the leader and the follower:
 *
 *   1. The leader's entry gets the mark of a rename's old name.
 *   2. The follower is copied into a spare entry in the leader's folder, which has that mark too.
 *   3. The leader is written under the follower's name.
 *   4. The ".." entries of folders are corrected.
 *   5. The follower is written under the leader's name.
 *   6. The spare entry is deleted.
 *
 * Before step 3 and after step 5, the spare entry is just an old name of the follower, which is
 * hidden and later deleted like any other. In between, it alone leads to the follower. Its name,
 * such as ~SWP001A.000, holds the number of the leader's slot, so that opening the volume can show
 * the exchange as complete. Any other system shows the follower under that name. */
#pragma once

#include "fs/fat/volume.h"

/* Called while the volume opens, for each marked entry, once all old names are known. If NODE is a
 * spare entry, this finishes its exchange in memory. fat_tidy then writes that to the disk. */
void exchange_settle_spare(struct fat_volume *volume, struct fat_node *node);
