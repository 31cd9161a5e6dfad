/* A disk whose writes stay in memory, above one that is only read. New and repaired cards are
 * composed on one before any output exists. */
#pragma once

#include "disk/disk.h"

struct overlay {
    struct disk disk;
    struct disk *below;
    const uint8_t ***leaves; /* a two-level table of the written sectors */
};

/* SECTORS may be more than BELOW has. The rest are then missing until they are written. */
bool overlay_open(struct overlay *overlay, struct disk *below, uint64_t sectors, struct error *err);
void overlay_close(struct overlay *overlay);

/* Whether any of these sectors has been written. */
bool overlay_holds(const struct overlay *overlay, uint64_t first, uint64_t count);
