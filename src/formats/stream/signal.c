/* Scoring the seams of sound and of plain pixels. Each score is a weight times the logarithm of a
 * ratio of errors. If a weight is raised, wrong cells are ruled out sooner, and so are right cells
 * that begin at a sudden change. recover/assemble/scores.h says how to tune them. */
#include "formats/stream/signal.h"

#include "formats/continuation.h"

#include <math.h>

/* A wrong fragment of the same sound shows as a click. An error at the seam of 10 times the usual
 * scores about SCORE_INDIFFERENT. */
#define CLICK_WEIGHT 0.20F

/* A fragment of another sound shows as a lasting change in the error, up or down. */
#define CHANGE_WEIGHT 0.08F

/* A row that is three times as far from the one above as usual scores about SCORE_INDIFFERENT. */
#define ROW_WEIGHT 0.40F

/* This is added to every mean squared error, so that silence does not make the ratios wild. */
#define ROUNDING_ERROR 0.3F

enum {
    CLICK_SAMPLES = 8,               /* A click is looked for in so many after the seam. */
    FEWEST_LEARNT = 4 * SOUND_ORDER, /* A predictor that is fitted to fewer means little. */
    MOST_ROW_TRIED = 2048,           /* In bytes. */
};

enum { MOST_CHANNELS = 8, MOST_SAMPLE_BYTES = 4, SIGN_BIT = 0x80 };

struct sample_format sample_format_of(unsigned channels, unsigned bits, bool big_endian)
{
    unsigned bytes = bits / 8;
    if (bits % 8 != 0 || bytes < 1 || bytes > MOST_SAMPLE_BYTES || channels < 1 ||
        channels > MOST_CHANNELS)
        return (struct sample_format){0};

    struct sample_format format = {.frame_bytes = (uint8_t)(channels * bytes)};
    if (bytes == 1) {
        format.is_unsigned = true;
    } else if (big_endian) {
        format.low = 1;
    } else {
        format.high = (uint8_t)(bytes - 1);
        format.low = (uint8_t)(bytes - 2);
    }
    return format;
}

/* True when BYTE completes a frame, and *SAMPLE has been set. */
static bool take_byte(struct sound *sound, struct sample_format format, uint8_t byte, float *sample)
{
    if (sound->phase == format.high)
        sound->high = format.is_unsigned ? byte ^ SIGN_BIT : byte;
    if (sound->phase == format.low)
        sound->low = byte;
    sound->phase++;
    if (sound->phase < format.frame_bytes)
        return false;

    int high = sound->high & SIGN_BIT ? sound->high - 256 : sound->high;
    bool has_one_byte = format.high == format.low;
    *sample = (float)(has_one_byte ? high : 256 * high + sound->low);
    sound->phase = 0;
    return true;
}

void sound_remember(struct sound *sound, struct sound_history *history, struct sample_format format,
                    const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        float *sample = &history->samples[history->count % SOUND_REMEMBERED];
        if (take_byte(sound, format, bytes[i], sample))
            history->count++;
    }
}

/* The predictor's mean squared error over COUNT samples. SOUND_ORDER more must lie before FIRST. */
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

/* Burg's method, which suits short stretches and always gives a stable predictor. It adds one
 * weight at a time, and keeps the errors of predicting each sample forwards and backwards. */
static void fit_predictor(const float *samples, size_t count, float weights[SOUND_ORDER])
{
    float forward[SOUND_REMEMBERED];
    float backward[SOUND_REMEMBERED];
    memcpy(forward, samples, count * sizeof *samples);
    memcpy(backward, samples, count * sizeof *samples);

    for (size_t order = 0; order < SOUND_ORDER; order++) {
        /* The energy starts at 1, so that silence does not divide by zero. */
        double cross = 0;
        double energy = 1;
        for (size_t i = order + 1; i < count; i++) {
            cross += 2.0 * forward[i] * backward[i - 1];
            energy += (double)forward[i] * forward[i] + (double)backward[i - 1] * backward[i - 1];
        }
        float reflection = (float)(cross / energy);

        float before[SOUND_ORDER];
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
    size_t count = MIN(history->count, SOUND_REMEMBERED);
    sound->is_learnt = count >= FEWEST_LEARNT;
    if (!sound->is_learnt)
        return;

    float samples[SOUND_REMEMBERED];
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
        if (take_byte(sound, format, bytes[i], &sound->samples[SOUND_ORDER + sound->tried]))
            sound->tried++;
    return sound->tried == SOUND_TRIED;
}

float sound_score(const struct sound *sound)
{
    if (!sound->is_learnt || !sound->tried)
        return SCORE_INDIFFERENT;

    /* The later error is that of the samples which are predicted from the trial's own alone. */
    const float *fresh = sound->samples + SOUND_ORDER;
    float at_seam = mean_error(sound, fresh, MIN(sound->tried, CLICK_SAMPLES));
    float later = sound->usual_error;
    if (sound->tried >= 2 * (size_t)SOUND_ORDER)
        later = mean_error(sound, fresh + SOUND_ORDER, sound->tried - SOUND_ORDER);

    /* A click stands out from the mean of the errors on its two sides. */
    float click = logf(2 * at_seam / (sound->usual_error + later));
    float change = fabsf(logf(later / sound->usual_error));
    return CLICK_WEIGHT * MAX(click, 0) + CHANGE_WEIGHT * change;
}

static size_t ring_size(const struct pixels *pixels)
{
    return 2 * (size_t)pixels->stride;
}

bool pixels_open(struct pixels *pixels, uint32_t stride, uint32_t cell_bytes, struct error *err)
{
    *pixels =
        (struct pixels){.stride = stride, .wanted = MIN(MIN(stride, cell_bytes), MOST_ROW_TRIED)};
    pixels->rows = allocate(ring_size(pixels), 1, err);
    return pixels->rows != NULL;
}

void pixels_remember(struct pixels *pixels, const uint8_t *bytes, size_t size)
{
    size_t done = 0;
    while (done < size) {
        size_t place = pixels->count % ring_size(pixels);
        size_t step = MIN(size - done, ring_size(pixels) - place);
        memcpy(pixels->rows + place, bytes + done, step);
        pixels->count += step;
        done += step;
    }
}

bool pixels_try(struct pixels *pixels, const uint8_t *bytes, size_t size)
{
    size_t ring = ring_size(pixels);
    for (size_t i = 0; i < size && pixels->tried < pixels->wanted; i++) {
        /* In a ring of two rows, a byte's own place still holds the byte two rows above it. */
        uint64_t place = pixels->count + pixels->tried;
        int above = pixels->rows[(place + pixels->stride) % ring];
        int two_above = pixels->rows[place % ring];

        pixels->step += (uint32_t)abs(bytes[i] - above);
        pixels->usual_step += (uint32_t)abs(above - two_above);
        pixels->tried++;
    }
    return pixels->tried == pixels->wanted;
}

float pixels_score(const struct pixels *pixels)
{
    if (pixels->count < ring_size(pixels) || !pixels->tried)
        return SCORE_INDIFFERENT;

    /* Half a level is added for each byte, so that flat colour does not make the ratio wild. */
    float rounding = (float)pixels->tried / 2;
    float misfit = logf(((float)pixels->step + rounding) / ((float)pixels->usual_step + rounding));
    return ROW_WEIGHT * MAX(misfit, 0);
}
