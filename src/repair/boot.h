/* Repairing the system area of a FAT volume: its boot sector, FAT32's backup and free count, and
 * the unused end of each FAT. These say nothing that the layout and the FAT do not, so a damaged
 * one can be made anew without a guess about any file. */
#pragma once

#include "card/open.h"

/* Writes to DISK, which is the copy, and notes each change in CHANGES. */
bool repair_system_area(const struct opened *opened, struct disk *disk, struct findings *changes,
                        struct error *err);
