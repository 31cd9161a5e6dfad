/* Reading plain samples, and telling whether some bytes are such samples at all. */
#include "formats/sound.h"
#include "formats/sound/predictor.h"

#include <math.h>

enum { MOST_CHANNELS = 64, MOST_SAMPLE_BYTES = 4 };

/* Full scale is 1 in a float, and 2 to the 23rd in our steps. */
#define FLOAT_STEPS 0x1p23

/* A float may exceed full scale, but no microphone gives 72 dB more. */
#define LOUDEST_FLOAT 0x1p12F

/* Some programs store floats on the scale of integers, but none beyond that of 32 bits. */
#define LARGEST_FLOAT 0x1p32F

/* Only the end of a computed fade is quieter. */
#define QUIETEST_FLOAT 0x1p-48F

/* The mean step between the top bytes of random samples is 85. */
enum { NOISY_STEP = 64, SMOOTH_STEP = 24 };

/* pcm_cost looks at so many samples, and needs so many frames. */
enum { MOST_COSTED = 6144, FEWEST_COSTED_FRAMES = 3 * PREDICTOR_ORDER };

struct pcm pcm_of(unsigned channels, unsigned sample_bytes, bool is_float)
{
    bool has_known_width = is_float ? sample_bytes == sizeof(float)
                                    : sample_bytes >= 1 && sample_bytes <= MOST_SAMPLE_BYTES;
    if (!has_known_width || channels < 1 || channels > MOST_CHANNELS)
        return (struct pcm){0};
    return (struct pcm){.channels = (uint16_t)channels,
                        .sample_bytes = (uint8_t)sample_bytes,
                        .is_float = is_float};
}

