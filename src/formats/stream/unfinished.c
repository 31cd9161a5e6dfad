/* How far a recording goes when its header does not say. It is taken to go on until another file
 * starts, or until a long blank or noisy stretch. Too much is better than too little. */
#include "formats/stream/stream.h"

/* Both are in sectors. */
enum {
    LONGEST_SILENCE = 4096, /* This is more than ten seconds of any usual sound. */
    LONGEST_NOISE = 64,     /* After real sound, so much noise is what lay there before. */
};

uint64_t stream_recording_end(struct window *window, uint64_t start,
                              const struct sample_format *sound)
{
    /* END stays just after the last bytes that are not blank. */
    uint64_t at = divide_up(start, SECTOR_SIZE) * SECTOR_SIZE;
    uint64_t end = start;
    size_t size;
    const uint8_t *bytes = window_until(window, start, at, &size);
    if (bytes && !is_blank(bytes, size))
        end = start + size;

    size_t blank_sectors = 0;
    size_t noisy_sectors = 0;
    bool was_smooth = false;
    for (; (bytes = window_peek(window, at, SECTOR_SIZE)); at += SECTOR_SIZE) {
        if (format_of_start(bytes))
            return end;

        enum grain grain = GRAIN_OTHER;
        if (sound && sound->frame_bytes)
            grain = texture_grain(sound, at - start, bytes);
        if (grain == GRAIN_SMOOTH)
            was_smooth = true;
        noisy_sectors = grain == GRAIN_NOISE && was_smooth ? noisy_sectors + 1 : 0;
        if (noisy_sectors == LONGEST_NOISE)
            return at - (LONGEST_NOISE - 1) * (uint64_t)SECTOR_SIZE;

        blank_sectors = is_blank(bytes, SECTOR_SIZE) ? blank_sectors + 1 : 0;
        if (blank_sectors == LONGEST_SILENCE)
            return end;
        if (!blank_sectors)
            end = at + SECTOR_SIZE;
    }

    /* A source that ends within a sector has its size from an entry, and all of it is kept. */
    return at < window->source->size ? window->source->size : end;
}
