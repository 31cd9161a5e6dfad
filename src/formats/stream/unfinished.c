/* How far a recording goes when its header does not say. Too much is better than too little. */
#include "formats/stream/stream.h"

enum {
    LONGEST_SILENCE = 4096, /* sectors: more than ten seconds of any usual sound */
    LONGEST_NOISE = 64,     /* sectors, after real sound; longer is what lay there before */
};

uint64_t recording_extent(struct window *window, uint64_t start, const struct sample_format *sound)
{
    uint64_t at = divide_up(start, SECTOR_SIZE) * SECTOR_SIZE, end = start;
    size_t blank = 0, noisy = 0, size;
    bool was_smooth = false;
    const uint8_t *bytes = window_until(window, start, at, &size);
    if (bytes && !is_blank(bytes, size))
        end = start + size;
    for (; blank < LONGEST_SILENCE && (bytes = window_peek(window, at, SECTOR_SIZE));
         at += SECTOR_SIZE) {
        if (format_of_start(bytes))
            return end;
        enum grain grain =
            sound && sound->frame_bytes ? grain_of(sound, at - start, bytes) : GRAIN_OTHER;
        blank = is_blank(bytes, SECTOR_SIZE) ? blank + 1 : 0;
        noisy = grain == GRAIN_NOISE && was_smooth ? noisy + 1 : 0;
        was_smooth |= grain == GRAIN_SMOOTH;
        if (noisy == LONGEST_NOISE)
            return at - (LONGEST_NOISE - 1) * (uint64_t)SECTOR_SIZE;
        end = blank ? end : at + SECTOR_SIZE;
    }
    return blank < LONGEST_SILENCE && at < window->source->size ? window->source->size : end;
}
