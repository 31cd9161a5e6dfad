/* For repair.c. */
#pragma once

#include "card/open.h"

/* DISK is the copy. */
bool repair_system_area(const struct opened *opened, struct disk *disk, struct findings *changes,
                        struct error *err);
