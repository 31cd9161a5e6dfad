/* MPEG-1 and MPEG-2 program streams. Each pack is a header with a clock reading, followed by
 * packets that give their lengths. All begin with a start code, whose last byte tells the kind. */
#include "formats/window.h"

enum { CODE_END = 0xB9, CODE_PACK = 0xBA, CODE_SYSTEM_HEADER = 0xBB };
enum { CODE_SIZE = 4, PACKET_HEAD_SIZE = 6, MPEG1_PACK_SIZE = 12, MPEG2_PACK_SIZE = 14 };

enum {
    /* A Video CD has so many zeros after each pack of sound. */
    GAP_SIZE = 20,
    /* The clock ticks 90,000 times a second. The standard allows 63,000 ticks between packs. */
    LONGEST_PAUSE = 1 << 19,
    /* A file's first pack comes within a tenth of a second. */
    LATEST_FIRST_CLOCK = 9000,
    SHORTEST_STREAM = 4 * MPEG2_PACK_SIZE,
};

static bool is_start_code(const uint8_t *bytes)
{
    return starts_with(bytes, "\0\0\1", 3);
}

static bool has_code(const uint8_t *bytes, uint8_t code)
{
    return is_start_code(bytes) && bytes[3] == code;
}

/* The size of a pack's header, or 0 if it is none. Fixed bits around the clock tell the version. */
static size_t pack_size(const uint8_t *pack)
{
    enum { MPEG1_MASK = 0xF1, MPEG1_BITS = 0x21, MPEG2_MASK = 0xC4, MPEG2_BITS = 0x44 };
    if (!has_code(pack, CODE_PACK))
        return 0;
    if ((pack[CODE_SIZE] & MPEG1_MASK) == MPEG1_BITS)
        return MPEG1_PACK_SIZE;
    if ((pack[CODE_SIZE] & MPEG2_MASK) != MPEG2_BITS)
        return 0;

    size_t stuffing = pack[MPEG2_PACK_SIZE - 1] & 7;
    return MPEG2_PACK_SIZE + stuffing;
}

/* The clock is stored in groups of 3, 15 and 15 bits with a marker bit after each. In MPEG-1 they
 * start two bits later than in MPEG-2. */
static uint64_t clock_of(const uint8_t *pack)
{
    bool is_mpeg2 = pack[CODE_SIZE] >> 6 != 0;
    uint64_t bits = get_be64(pack + CODE_SIZE) >> (is_mpeg2 ? 27 : 25);
    uint64_t high = bits >> 32 & 7;
    uint64_t middle = bits >> 16 & 0x7FFF;
    uint64_t low = bits & 0x7FFF;
    return high << 30 | middle << 15 | low;
}

static bool is_mpeg(const uint8_t *head)
{
    size_t size = pack_size(head);
    return size && size + CODE_SIZE <= FORMAT_HEAD_SIZE &&
           has_code(head + size, CODE_SYSTEM_HEADER);
}

/* The system header may be repeated within a file, but by then the clock has moved on. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    (void)size;
    return clock_of(bytes) > LATEST_FIRST_CLOCK;
}

/* The size of the packet or gap at BYTES, of which SIZE can be read, or 0 if there is neither. */
static uint64_t packet_or_gap_size(const uint8_t *bytes, size_t size)
{
    if (is_start_code(bytes) && bytes[3] >= CODE_SYSTEM_HEADER)
        return (uint64_t)PACKET_HEAD_SIZE + get_be16(bytes + CODE_SIZE);
    if (size > GAP_SIZE + CODE_SIZE && is_filled(bytes, GAP_SIZE, 0) &&
        has_code(bytes + GAP_SIZE, CODE_PACK))
        return GAP_SIZE;
    return 0;
}

/* Without an end code, the stream ends where the packets do, or where a sector begins with the
 * clock of another stream. */
static enum verdict measure_mpeg(struct window *window, struct measurement *found)
{
    uint64_t last_clock = 0;
    bool has_clock = false;
    const uint8_t *bytes;
    while ((bytes = window_peek(window, found->length, CODE_SIZE))) {
        if (has_code(bytes, CODE_END)) {
            found->length += CODE_SIZE;
            break;
        }

        uint64_t left = window->source->size - found->length;
        size_t size = MIN(GAP_SIZE + MPEG2_PACK_SIZE, left);
        bytes = size >= PACKET_HEAD_SIZE ? window_peek(window, found->length, size) : NULL;
        if (!bytes)
            break;

        uint64_t step = size >= MPEG2_PACK_SIZE ? pack_size(bytes) : 0;
        if (step) {
            uint64_t clock = clock_of(bytes);
            bool clock_jumps = clock < last_clock || clock > last_clock + LONGEST_PAUSE;
            if (has_clock && clock_jumps && found->length % SECTOR_SIZE == 0)
                break;
            last_clock = clock;
            has_clock = true;
        } else {
            step = packet_or_gap_size(bytes, size);
        }

        if (!step || step > left)
            break;
        found->length += step;
    }
    return found->length >= SHORTEST_STREAM ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format mpeg_format = {
    .name = "MPEG",
    .extension = "mpg",
    .extensions = STRINGS("MPG", "MPEG", "VOB"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .ends_unmarked = true,
    .recognise = is_mpeg,
    .measure = measure_mpeg,
    .may_be_inner = may_be_inner,
    .demuxer = "mpeg",
};
