/* Fields of a still whose offsets are known beforehand, and which chance would hardly give. One
 * that straddles two cells is checked with the second. */
#include "formats/bmff/box.h"
#include "formats/still_follower.h"

/* The header of a NAL unit of HEVC has a forbidden bit, a type, a layer, and a temporal level that
 * counts from 1. */
enum { NAL_HEADER_SIZE = 2, FORBIDDEN_BIT = 0x80, TEMPORAL_MASK = 7 };

/* A chunk of RIFF has its tag first. One of PNG has its length first, and a checksum at its end. */
enum { HEAD_SIZE = 8, LONG_HEAD_SIZE = 16, CHECKSUM_SIZE = 4 };

/* The header of an OBU of AV1 has a forbidden bit, a type, two flags and a reserved bit. */
enum { OBU_FIXED_BITS = 0x83, OBU_HAS_SIZE = 0x02, OBU_TYPE_SHIFT = 3 };
enum { OBU_SEQUENCE_HEADER = 1, OBU_TEMPORAL_DELIMITER = 2 };

static void note(enum marks_found *found, enum marks_found one)
{
    if (*found == MARKS_NONE || (one != MARKS_NONE && one < *found))
        *found = one;
}

/* False if the region has more units, which lie beyond the window's source. */
static bool check_nal_units(struct still_follower *follower, const struct region *region,
                            struct window *window, enum marks_found *found)
{
    size_t head_size = region->length_size + (size_t)NAL_HEADER_SIZE;
    uint64_t at = MAX(follower->next_unit, region->start);
    while (at + head_size <= region->end) {
        follower->next_unit = at;
        const uint8_t *head = window_peek(window, at, head_size);
        if (!head)
            return false;

        /* An encoder may round a picture up with zeros. */
        if (at > region->start && region->end - at < SECTOR_SIZE && is_filled(head, head_size, 0))
            break;
        uint64_t length = 0;
        for (size_t i = 0; i < region->length_size; i++)
            length = length << 8 | head[i];
        const uint8_t *header = head + region->length_size;
        at += region->length_size + length;

        bool holds = length >= NAL_HEADER_SIZE && at <= region->end &&
                     !(header[0] & FORBIDDEN_BIT) && header[1] & TEMPORAL_MASK;
        note(found, holds ? MARKS_FOUND : MARKS_REFUTED);
        if (!holds)
            break;
    }
    return true;
}

/* A picture of AV1 begins with an empty delimiter, or with a short sequence header. */
static bool starts_av1(const uint8_t *head)
{
    enum { LONGEST_SEQUENCE_HEADER = 63 };
    unsigned type = head[0] >> OBU_TYPE_SHIFT;
    if ((head[0] & OBU_FIXED_BITS) != OBU_HAS_SIZE)
        return false;
    return (type == OBU_TEMPORAL_DELIMITER && head[1] == 0) ||
           (type == OBU_SEQUENCE_HEADER && head[1] <= LONGEST_SEQUENCE_HEADER);
}

/* False if the region's start lies beyond the window's source. */
static bool check_start(const struct region *region, struct window *window, enum marks_found *found)
{
    enum { SIGNATURE_SIZE = 3 };
    size_t size = region->coding == CODING_KNOWN ? KNOWN_SIZE : SIGNATURE_SIZE;
    const uint8_t *head = window_peek(window, region->start, size);
    if (!head)
        return false;

    if (region->coding == CODING_KNOWN)
        note(found, memcmp(head, region->known, size) == 0 ? MARKS_FOUND : MARKS_MISSED);
    else if (region->coding == CODING_JPEG)
        note(found, starts_with(head, "\xFF\xD8\xFF", size) ? MARKS_FOUND : MARKS_MISSED);
    else if (region->coding == CODING_AV1)
        note(found, starts_av1(head) ? MARKS_FOUND : MARKS_MISSED);
    return true;
}

static void check_regions(struct still_follower *follower, struct window *window,
                          enum marks_found *found)
{
    const struct still_map *map = follower->map;
    for (; follower->next_region < map->regions.count; follower->next_region++) {
        const struct region *region = &map->regions.items[follower->next_region];
        bool is_done = region->coding == CODING_HEVC
                           ? check_nal_units(follower, region, window, found)
                           : check_start(region, window, found);
        if (!is_done)
            return;
        follower->next_unit = 0;
    }
}

/* Where the part that begins at AT ends, or 0 if no head is there. */
static uint64_t end_of_part(enum heads heads, struct window *window, uint64_t at)
{
    if (heads == HEADS_OF_BOXES) {
        struct box box = box_at(window, at);
        return box.is_open ? UINT64_MAX : box.end;
    }

    const uint8_t *head = window_peek(window, at, HEAD_SIZE);
    if (!head || !is_tag(heads == HEADS_OF_RIFF ? head : head + TAG_SIZE))
        return 0;
    if (heads == HEADS_OF_PNG)
        return at + HEAD_SIZE + get_be32(head) + CHECKSUM_SIZE;
    uint64_t size = get_le32(head + TAG_SIZE);
    return at + HEAD_SIZE + size + size % 2;
}

static void check_heads(struct still_follower *follower, struct window *window,
                        enum marks_found *found)
{
    enum { LONGEST_UNANNOUNCED_PART = 1 << 27 };
    enum heads heads = follower->map->heads;
    size_t head_size = heads == HEADS_OF_BOXES ? LONG_HEAD_SIZE : HEAD_SIZE;
    while (window_peek(window, follower->next_head, head_size)) {
        uint64_t at = follower->next_head;
        uint64_t limit = follower->length ? follower->length : at + LONGEST_UNANNOUNCED_PART;
        follower->next_head = UINT64_MAX;
        if (at + HEAD_SIZE > limit)
            return;

        /* The last byte of padding may be left out. */
        uint64_t end = end_of_part(heads, window, at);
        if (end <= at || (end > limit + 1 && end != UINT64_MAX)) {
            note(found, heads == HEADS_OF_PNG ? MARKS_REFUTED : MARKS_MISSED);
            return;
        }

        note(found, MARKS_FOUND);
        if (heads != HEADS_OF_PNG || !window_has(window, at + TAG_SIZE, "IEND"))
            follower->next_head = end;
        else if (!follower->length)
            follower->length = end;
    }
}

enum marks_found still_check_waypoints(struct still_follower *follower, struct window *window)
{
    enum marks_found found = MARKS_NONE;
    check_regions(follower, window, &found);
    check_heads(follower, window, &found);
    return found;
}
