#include "flash/pcmcia/units.h"

#include "base/bounds.h"

enum {
    HEADER_SPARE_UNITS = 15,
    HEADER_UNIT_NUMBER = 20,
    HEADER_SECTOR_SHIFT = 22,
    HEADER_UNIT_SHIFT = 23,
    HEADER_UNITS = 26,
    HEADER_LOGICAL_SIZE = 28,
    HEADER_FLAGS = 38,
    HEADER_TABLE_OFFSET = 48,
};
enum { NUMBER_OF_SPARE = 0xFFFF, NUMBER_WHILE_FILLING = 0x7FFF };
enum { SMALLEST_UNIT_SHIFT = 12, LARGEST_UNIT_SHIFT = 24, MOST_HEADERLESS_FIRST = 4 };

/* Writers disagree on the length byte between the two tuples, so that is not looked at. */
bool unit_header_decode(const uint8_t *header, struct unit_layout *layout)
{
    unsigned shift = header[HEADER_UNIT_SHIFT];
    if (memcmp(header + 2, "CIS", 3) != 0 || memcmp(header + 8, "FTL100", 6) != 0)
        return false;
    if (header[HEADER_SECTOR_SHIFT] != 9 || shift < SMALLEST_UNIT_SHIFT ||
        shift > LARGEST_UNIT_SHIFT)
        return false;
    layout->units = get_le16(header + HEADER_UNITS);
    layout->spare_units = header[HEADER_SPARE_UNITS];
    layout->unit_sectors = (1U << shift) / SECTOR_SIZE;
    layout->logical_sectors = get_le32(header + HEADER_LOGICAL_SIZE) / SECTOR_SIZE;
    layout->table_offset = get_le32(header + HEADER_TABLE_OFFSET);
    layout->flags = header[HEADER_FLAGS];
    uint64_t size = (uint64_t)layout->units << shift;
    return size <= MAX_SEARCHED_BYTES && layout->logical_sectors &&
           layout->logical_sectors <= size / SECTOR_SIZE &&
           layout->table_offset <= (1U << shift) - 4 * layout->unit_sectors;
}

bool unit_examine(const struct image *image, const struct unit_layout *layout, uint32_t index,
                  struct unit *unit, struct error *err)
{
    AUTO_FREE span_list unread = {0};
    uint8_t header[UNIT_HEADER_SIZE], word[4];
    uint64_t offset = unit_offset(layout, index);
    struct unit_layout own;
    if (!image_read_moved(image, offset, 0, header, sizeof header, &unread, err) ||
        !image_read_moved(image, offset + layout->table_offset, 0, word, sizeof word, &unread, err))
        return false;
    unit->number = get_le16(header + HEADER_UNIT_NUMBER);
    if (unread.count)
        unit->state = UNIT_LOST;
    else if (is_filled(header, sizeof header, 0xFF) && is_filled(word, sizeof word, 0xFF))
        unit->state = UNIT_ERASED;
    else if (!unit_header_decode(header, &own) || own.unit_sectors != layout->unit_sectors)
        unit->state = get_le32(word) == TABLE_OWN ? UNIT_HEADERLESS : UNIT_LOST;
    else if (unit->number == NUMBER_OF_SPARE)
        unit->state = UNIT_SPARE;
    else
        unit->state = unit->number == NUMBER_WHILE_FILLING ? UNIT_FILLING : UNIT_IN_USE;
    return true;
}

/* The partition starts a unit earlier for each at its supposed end that is none of its own. */
bool find_first_unit(const struct image *image, struct unit_layout *layout, struct error *err)
{
    uint64_t unit_bytes = (uint64_t)layout->unit_sectors * SECTOR_SIZE;
    for (unsigned moved = 0; moved < MOST_HEADERLESS_FIRST && layout->start >= unit_bytes;
         moved++) {
        struct unit_layout earlier = *layout;
        struct unit last, before;
        earlier.start -= unit_bytes;
        if (!unit_examine(image, layout, layout->units - 1, &last, err) ||
            !unit_examine(image, &earlier, 0, &before, err))
            return false;
        bool ends_with_image =
            unit_offset(layout, layout->units) - image->size <= MOST_HEADERLESS_FIRST * unit_bytes;
        bool overhangs = ends_with_image && unit_offset(layout, layout->units) > image->size;
        if (last.state < UNIT_ERASED || (before.state != UNIT_HEADERLESS && !overhangs))
            break;
        *layout = earlier;
    }
    return true;
}

bool find_earliest_start(const struct image *image, const struct unit_layout *layout,
                         uint64_t *start, struct error *err)
{
    uint64_t unit_bytes = (uint64_t)layout->unit_sectors * SECTOR_SIZE;
    *start = layout->start;
    for (uint32_t moved = 0; moved < MIN(MOST_HEADERLESS_FIRST, layout->units); moved++) {
        struct unit last;
        if (!unit_examine(image, layout, layout->units - 1 - moved, &last, err))
            return false;
        if (last.state < UNIT_ERASED || *start < unit_bytes)
            break;
        *start -= unit_bytes;
    }
    return true;
}
