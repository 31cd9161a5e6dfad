/* Seams and holes in signals, which are the payloads that are not compressed: samples of sound, and
 * rows of pixels.
 *
 * A signal has no structure that a wrong fragment would break, but it is predictable. A decoder
 * remembers the last of it, and a trial measures how much worse than usual its own first bytes are
 * predicted from that. The scores are on the scale of continuation.h.
 *
 * A validation has no joins to look at, so it judges the texture of each sector instead. */
#pragma once

#include "base/memory.h"

/* Sound */

/* Where a sample lies in a frame, which is one sample of each channel. Only the first channel is
 * looked at, and only its top 16 bits. */
struct sample_format {
    uint8_t frame_bytes; /* It is 0 for sound that is not plain samples. */
    uint8_t high, low;   /* The places of the sample's two bytes. For 8 bits they are the same. */
    bool is_unsigned;
};

/* All zeros unless there are 1 to 8 channels of 1 to 4 whole bytes. */
struct sample_format sample_format_of(unsigned channels, unsigned bits, bool big_endian);

/* All are counts of samples. */
enum {
    SOUND_ORDER = 16,        /* A sample is predicted from so many before it. */
    SOUND_REMEMBERED = 1024, /* The predictor is fitted to so many. */
    SOUND_TRIED = 128,       /* A trial looks at so many. */
};

/* The latest samples, in a ring. Only a decoder has this. */
struct sound_history {
    float samples[SOUND_REMEMBERED];
    uint64_t count; /* How many there have ever been. */
};

/* What a trial copies from its decoder. */
struct sound {
    /* How many bytes of the current frame have been read, and its sample's bytes so far. */
    uint8_t phase, high, low;

    bool is_learnt;             /* There were enough samples to fit the predictor. */
    float weights[SOUND_ORDER]; /* Of the samples before, the latest first. */
    float usual_error;          /* The predictor's mean squared error just before the seam. */

    float samples[SOUND_ORDER + SOUND_TRIED]; /* The last that are known, and then a trial's. */
    size_t tried;                             /* How many of them are the trial's. */
};

/* Adds known bytes to the history. */
void sound_remember(struct sound *sound, struct sound_history *history, struct sample_format format,
                    const uint8_t *bytes, size_t size);

/* Fits the predictor to the history, for the trials to come. */
void sound_learn(struct sound *sound, const struct sound_history *history);

/* Takes a trial's bytes. True once it has seen enough. */
bool sound_try(struct sound *sound, struct sample_format format, const uint8_t *bytes, size_t size);

float sound_score(const struct sound *sound);

/* Pixels. Each byte is predicted by the one above it, whatever colour it is of. */

struct pixels {
    uint8_t *rows;   /* The last two rows, in a ring that a trial only reads. */
    uint32_t stride; /* The bytes in a row. */
    uint64_t count;  /* How many bytes have ever been remembered. */

    /* How many bytes a trial looks at, and how many it has had. */
    uint32_t wanted, tried;
    uint32_t step;       /* The sum of the differences between those and the bytes above them. */
    uint32_t usual_step; /* The same sum, one row higher. */
};

/* The caller frees `rows`. */
bool pixels_open(struct pixels *pixels, uint32_t stride, uint32_t cell_bytes, struct error *err);

void pixels_remember(struct pixels *pixels, const uint8_t *bytes, size_t size);

/* Takes a trial's bytes. True once it has seen enough. */
bool pixels_try(struct pixels *pixels, const uint8_t *bytes, size_t size);

float pixels_score(const struct pixels *pixels);

/* Texture (texture.c) */

/* What one sector of a signal looks like. */
enum grain {
    GRAIN_OTHER,
    GRAIN_SMOOTH, /* Neighbouring values are close, as in real sound or a real picture. */
    GRAIN_NOISE,  /* They look random, as compressed or garbled bytes do. */
    GRAIN_BLANK,
};

/* The grain of a whole sector that lies OFFSET bytes into its payload. SOUND is NULL for pixels. */
enum grain texture_grain(const struct sample_format *sound, uint64_t offset, const uint8_t *sector);

/* A search for what a lost sector leaves: noise beside a smooth signal, or blanks that start and
 * stop exactly with a sector. It starts as zeros. */
struct texture {
    enum grain last;      /* Of the sector before. */
    uint8_t last_byte;    /* With which that sector ended. */
    bool ends_silent;     /* A silence of that value may have begun within it. */
    bool in_sudden_blank; /* The current blanks began exactly with a sector. */
    bool has_hole;
};

/* Takes the payload's next bytes, which are one sector or a part of one. */
void texture_take(struct texture *texture, const struct sample_format *sound, uint64_t offset,
                  const uint8_t *bytes, size_t size);

/* The same, for samples that no `struct sample_format` describes. The caller gives their grain. */
struct texture_piece {
    const uint8_t *bytes;
    size_t size;
    uint64_t offset;
    size_t frame_bytes;
    enum grain grain;
};

void texture_take_piece(struct texture *texture, struct texture_piece piece);
