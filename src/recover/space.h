/* Everything that a dump holds, as one disk.
 *
 * The card's logical sectors come first. After them come the stale blocks, which are the physical
 * blocks that the map leaves out. A recovered file is a list of runs in this space, so it is read
 * in the same way wherever its pieces lie. For a plain image, the space is just the card's disk. */
#pragma once

#include "card/card.h"

struct space {
    struct disk disk;
    const struct card *card;
    uint64_t stale_start;     /* the sector of the first stale block */
    number_list stale_blocks; /* physical blocks, in order */
};

bool space_open(struct space *space, const struct card *card, struct error *err);
void space_close(struct space *space);

/* The physical block that holds SECTOR, or NO_BLOCK. */
uint32_t space_block(const struct space *space, uint64_t sector);

/* Where a stale block starts. */
uint64_t space_stale_sector(const struct space *space, uint32_t block);
