/* Turns a folder's slots, fed in order, into named entries, deleted ones included. */
#pragma once

#include "fs/fat/entry.h"

struct listing {
    const struct charset *charset;
    unsigned bits;
    uint8_t pieces[MAX_LONG_SLOTS][SLOT_SIZE]; /* of a long name that awaits its short entry */
    uint32_t piece_count;

    /* The entry that listing_feed last reported. */
    struct fat_entry entry;
    bool deleted;
    uint32_t slots; /* with its long name */
    struct text name;
};

/* True when SLOT completes an entry: a file, folder or label, but not "." or "..". */
bool listing_feed(struct listing *listing, const uint8_t *slot);

/* For a gap in the slots. */
static inline void listing_restart(struct listing *listing)
{
    listing->piece_count = 0;
}

static inline void listing_close(struct listing *listing)
{
    free(listing->name.items);
}
