/* Uncompressed sound: how its samples are stored, and whether one stretch of it continues another.
 *
 * A frame is one sample of each channel. Frames have no marks, so all that tells sound from other
 * bytes, or one recording from another, is that real sound is predictable. An edge is what the
 * sound looks like just before or just after some place, and two edges give the evidence that they
 * meet there. docs/sound.md has the method.
 *
 * Evidence is the natural logarithm of a ratio of likelihoods. It is 0 if it says nothing, and the
 * evidence of independent things can be added up. */
#pragma once

#include "formats/window.h"

/* Samples (sound/pcm.c) */

/* Samples are little-endian. Those of one byte are unsigned, and all others signed. */
struct pcm {
    uint16_t channels; /* It is 0 for sound that is not plain samples. */
    uint8_t sample_bytes;
    bool is_float;
};

/* All zeros unless it is of 1 to 64 channels, of integers of 1 to 4 bytes or floats of 4. */
struct pcm pcm_of(unsigned channels, unsigned sample_bytes, bool is_float);

static inline size_t pcm_frame_bytes(struct pcm pcm)
{
    return (size_t)pcm.channels * pcm.sample_bytes;
}

static inline bool pcm_equal(struct pcm a, struct pcm b)
{
    return a.channels == b.channels && a.sample_bytes == b.sample_bytes && a.is_float == b.is_float;
}

/* The value of the sample at BYTES, in the smallest steps of its kind. Floats count as 24 bits. */
double pcm_sample(struct pcm pcm, const uint8_t *bytes);

/* The same for COUNT samples, which lie STEP bytes apart. */
void pcm_samples(struct pcm pcm, const uint8_t *first, ptrdiff_t step, size_t count,
                 double *samples);

/* Whether these bytes, which lie OFFSET bytes after the start of a frame, are plainly no recording:
 * random bytes, text or impossible floats. A sector is enough to tell. */
bool pcm_is_foreign(struct pcm pcm, uint64_t offset, const uint8_t *bytes, size_t size);

/* Whether they are integers that change little from frame to frame, as those of most sound do. */
bool pcm_is_smooth(struct pcm pcm, uint64_t offset, const uint8_t *bytes, size_t size);

/* How badly the bytes read as this kind of sound, in about the bits that each would take if they
 * were compressed. They begin with a sample, which may be of any channel. Random bytes give
 * PCM_COST_OF_NOISE or more, and of several readings the true one gives the least. */
double pcm_cost(struct pcm pcm, const uint8_t *bytes, size_t size);

enum { PCM_COST_OF_NOISE = 8 };

/* Joins (sound/edge.c) */

struct sound_edge;

/* Some bytes of sound, one end of which is to be joined. */
struct sound_piece {
    struct pcm pcm;
    const uint8_t *bytes;
    size_t size;
    uint64_t offset; /* Of the first byte, from the start of any frame before it. */
};

enum sound_side { SOUND_BEFORE_JOIN, SOUND_AFTER_JOIN };

/* A piece of fewer frames is too short to learn from, so two such pieces give no evidence. */
enum { SOUND_FEWEST_FRAMES = 96 };

/* The evidence for or against one join is never taken to be stronger than this. */
#define SOUND_MOST_EVIDENCE 24.0

/* The edge of a piece that lies on SIDE of a join, or NULL. The caller frees it. */
struct sound_edge *sound_edge_of(struct sound_piece piece, enum sound_side side, struct error *err);

/* The evidence that one edge goes straight on into the other. They must be of the same kind of
 * sound, and the second must begin at the place within a frame where the first ends. */
double sound_join_evidence(const struct sound_edge *before, const struct sound_edge *after);

/* Files (stream/wav.c) */

/* What the header of a file of sound says. */
struct sound_layout {
    struct pcm pcm;
    const char *extension; /* For a carved file. */
    uint64_t start, end;   /* Of the samples. */
    uint64_t length;       /* Of the file. */
    bool has_lengths;      /* If not, its writer never filled them in, and they mean nothing. */
};

/* Whether the files of this format, which may be NULL, are a header and then plain samples. */
bool format_is_sound(const struct format *format);

/* False unless the window shows such a file, with a kind of samples that we know. */
bool sound_read_layout(struct window *window, struct sound_layout *layout);

/* Whether the sound plainly goes on at OFFSET, where the file was thought to end. */
bool sound_goes_on(struct window *window, const struct sound_layout *layout, uint64_t offset);

/* Whether the samples between FROM and TO, in a file that has no header, are sound of some kind. */
bool sound_is_likely(struct window *window, uint64_t from, uint64_t to);
