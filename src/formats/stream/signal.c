#include "formats/stream/signal.h"

#include "formats/continuation.h"

#include <math.h>

/* A wrong fragment of the same sound shows as a click; another sound, as a change of character. */
#define CLICK_WEIGHT 0.20F
#define CHANGE_WEIGHT 0.08F
#define ROUNDING_ERROR 0.3F
/* A row that is three times as far from the one above as usual is about as doubtful as no evidence.
 */
#define ROW_WEIGHT 0.40F

enum {
    CLICK_SAMPLES = 8,
    FEWEST_LEARNT = 4 * SOUND_ORDER,
    MOST_ROW_TRIED = 2048,
    /* The mean step between random bytes is 85. */
    NOISY_STEP = 64,
    SMOOTH_STEP = 24,
    NOISY_VALUES = 170, /* a sector of them has 221 different ones, and a drawing far fewer */
};

struct sample_format sample_format_of(unsigned channels, unsigned bits, bool big_endian)
{
    unsigned bytes = bits / 8, high = big_endian ? 0 : bytes - 1;
    if (bits % 8 || bytes - 1 >= 4 || channels - 1 >= 8)
        return (struct sample_format){0};
    unsigned low = big_endian ? 1 : bytes - 2;
    return (struct sample_format){(uint8_t)(channels * bytes), (uint8_t)high,
                                  (uint8_t)(bytes == 1 ? high : low), bytes == 1};
}

/* True when BYTE completes a frame. */
static bool take_byte(struct sound *sound, struct sample_format format, uint8_t byte, float *sample)
{
    if (sound->phase == format.high)
        sound->high = byte ^ (format.is_unsigned ? 0x80 : 0);
    if (sound->phase == format.low)
        sound->low = byte;
    if (++sound->phase < format.frame_bytes)
        return false;
    int high = (sound->high ^ 0x80) - 0x80;
    *sample = (float)(format.high == format.low ? high : 256 * high + sound->low);
    sound->phase = 0;
    return true;
}

void sound_remember(struct sound *sound, struct sound_history *history, struct sample_format format,
                    const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        history->count += take_byte(sound, format, bytes[i],
                                    &history->samples[history->count % SOUND_REMEMBERED]);
}

static float mean_error(const struct sound *sound, const float *first, size_t count)
{
    float sum = 0;
    for (const float *sample = first; sample < first + count; sample++) {
        float error = *sample;
        for (size_t k = 0; k < SOUND_ORDER; k++)
            error -= sound->weights[k] * *(sample - 1 - k);
        sum += error * error;
    }
    return sum / (float)count + ROUNDING_ERROR;
}

/* Burg's method, which suits short stretches and always gives a stable predictor. */
static void fit_predictor(const float *samples, size_t count, float weights[SOUND_ORDER])
{
    float forward[SOUND_REMEMBERED], backward[SOUND_REMEMBERED];
    memcpy(forward, samples, count * sizeof *samples);
    memcpy(backward, samples, count * sizeof *samples);
    for (size_t order = 0; order < SOUND_ORDER; order++) {
        double cross = 0, energy = 1;
        for (size_t i = order + 1; i < count; i++) {
            cross += 2.0 * forward[i] * backward[i - 1];
            energy += (double)forward[i] * forward[i] + (double)backward[i - 1] * backward[i - 1];
        }
        float reflection = (float)(cross / energy), before[SOUND_ORDER];
        memcpy(before, weights, sizeof before);
        for (size_t k = 0; k < order; k++)
            weights[k] -= reflection * before[order - 1 - k];
        weights[order] = reflection;
        for (size_t i = count - 1; i > order; i--) {
            backward[i] = backward[i - 1] - reflection * forward[i];
            forward[i] -= reflection * backward[i - 1];
        }
    }
}

void sound_learn(struct sound *sound, const struct sound_history *history)
{
    float samples[SOUND_REMEMBERED];
    size_t count = MIN(history->count, SOUND_REMEMBERED);
    sound->is_learnt = count >= FEWEST_LEARNT;
    if (!sound->is_learnt)
        return;
    for (size_t i = 0; i < count; i++)
        samples[i] = history->samples[(history->count - count + i) % SOUND_REMEMBERED];
    fit_predictor(samples, count, sound->weights);
    size_t recent = MIN(count - SOUND_ORDER, SOUND_TRIED);
    sound->usual_error = mean_error(sound, samples + count - recent, recent);
    memcpy(sound->samples, samples + count - SOUND_ORDER, SOUND_ORDER * sizeof *samples);
}

bool sound_try(struct sound *sound, struct sample_format format, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size && sound->tried < SOUND_TRIED; i++)
        sound->tried +=
            take_byte(sound, format, bytes[i], &sound->samples[SOUND_ORDER + sound->tried]);
    return sound->tried == SOUND_TRIED;
}

