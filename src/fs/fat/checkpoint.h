/* A state of a volume to go back to, so that a command of many operations can fail as a whole.
 *
 * Going back restores the FAT, the folders, and the files that were removed or replaced. It does
 * not restore what lay in clusters that were free. */
#pragma once

#include "fs/fat/volume.h"

/* It must not move. */
struct fat_checkpoint {
    struct undo_log log;
    struct fat_volume *volume;
    uint64_t *taken; /* the clusters that were not free */
};

/* For a volume that is open for writing and has nothing to commit. */
bool checkpoint_set(struct fat_checkpoint *checkpoint, struct fat_volume *volume,
                    struct error *err);

/* Changes the disk alone, so the volume allows no more changes, whether or not this succeeds. */
bool checkpoint_go_back(struct fat_checkpoint *checkpoint, struct error *err);

void checkpoint_close(struct fat_checkpoint *checkpoint);
