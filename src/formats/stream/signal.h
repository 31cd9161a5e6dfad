/* Seams and holes in what is not compressed: samples of sound, and rows of pixels. The scores are
 * on the scale of continuation.h. */
#pragma once

#include "base/memory.h"

/* Only the first channel is looked at, and only its top 16 bits. */
struct sample_format {
    uint8_t frame_bytes; /* 0 for sound that is not plain samples */
    uint8_t high, low;   /* the bytes' places in a frame; the same for 8 bits */
    bool is_unsigned;
};

struct sample_format sample_format_of(unsigned channels, unsigned bits, bool big_endian);

enum { SOUND_ORDER = 16, SOUND_REMEMBERED = 1024, SOUND_TRIED = 128 };

struct sound_history {
    float samples[SOUND_REMEMBERED]; /* a ring */
    uint64_t count;
};

struct sound {
    uint8_t phase, high, low; /* of the frame that is being read */
    bool is_learnt;
    float weights[SOUND_ORDER], usual_error;
    float samples[SOUND_ORDER + SOUND_TRIED]; /* the last that are known, and then a trial's */
    size_t tried;
};

void sound_remember(struct sound *sound, struct sound_history *history, struct sample_format format,
                    const uint8_t *bytes, size_t size);
/* Fits a predictor to the history, for trials. */
void sound_learn(struct sound *sound, const struct sound_history *history);
/* True once it has seen enough. */
bool sound_try(struct sound *sound, struct sample_format format, const uint8_t *bytes, size_t size);
float sound_score(const struct sound *sound);

struct pixels {
    uint8_t *rows; /* a ring of the last two */
    uint32_t stride, wanted;
    uint64_t count;
    uint32_t tried, step, usual_step; /* sums, from each byte to the one above it */
};

bool pixels_open(struct pixels *pixels, uint32_t stride, uint32_t unit_bytes, struct error *err);
void pixels_remember(struct pixels *pixels, const uint8_t *bytes, size_t size);
bool pixels_try(struct pixels *pixels, const uint8_t *bytes, size_t size);
float pixels_score(const struct pixels *pixels);

enum grain { GRAIN_OTHER, GRAIN_SMOOTH, GRAIN_NOISE, GRAIN_BLANK };

/* Of a whole sector that lies OFFSET bytes into its payload. SOUND is NULL for pixels. */
enum grain grain_of(const struct sample_format *sound, uint64_t offset, const uint8_t *sector);

/* Looks for what a lost sector leaves: noise, or blanks that start and stop with a sector. */
struct texture {
    enum grain last;
    uint8_t last_bytes[2];
    bool in_sudden_blank, has_hole;
};

void texture_take(struct texture *texture, const struct sample_format *sound, uint64_t offset,
                  const uint8_t *bytes, size_t size);