float sound_score(const struct sound *sound)
{
    const float *fresh = sound->samples + SOUND_ORDER;
    if (!sound->is_learnt || !sound->tried)
        return SCORE_INDIFFERENT;
    float at_seam = mean_error(sound, fresh, MIN(sound->tried, CLICK_SAMPLES));
    float later = sound->tried >= 2 * (size_t)SOUND_ORDER
                      ? mean_error(sound, fresh + SOUND_ORDER, sound->tried - SOUND_ORDER)
                      : sound->usual_error;
    float click = logf(2 * at_seam / (sound->usual_error + later));
    return CLICK_WEIGHT * MAX(click, 0) + CHANGE_WEIGHT * fabsf(logf(later / sound->usual_error));
}

bool pixels_open(struct pixels *pixels, uint32_t stride, uint32_t unit_bytes, struct error *err)
{
    *pixels = (struct pixels){.rows = allocate(2, stride, err),
                              .stride = stride,
                              .wanted = MIN(MIN(stride, unit_bytes), MOST_ROW_TRIED)};
    return pixels->rows;
}

void pixels_remember(struct pixels *pixels, const uint8_t *bytes, size_t size)
{
    size_t ring = 2 * (size_t)pixels->stride;
    for (size_t done = 0, step; done < size; done += step, pixels->count += step) {
        step = MIN(size - done, ring - pixels->count % ring);
        memcpy(pixels->rows + pixels->count % ring, bytes + done, step);
    }
}

bool pixels_try(struct pixels *pixels, const uint8_t *bytes, size_t size)
{
    size_t ring = 2 * (size_t)pixels->stride;
    for (size_t i = 0; i < size && pixels->tried < pixels->wanted; i++, pixels->tried++) {
        uint64_t place = pixels->count + pixels->tried;
        int above = pixels->rows[(place + pixels->stride) % ring];
        pixels->step += (uint32_t)abs(bytes[i] - above);
        pixels->usual_step += (uint32_t)abs(above - pixels->rows[place % ring]);
    }
    return pixels->tried == pixels->wanted;
}

float pixels_score(const struct pixels *pixels)
{
    float rounding = (float)pixels->tried / 2;
    if (pixels->count < 2 * (uint64_t)pixels->stride || !pixels->tried)
        return SCORE_INDIFFERENT;
    return ROW_WEIGHT *
           MAX(logf(((float)pixels->step + rounding) / ((float)pixels->usual_step + rounding)), 0);
}

static size_t count_values(const uint8_t *sector)
{
    uint64_t seen[256 / 64] = {0};
    size_t count = 0;
    for (size_t i = 0; i < SECTOR_SIZE; i++) {
        count += !bitmap_get(seen, sector[i]);
        bitmap_put(seen, sector[i], true);
    }
    return count;
}

enum grain grain_of(const struct sample_format *sound, uint64_t offset, const uint8_t *sector)
{
    /* Twelve bytes are a whole number of pixels of any usual size. */
    size_t lag = sound ? sound->frame_bytes : 12, stride = sound ? lag : 1, steps = 0, sum = 0;
    uint8_t sign = sound && !sound->is_unsigned ? 0x80 : 0;
    if (is_blank(sector, SECTOR_SIZE))
        return GRAIN_BLANK;
    for (size_t i = sound ? (sound->high + lag - offset % lag) % lag : 0; i + lag < SECTOR_SIZE;
         i += stride, steps++)
        sum += (size_t)abs((sector[i] ^ sign) - (sector[i + lag] ^ sign));
    if (sum > NOISY_STEP * steps && count_values(sector) >= NOISY_VALUES)
        return GRAIN_NOISE;
    return sum < SMOOTH_STEP * steps ? GRAIN_SMOOTH : GRAIN_OTHER;
}

void texture_take(struct texture *texture, const struct sample_format *sound, uint64_t offset,
                  const uint8_t *bytes, size_t size)
{
    enum grain grain = size == SECTOR_SIZE ? grain_of(sound, offset, bytes) : GRAIN_OTHER;
    uint8_t filling = texture->last_bytes[1];
    texture->has_hole |= (grain == GRAIN_NOISE && texture->last == GRAIN_SMOOTH) ||
                         (grain == GRAIN_SMOOTH && texture->last == GRAIN_NOISE);
    if (size < sizeof texture->last_bytes)
        return;
    if (grain != GRAIN_BLANK) {
        texture->has_hole |= texture->in_sudden_blank && !is_filled(bytes, 2, filling);
        texture->in_sudden_blank = false;
    } else if (texture->last != GRAIN_BLANK) {
        texture->in_sudden_blank = offset && !is_filled(texture->last_bytes, 2, bytes[0]);
    }
    texture->last = grain;
    memcpy(texture->last_bytes, bytes + size - 2, 2);
}
