/* MPEG-1 and MPEG-2 program streams: packs of packets that each give their length. */
#include "formats/window.h"

enum { SYSTEM_HEADER = 0xBB, PACKET_HEAD_SIZE = 14 };
enum {
    LONGEST_GAP = 20,       /* of zeros, after a Video CD's audio packs */
    LONGEST_PAUSE = 1 << 19 /* between two packs, in ticks of 90 kHz; the standard allows 63,000 */
};

/* 0 unless it is a pack's header. */
static size_t pack_size(const uint8_t *pack)
{
    if (!starts_with(pack, "\0\0\1\xBA", 4))
        return 0;
    if ((pack[4] & 0xF1) == 0x21)
        return 12;
    return (pack[4] & 0xC4) == 0x44 ? 14U + (pack[13] & 7) : 0;
}

static uint64_t clock_of(const uint8_t *pack)
{
    uint64_t bits = get_be64(pack + 4);
    if (pack[4] >> 6)
        return (bits >> 59 & 7) << 30 | (bits >> 43 & 0x7FFF) << 15 | (bits >> 27 & 0x7FFF);
    return (bits >> 57 & 7) << 30 | (bits >> 41 & 0x7FFF) << 15 | (bits >> 25 & 0x7FFF);
}

static bool is_mpeg(const uint8_t *head)
{
    size_t size = pack_size(head);
    return size && size + 4 <= FORMAT_HEAD_SIZE && starts_with(head + size, "\0\0\1\xBB", 4);
}

/* The system header may be repeated, but only the first comes as the clock starts. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    (void)size;
    return clock_of(bytes) > 9000;
}

/* With no end code, the stream ends where the packets do, or where another's clock takes over. */
static enum verdict measure_mpeg(struct window *window, struct measurement *found)
{
    uint64_t clock = 0, packs = 0;
    for (const uint8_t *code; (code = window_peek(window, found->length, 4));) {
        if (starts_with(code, "\0\0\1\xB9", 4)) {
            found->length += 4;
            break;
        }
        size_t size = MIN(LONGEST_GAP + PACKET_HEAD_SIZE, window->source->size - found->length);
        if (size < 6 || !(code = window_peek(window, found->length, size)))
            break;
        uint64_t step = size < PACKET_HEAD_SIZE ? 0 : pack_size(code);
        if (step && packs++ && clock_of(code) - clock > LONGEST_PAUSE &&
            found->length % SECTOR_SIZE == 0)
            break;
        clock = step ? clock_of(code) : clock;
        if (starts_with(code, "\0\0\1", 3) && code[3] >= SYSTEM_HEADER)
            step = 6U + get_be16(code + 4);
        if (size > LONGEST_GAP + 4 && is_filled(code, LONGEST_GAP, 0) &&
            starts_with(code + LONGEST_GAP, "\0\0\1\xBA", 4))
            step = LONGEST_GAP;
        if (!step || step > window->source->size - found->length)
            break;
        found->length += step;
    }
    return found->length >= 4 * (uint64_t)PACKET_HEAD_SIZE ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format mpeg_format = {"MPEG",
                                   "mpg",
                                   "MPGMPEVOB",
                                   SCRUTINY_FRAMES,
                                   is_mpeg,
                                   .measure = measure_mpeg,
                                   .may_be_inner = may_be_inner,
                                   .is_recording = true,
                                   .ends_unmarked = true};