static float float_at(const uint8_t *bytes)
{
    uint32_t bits = get_le32(bytes);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* It is false for a NaN too. */
static bool is_possible(float value)
{
    return fabsf(value) <= LOUDEST_FLOAT;
}

static inline double sample_at(struct pcm pcm, const uint8_t *bytes)
{
    if (pcm.is_float) {
        float value = float_at(bytes);
        return FLOAT_STEPS * (is_possible(value) ? value : LOUDEST_FLOAT);
    }

    switch (pcm.sample_bytes) {
    case 1:
        return bytes[0] - 128;
    case 2:
        return (int16_t)get_le16(bytes);
    case 3:
        return 65536 * (int8_t)bytes[2] + get_le16(bytes);
    default:
        return (int32_t)get_le32(bytes);
    }
}

static inline void read_samples(struct pcm pcm, const uint8_t *first, ptrdiff_t step, size_t count,
                                double *samples)
{
    for (size_t i = 0; i < count; i++)
        samples[i] = sample_at(pcm, first + (ptrdiff_t)i * step);
}

double pcm_sample(struct pcm pcm, const uint8_t *bytes)
{
    return sample_at(pcm, bytes);
}

/* The two usual widths are spelt out, so that each gets a loop without a choice in it. */
void pcm_samples(struct pcm pcm, const uint8_t *first, ptrdiff_t step, size_t count,
                 double *samples)
{
    if (pcm.sample_bytes == 2)
        read_samples((struct pcm){.sample_bytes = 2}, first, step, count, samples);
    else if (pcm.sample_bytes == 3)
        read_samples((struct pcm){.sample_bytes = 3}, first, step, count, samples);
    else
        read_samples(pcm, first, step, count, samples);
}

static bool is_text(const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if ((bytes[i] < ' ' || bytes[i] > '~') && bytes[i] != '\n' && bytes[i] != '\r' &&
            bytes[i] != '\t')
            return false;
    return memchr(bytes, ' ', size) != NULL;
}

/* A NaN is one too. A single one may be a flipped bit. */
static bool has_impossible_floats(const uint8_t *bytes, size_t size)
{
    size_t count = 0;
    for (size_t at = 0; at + sizeof(float) <= size; at += sizeof(float))
        if (!(fabsf(float_at(bytes + at)) <= LARGEST_FLOAT))
            count++;
    return count > 1;
}

/* The mean step from each integer's top byte to that of the next in its channel. */
static double mean_step(struct pcm pcm, const uint8_t *bytes, size_t size)
{
    size_t frame_bytes = pcm_frame_bytes(pcm);
    uint8_t sign = pcm.sample_bytes > 1 ? 0x80 : 0; /* Flipping it puts the values in order. */
    size_t steps = 0;
    size_t sum = 0;
    for (size_t top = pcm.sample_bytes - 1U; top + frame_bytes < size; top += pcm.sample_bytes) {
        sum += (size_t)abs((bytes[top] ^ sign) - (bytes[top + frame_bytes] ^ sign));
        steps++;
    }
    return steps ? (double)sum / (double)steps : 0;
}

/* How many bytes come before the first whole sample, in a piece that begins at OFFSET. */
static size_t leading_bytes(struct pcm pcm, uint64_t offset)
{
    return (pcm.sample_bytes - offset % pcm.sample_bytes) % pcm.sample_bytes;
}

bool pcm_is_foreign(struct pcm pcm, uint64_t offset, const uint8_t *bytes, size_t size)
{
    size_t first = leading_bytes(pcm, offset);
    if (size <= first)
        return false;
    if (is_text(bytes, size))
        return true;
    return pcm.is_float ? has_impossible_floats(bytes + first, size - first)
                        : mean_step(pcm, bytes + first, size - first) > NOISY_STEP;
}

bool pcm_is_smooth(struct pcm pcm, uint64_t offset, const uint8_t *bytes, size_t size)
{
    size_t first = leading_bytes(pcm, offset);
    return !pcm.is_float && size > first &&
           mean_step(pcm, bytes + first, size - first) < SMOOTH_STEP;
}

/* Integers that are read as floats are mostly huge, tiny or not numbers. */
static bool are_usual_floats(const uint8_t *bytes, size_t count)
{
    size_t usual = 0;
    size_t odd = 0;
    for (size_t i = 0; i < count; i++) {
        float value = float_at(bytes + i * sizeof value);
        if (is_possible(value) && fabsf(value) >= QUIETEST_FLOAT)
            usual++;
        else if (value != 0)
            odd++;
    }
    return usual > 16 * odd;
}

/* How many of the lowest bits are 0 in every sample, as when 16 bits are stored in 24. */
static int unused_bits(const double *samples, size_t count)
{
    uint64_t used = 0;
    for (size_t i = 0; i < count; i++)
        used |= (uint64_t)(int64_t)samples[i];
    return used ? __builtin_ctzll(used) : 0;
}

/* The bits that a sample of one channel takes, whose first span begins at SAMPLES. It is predicted
 * from the samples just before it, whatever their channels. So too many channels gain nothing, and
 * too few lose wherever the channels differ. Where they are alike, the size of the step from one
 * frame to the next decides. */
static double bits_of_channel(const double *samples, size_t frames, size_t channels)
{
    const double weight_of_steps = 0.25;
    const double bits_of_unit_variance = 2.05;
    struct products products;
    struct predictor predictor;
    products_strided(&products, samples, frames, channels);
    products_add_floor(&products, 1e-10);
    predictor_fit(&predictor, &products);

    /* A predictor does better on the samples that it was fitted to than it would on others. */
    double flattery = (double)(frames + PREDICTOR_ORDER) / (double)(frames - PREDICTOR_ORDER);
    double bits = bits_of_unit_variance + log2(flattery * predictor.variances[PREDICTOR_ORDER]) / 2;

    const double *own = samples + PREDICTOR_ORDER;
    double steps = 0;
    for (size_t i = 1; i < frames; i++)
        steps += fabs(own[i * channels] - own[(i - 1) * channels]);
    double step_bits = bits_of_unit_variance + log2(steps / (double)frames + 0.25);
    return (1 - weight_of_steps) * bits + weight_of_steps * step_bits;
}

double pcm_cost(struct pcm pcm, const uint8_t *bytes, size_t size)
{
    size_t count = MIN(size / pcm.sample_bytes, MOST_COSTED);
    size_t frames = (count - MIN(count, PREDICTOR_ORDER)) / pcm.channels;
    if (frames < FEWEST_COSTED_FRAMES || (pcm.is_float && !are_usual_floats(bytes, count)))
        return PCM_COST_OF_NOISE;

    double samples[MOST_COSTED] = {0};
    for (size_t i = 0; i < count; i++)
        samples[i] = pcm_sample(pcm, bytes + i * pcm.sample_bytes);
    double scale = pcm.is_float ? 1 : ldexp(1, -unused_bits(samples, count));
    for (size_t i = 0; i < count; i++)
        samples[i] *= scale;

    double bits = 0;
    for (size_t channel = 0; channel < pcm.channels; channel++)
        bits += bits_of_channel(samples + channel, frames, pcm.channels);
    double cost = bits / (double)pcm_frame_bytes(pcm);

    /* So many usual floats are no accident, so they beat any reading as integers. */
    return pcm.is_float ? cost - PCM_COST_OF_NOISE : cost;
}
