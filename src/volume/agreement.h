/* How well one reading of a card hangs together.
 *
 * A card can often be read in several ways: with one or another copy of a flash block, or under one
 * or another guess at a lost layout. The right reading is the one under which the fewest things are
 * inconsistent, and the most files begin as their names promise. */
#pragma once

#include "volume/volume.h"

struct agreement {
    uint64_t faults;

    /* A file whose chain fits its size gives one, and one more if its last sector is padded from
     * that size on. A file that begins as its name promises gives two, as does a proven folder. */
    uint64_t confirmations;

    /* The number of those that show where the clusters lie, which a chain alone does not. */
    uint64_t anchors;

    /* These tell the later of two readings. */
    uint64_t newest; /* the rank of the latest time of any entry */
    uint64_t slots_used, slots_deleted;
};

/* Reads the first and last sectors of a sample of the files. */
bool measure_agreement(const struct volume *volume, struct agreement *agreement, struct error *err);
