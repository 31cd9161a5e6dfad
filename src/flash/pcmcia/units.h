/* The PCMCIA flash translation layer ("FTL100"). Each erase unit starts with a header and a table,
 * which has a word for each of its sectors. Only Linux's dialect has been tried. */
#pragma once

#include "flash/flash.h"

enum { UNIT_HEADER_SIZE = 52, TABLE_OWN = 0x30 /* the word of a header's or a table's sector */ };

/* What all the headers of a partition share. */
struct unit_layout {
    uint64_t start; /* in the image */
    uint32_t units, spare_units, unit_sectors;
    uint32_t logical_sectors;
    uint32_t table_offset;
    uint8_t flags;
};

enum unit_state {
    UNIT_IN_USE,
    UNIT_SPARE,
    UNIT_FILLING,    /* a spare that another unit was being copied to */
    UNIT_HEADERLESS, /* its table looks sound, but nothing says whether it is current */
    UNIT_ERASED,
    UNIT_LOST,
};

struct unit {
    enum unit_state state;
    uint32_t number; /* logical */
};

/* False unless HEADER is one. Leaves `start` alone. */
bool unit_header_decode(const uint8_t *header, struct unit_layout *layout);

/* For a layout whose start is that of the first header found: the units before may have lost
 * theirs.
 */
bool find_first_unit(const struct image *image, struct unit_layout *layout, struct error *err);

/* Where the partition would start if the units that its end lacks lay, ruined, before it. */
bool find_earliest_start(const struct image *image, const struct unit_layout *layout,
                         uint64_t *start, struct error *err);

bool unit_examine(const struct image *image, const struct unit_layout *layout, uint32_t index,
                  struct unit *unit, struct error *err);

static inline uint64_t unit_offset(const struct unit_layout *layout, uint32_t index)
{
    return layout->start + (uint64_t)index * layout->unit_sectors * SECTOR_SIZE;
}
