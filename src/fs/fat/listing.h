/* Reading a folder's slots as named entries.
 *
 * The caller feeds the slots in order. The listing gathers the pieces of a long name until the
 * short entry follows, checks that they belong to it, and then reports the entry with its name.
 * Deleted entries are reported too, with as much of their names as deletion has left. */
#pragma once

#include "fs/fat/entry.h"

struct listing {
    const struct charset *charset; /* required */
    unsigned bits;                 /* required: the FAT's type */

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

/* Forgets the pieces so far. It is for a gap in the slots, across which no name goes on. */
static inline void listing_restart(struct listing *listing)
{
    listing->piece_count = 0;
}

static inline void listing_close(struct listing *listing)
{
    free(listing->name.items);
}
