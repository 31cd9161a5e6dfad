/* Finding holes in sound and plain pixels by what each sector looks like. */
#include "base/bytes.h"
#include "formats/stream/signal.h"

enum {
    /* These bound the mean step between neighbouring values. Between random bytes it is 85. */
    NOISY_STEP = 64,
    SMOOTH_STEP = 24,
    /* A sector of random bytes has about 221 different values, and a harsh drawing far fewer. */
    NOISY_VALUES = 170,
    /* So many bytes are a whole number of pixels of any usual size, and so of the same colour. */
    PIXEL_DISTANCE = 12,
};

static size_t count_values(const uint8_t *sector)
{
    uint64_t seen[256 / 64] = {0};
    size_t count = 0;
    for (size_t i = 0; i < SECTOR_SIZE; i++) {
        if (!bitmap_get(seen, sector[i]))
            count++;
        bitmap_put(seen, sector[i], true);
    }
    return count;
}

enum grain texture_grain(const struct sample_format *sound, uint64_t offset, const uint8_t *sector)
{
    if (is_blank(sector, SECTOR_SIZE))
        return GRAIN_BLANK;

    /* Of pixels every byte is compared with a later one, and of sound only each frame's high byte.
     * Flipping the sign bit of a signed sample puts the values in order. */
    size_t first = 0;
    size_t stride = 1;
    size_t distance = PIXEL_DISTANCE;
    uint8_t flip = 0;
    if (sound) {
        stride = sound->frame_bytes;
        distance = stride;
        first = (sound->high + stride - offset % stride) % stride;
        flip = sound->is_unsigned ? 0 : 0x80;
    }

    size_t steps = 0;
    size_t sum = 0;
    for (size_t i = first; i + distance < SECTOR_SIZE; i += stride) {
        sum += (size_t)abs((sector[i] ^ flip) - (sector[i + distance] ^ flip));
        steps++;
    }

    if (sum > NOISY_STEP * steps && count_values(sector) >= NOISY_VALUES)
        return GRAIN_NOISE;
    return sum < SMOOTH_STEP * steps ? GRAIN_SMOOTH : GRAIN_OTHER;
}

void texture_take(struct texture *texture, const struct sample_format *sound, uint64_t offset,
                  const uint8_t *bytes, size_t size)
{
    const size_t edge = sizeof texture->last_bytes;
    if (size < edge)
        return;

    enum grain grain = size == SECTOR_SIZE ? texture_grain(sound, offset, bytes) : GRAIN_OTHER;
    if ((grain == GRAIN_NOISE && texture->last == GRAIN_SMOOTH) ||
        (grain == GRAIN_SMOOTH && texture->last == GRAIN_NOISE))
        texture->has_hole = true;

    /* Real silence, or a real patch of black, spills over into a sector before or after it. */
    if (grain != GRAIN_BLANK) {
        uint8_t filling = texture->last_bytes[edge - 1];
        if (texture->in_sudden_blank && !is_filled(bytes, edge, filling))
            texture->has_hole = true;
        texture->in_sudden_blank = false;
    } else if (texture->last != GRAIN_BLANK) {
        texture->in_sudden_blank = offset > 0 && !is_filled(texture->last_bytes, edge, bytes[0]);
    }

    texture->last = grain;
    memcpy(texture->last_bytes, bytes + size - edge, edge);
}
