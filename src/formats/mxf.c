/* MXF, which broadcast recorders write to SSM cards. A file is a row of triplets, each a key, a
 * length and a value. Some triplets are packs, which mark its header, its footer and its index. */
#include "formats/window.h"

/* How every key begins, and how a pack's key does. The byte after that is the kind of pack. */
#define KEY_START "\x06\x0E\x2B\x34"
#define PACK_KEY_START KEY_START "\x02\x05\x01\x01\x0D\x01\x02\x01\x01"

enum { KEY_SIZE = 16, PACK_KIND = sizeof PACK_KEY_START - 1 };
enum { NOT_A_PACK = 0, PACK_HEADER = 0x02, PACK_FOOTER = 0x04, PACK_INDEX = 0x11 };

/* A length is one byte, unless that has its top bit set and counts the bytes that follow. */
enum { LONG_LENGTH = 0x80, MOST_LENGTH_BYTES = 8 };

struct triplet {
    uint64_t size; /* Of all three parts, or 0 if there is no whole triplet. */
    uint8_t pack;
};

static uint8_t pack_of(const uint8_t *key)
{
    return starts_with(key, PACK_KEY_START, PACK_KIND) ? key[PACK_KIND] : NOT_A_PACK;
}

static bool is_mxf(const uint8_t *head)
{
    return pack_of(head) == PACK_HEADER;
}

static struct triplet triplet_at(struct window *window, uint64_t offset)
{
    const struct triplet none = {0};
    const uint8_t *key = window_peek(window, offset, KEY_SIZE + 1);
    if (!key || !starts_with(key, KEY_START, sizeof KEY_START - 1))
        return none;
    uint8_t pack = pack_of(key);
    uint64_t head_size = KEY_SIZE + 1;
    uint64_t value_size = key[KEY_SIZE];

    if (value_size > LONG_LENGTH) {
        size_t count = value_size - LONG_LENGTH;
        const uint8_t *digits =
            count <= MOST_LENGTH_BYTES ? window_peek(window, offset + head_size, count) : NULL;
        if (!digits)
            return none;
        head_size += count;
        value_size = 0;
        for (size_t i = 0; i < count; i++)
            value_size = value_size << 8 | digits[i];
    }

    if (value_size > window->source->size - offset - head_size)
        return none;
    return (struct triplet){.size = head_size + value_size, .pack = pack};
}

/* A file ends after its index, or before the header of the next file. */
static enum verdict measure_mxf(struct window *window, struct measurement *found)
{
    bool has_footer = false;
    for (;;) {
        struct triplet triplet = triplet_at(window, found->length);
        if (!triplet.size || (found->length && triplet.pack == PACK_HEADER))
            break;
        found->length += triplet.size;
        if (triplet.pack == PACK_FOOTER)
            has_footer = true;
        if (triplet.pack == PACK_INDEX)
            break;
    }
    return has_footer ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format mxf_format = {
    .name = "MXF",
    .extension = "mxf",
    .extensions = STRINGS("MXF"),
    .scrutiny = SCRUTINY_FRAMES,
    .recognise = is_mxf,
    .measure = measure_mxf,
    .demuxer = "mxf",
};
