/* Everything that a dump holds, as one disk: the logical sectors, and after them the stale ones:
 * the physical blocks that the map leaves out. A recovered file is a list of runs in this space. */
#pragma once

#include "card/card.h"

struct space {
    struct disk disk;
    const struct card *card;
    uint64_t stale_start;
    number_list stale_blocks; /* physical blocks, in order */
};

bool space_open(struct space *space, const struct card *card, struct error *err);
void space_close(struct space *space);

/* The physical block that holds SECTOR, or NO_BLOCK. */
uint32_t space_block(const struct space *space, uint64_t sector);

/* Where a stale block starts. */
uint64_t space_stale_sector(const struct space *space, uint32_t block);
