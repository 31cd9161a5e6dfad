#include "formats/bmff/coded.h"

/* The types of NAL unit that hold slices of a picture. */
enum { LAST_HEVC_SLICE = 31, FIRST_AVC_SLICE = 1, LAST_AVC_SLICE = 5, AVC_TYPE_MASK = 0x1F };

/* The first byte of an OBU. Its size follows in groups of seven bits, the lowest first. */
enum { OBU_TYPE_SHIFT = 3, OBU_HAS_EXTENSION = 0x04, OBU_HAS_SIZE = 0x02 };
enum { OBU_TILE_GROUP = 4, OBU_FRAME = 6 };
enum { SIZE_GOES_ON = 0x80, SIZE_GROUP_BITS = 7, MOST_SIZE_GROUPS = 8 };

/* All are in bytes. */
enum {
    /* A slice never has three zeros in a row, but some writers leave start codes within one. */
    MOST_ZEROS_IN_SLICE = 7,

    /* The coding of a flat picture can repeat one byte, though not for so long. */
    LONGEST_BLANK = 2047,

    /* An encoder may round a slice or a picture up with zeros. */
    LONGEST_PADDING = SECTOR_SIZE - 1,
};

/* A JPEG's data has 00 after every FF, except in its restart markers. Noise has that once in 256
 * times. Pairs that are close or evenly spaced do not count, since a flat picture could repeat one.
 */
enum { MOST_STUFFED_IN_A_ROW = 9, LEAST_STUFFING_GAP = 8, RESTART = 0xD0, RESTART_MASK = 0xF8 };

/* What the bytes so far have shown. */
struct noise_watch {
    unsigned most_zeros;
    uint8_t last;
    uint64_t repeats; /* How often the last byte has come in a row. */

    unsigned stuffed; /* How many FFs in a row had 00 after them. */
    uint64_t last_stuffed, last_gap;
};

/* Takes the byte at OFFSET, which follows an FF. */
static void watch_stuffing(struct noise_watch *watch, uint8_t byte, uint64_t offset)
{
    if (byte != 0) {
        if ((byte & RESTART_MASK) != RESTART)
            watch->stuffed = 0;
        return;
    }

    uint64_t gap = offset - watch->last_stuffed;
    if (gap >= LEAST_STUFFING_GAP && gap != watch->last_gap)
        watch->stuffed++;
    watch->last_stuffed = offset;
    watch->last_gap = gap;
}

/* Takes the byte at OFFSET. False if an arithmetic coder would not have written it. */
static bool watch_byte(struct noise_watch *watch, uint8_t byte, uint64_t offset)
{
    if (watch->last == UINT8_MAX) {
        watch_stuffing(watch, byte, offset);
        if (watch->stuffed > MOST_STUFFED_IN_A_ROW || watch->repeats > LONGEST_BLANK)
            return false;
    }
    if (byte == watch->last) {
        watch->repeats++;
        return true;
    }

    bool ends_too_many_zeros = watch->last == 0 && watch->repeats > watch->most_zeros;
    watch->last = byte;
    watch->repeats = 1;
    return !ends_too_many_zeros;
}

static bool looks_coded(struct window *window, uint64_t start, uint64_t end, unsigned most_zeros)
{
    struct noise_watch watch = {.most_zeros = most_zeros};
    size_t size;
    for (uint64_t at = start; at < end; at += size) {
        const uint8_t *bytes = window_until(window, at, end, &size);
        if (!bytes)
            return false;
        for (size_t i = 0; i < size; i++)
            if (!watch_byte(&watch, bytes[i], at + i))
                return false;
    }
    return watch.last != 0 || watch.repeats <= MAX(most_zeros, LONGEST_PADDING);
}

bool slice_looks_coded(struct window *window, uint64_t start, uint64_t end)
{
    return looks_coded(window, start, end, MOST_ZEROS_IN_SLICE);
}

static bool is_padding(struct window *window, uint64_t start, uint64_t end)
{
    size_t size = end - start;
    const uint8_t *bytes = size <= LONGEST_PADDING ? window_peek(window, start, size) : NULL;
    return bytes && is_filled(bytes, size, 0);
}

bool nal_is_slice(enum nal_codec codec, uint8_t first_byte)
{
    if (codec == CODEC_HEVC)
        return first_byte >> 1 <= LAST_HEVC_SLICE;
    unsigned type = first_byte & AVC_TYPE_MASK;
    return type >= FIRST_AVC_SLICE && type <= LAST_AVC_SLICE;
}

bool nal_units_hold(struct window *window, uint64_t start, uint64_t end, enum nal_codec codec,
                    unsigned length_size)
{
    uint64_t at = start;
    while (at < end) {
        if (at > start && is_padding(window, at, end))
            return true;
        const uint8_t *head = window_peek(window, at, length_size + 1);
        if (!head)
            return false;

        uint64_t length = 0;
        for (unsigned i = 0; i < length_size; i++)
            length = length << 8 | head[i];
        uint8_t first_byte = head[length_size];
        uint64_t body = at + length_size;
        at = body + length;

        if (!length || at > end || (first_byte & FORBIDDEN_BIT))
            return false;
        if (nal_is_slice(codec, first_byte) && !slice_looks_coded(window, body, at))
            return false;
    }
    return true;
}

/* Reads the size at *AT, and moves *AT past it. */
static bool take_obu_size(struct window *window, uint64_t *at, uint64_t *size)
{
    *size = 0;
    for (unsigned group = 0; group < MOST_SIZE_GROUPS; group++) {
        const uint8_t *byte = window_peek(window, (*at)++, 1);
        if (!byte)
            return false;
        *size |= (uint64_t)(*byte & (SIZE_GOES_ON - 1)) << (group * SIZE_GROUP_BITS);
        if (!(*byte & SIZE_GOES_ON))
            return true;
    }
    return false;
}

bool obus_hold(struct window *window, uint64_t start, uint64_t end)
{
    uint64_t at = start;
    while (at < end) {
        if (at > start && is_padding(window, at, end))
            return true;
        const uint8_t *head = window_peek(window, at, 1);
        if (!head)
            return false;

        uint8_t first_byte = *head;
        unsigned type = first_byte >> OBU_TYPE_SHIFT;
        uint64_t body = at + (first_byte & OBU_HAS_EXTENSION ? 2 : 1);
        if ((first_byte & FORBIDDEN_BIT) || type == 0 || body > end)
            return false;

        /* An OBU with no size is the last. */
        uint64_t size = end - body;
        if ((first_byte & OBU_HAS_SIZE) && !take_obu_size(window, &body, &size))
            return false;
        at = body + size;

        bool has_tiles = type == OBU_TILE_GROUP || type == OBU_FRAME;
        if (at > end || (has_tiles && !looks_coded(window, body, at, LONGEST_BLANK)))
            return false;
    }
    return true;
}
