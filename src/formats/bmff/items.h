/* The items of a HEIF file (ISO/IEC 23008-12).
 *
 * An item is a picture, a tile of one, or metadata such as Exif. The box "meta" has one table that
 * gives each item's type ("iinf"), and one that lists the extents which hold its bytes ("iloc"). */
#pragma once

#include "formats/bmff/box.h"

struct item {
    uint32_t id;
    uint8_t type[TAG_SIZE]; /* Zeros if it has none, or if the item is encrypted. */

    /* Where its bytes lie. They are equal unless the bytes lie in this file, in one piece. */
    uint64_t start, end;
};

struct items {
    VEC(struct item) list;
    uint64_t end; /* Of the last extent of any item. */

    /* How many bytes give the length of a NAL unit, or 0 if the pictures differ in that. */
    unsigned nal_length_size;
};

/* Fills ITEMS, which must be zeroed, from the box META. False if its tables are broken. */
bool items_read(struct window *window, struct box meta, struct items *items);

/* The property with this TAG that the box META gives to the item ID, or no box. */
struct box items_find_property(struct window *window, struct box meta, uint32_t id,
                               const char *tag);

static inline void items_free(struct items *items)
{
    free(items->list.items);
}
