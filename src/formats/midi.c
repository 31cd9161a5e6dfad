/* Standard MIDI files: a header that counts the tracks, and then a chunk for each. */
#include "formats/window.h"

enum { TRACK_COUNT = 10, HEADER_SIZE = 14 };
enum { CHUNK_HEAD_SIZE = 8 }; /* A tag, and the size of what follows. */

static bool is_midi(const uint8_t *head)
{
    return starts_with(head, "MThd\0\0\0\6\0", 9);
}

/* Sequencers and keyboards add chunks of their own. Between the tracks any tag will do, but after
 * the last track only a known one shows that the file goes on. */
static bool chunk_belongs(const uint8_t *chunk, unsigned tracks_left)
{
    if (tracks_left)
        return is_tag(chunk);
    return tag_in(chunk, STRINGS("XFIH", "XFKM", "CASM", "OTSc", "FNRc", "MHhd"));
}

static enum verdict measure_midi(struct window *window, struct measurement *found)
{
    const uint8_t *header = window_peek(window, 0, HEADER_SIZE);
    found->length = HEADER_SIZE;
    if (!header)
        return VERDICT_INVALID;

    unsigned tracks_left = get_be16(header + TRACK_COUNT);
    const uint8_t *chunk;
    while ((chunk = window_peek(window, found->length, CHUNK_HEAD_SIZE))) {
        uint64_t end = found->length + CHUNK_HEAD_SIZE + get_be32(chunk + TAG_SIZE);
        if (!chunk_belongs(chunk, tracks_left) || end > window->source->size)
            break;
        if (tag_is(chunk, "MTrk"))
            tracks_left--;
        found->length = end;
    }
    return tracks_left ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}

const struct format midi_format = {
    .name = "MIDI",
    .extension = "mid",
    .extensions = STRINGS("MID"),
    .scrutiny = SCRUTINY_OUTLINE,
    .recognise = is_midi,
    .measure = measure_midi,
};
