/* Making the partition table and the volume agree, as a part of a repair.
 *
 * Either may be the wrong one: the table may have lost the volume, or the volume may claim more
 * than its partition. In a table that can be read, only the volume's own entry is ever changed: the
 * other entries, the boot code and the disk's signature stay. */
#pragma once

#include "card/open.h"

/* Lists the volume in the table of COPY, or fails if that would cost another partition. */
bool repair_partition_table(const struct opened *opened, struct disk *copy,
                            struct findings *changes, struct error *err);

/* Comes after the FAT's repair. Shortens a volume that still claims more than its room, if nothing
 * is lost by that, and otherwise reports it as damage. */
bool fit_volume_to_room(const struct opened *opened, struct disk *copy, struct findings *changes,
                        struct error *err);
