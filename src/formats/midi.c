/* Standard MIDI files: a header that counts the tracks, and then those. */
#include "formats/window.h"

enum { HEADER_SIZE = 14, TRACK_COUNT = 10 };

static bool is_midi(const uint8_t *head)
{
    return starts_with(head, "MThd\0\0\0\6\0", 9);
}

/* Sequencers and keyboards add chunks of their own, between the tracks or after them. */
static enum verdict measure_midi(struct window *window, struct measurement *found)
{
    const uint8_t *chunk = window_peek(window, 0, HEADER_SIZE);
    unsigned tracks = chunk ? get_be16(chunk + TRACK_COUNT) : 1;
    for (found->length = HEADER_SIZE; (chunk = window_peek(window, found->length, 8));) {
        uint64_t end = found->length + 8 + get_be32(chunk + 4);
        bool is_track = tag_in(chunk, "MTrk");
        bool belongs = tracks ? is_tag(chunk) : tag_in(chunk, "XFIHXFKMCASMOTScFNRcMHhd");
        if (!belongs || end > window->source->size)
            break;
        tracks -= is_track;
        found->length = end;
    }
    return tracks ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}

const struct format midi_format = {"MIDI",           "mid",   "MID",
                                   SCRUTINY_OUTLINE, is_midi, .measure = measure_midi};
