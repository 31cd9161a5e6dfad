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
    /* Fewer blank bytes at the edge of a sector occur in any signal. */
    LEAST_SPILL = 2,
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

/* Whether a piece of SIZE bytes has silence at one end. EDGE is the byte there, and STEP leads from
 * it into the piece. */
static bool shows_silence(const uint8_t *edge, ptrdiff_t step, size_t size, size_t frame_bytes)
{
    size_t filled = 1;
    while (filled < MIN(size, MAX(frame_bytes, LEAST_SPILL)) &&
           edge[step * (ptrdiff_t)filled] == *edge)
        filled++;
    if (filled < LEAST_SPILL)
        return false;
    if (filled >= frame_bytes || frame_bytes + filled > size)
        return true;

    /* Bytes that are the same in the next frame are those of an idle channel, or unused bits. */
    for (size_t i = frame_bytes; i < frame_bytes + filled; i++)
        if (edge[step * (ptrdiff_t)i] != *edge)
            return true;
    return false;
}

void texture_take_piece(struct texture *texture, struct texture_piece piece)
{
    if (piece.size < LEAST_SPILL)
        return;
    if ((piece.grain == GRAIN_NOISE && texture->last == GRAIN_SMOOTH) ||
        (piece.grain == GRAIN_SMOOTH && texture->last == GRAIN_NOISE))
        texture->has_hole = true;

    /* Real silence, or a real patch of black, spills over into a sector before or after it. */
    bool begins_silent = piece.bytes[0] == texture->last_byte &&
                         shows_silence(piece.bytes, 1, piece.size, piece.frame_bytes);
    if (piece.grain != GRAIN_BLANK) {
        texture->has_hole |= texture->in_sudden_blank && !begins_silent;
        texture->in_sudden_blank = false;
    } else if (texture->last != GRAIN_BLANK) {
        texture->in_sudden_blank = piece.offset > 0 && !(texture->ends_silent && begins_silent);
    }

    const uint8_t *last = piece.bytes + piece.size - 1;
    texture->last = piece.grain;
    texture->last_byte = *last;
    texture->ends_silent = shows_silence(last, -1, piece.size, piece.frame_bytes);
}

void texture_take(struct texture *texture, const struct sample_format *sound, uint64_t offset,
                  const uint8_t *bytes, size_t size)
{
    struct texture_piece piece = {.bytes = bytes,
                                  .size = size,
                                  .offset = offset,
                                  .frame_bytes = sound ? sound->frame_bytes : 0,
                                  .grain = size == SECTOR_SIZE ? texture_grain(sound, offset, bytes)
                                                               : GRAIN_OTHER};
    texture_take_piece(texture, piece);
}
