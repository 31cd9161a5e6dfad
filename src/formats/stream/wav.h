/* WAV: a RIFF file with a description of the sound, and one chunk of samples.
 *
 * Its two lengths, of the file and of the samples, are known only when the recording ends. Until
 * then a writer leaves placeholders there, or the lengths as they were at its last update. An RF64
 * (EBU Tech 3306) or a BW64 is a WAV whose first chunk, "ds64", has both lengths in 64 bits.
 *
 * wav.c reads and measures, wav_mend.c makes playable copies, and wav_headless.c finds out what the
 * samples of a file without a header are. */
#pragma once

#include "formats/sound.h"
#include "formats/stream/riff.h"

/* Offsets in the description of sound. It begins with its encoding, unless that is "extensible". */
enum {
    WAVE_CHANNELS = 2,
    WAVE_RATE = 4,
    WAVE_BYTE_RATE = 8,
    WAVE_FRAME_SIZE = 12,
    WAVE_BITS = 14,
    WAVE_PLAIN_SIZE = 16,
    WAVE_REAL_ENCODING = 24,
};
enum { ENCODING_PCM = 1, ENCODING_FLOAT = 3, ENCODING_EXTENSIBLE = 0xFFFE };

/* Offsets in the body of a ds64 chunk. The count of frames is followed by an empty table. */
enum { DS64_RIFF_SIZE = 0, DS64_SAMPLES_SIZE = 8, DS64_FRAMES = 16, DS64_SIZE = 28 };

/* What a header says. Offsets are those of the chunks' bodies, and are 0 for a chunk it lacks. */
struct wav {
    uint64_t description;
    struct pcm pcm;
    uint32_t rate;       /* In frames a second. */
    uint16_t frame_size; /* For compressed sound, that of a block. */

    uint64_t start; /* Of the samples. */
    uint64_t size;  /* Of the samples. */
    uint64_t riff_size;
    bool has_long_sizes; /* Its first chunk is a ds64. */
};

/* It does not look at the file's first four bytes, which may have been lost. */
struct wav wav_read(struct window *window);

/* Reads the description of sound at AT, which may be 0 for none. */
struct pcm wav_read_pcm(struct window *window, uint64_t at);

/* The same samples, as a stream follows them. It is all zeros for those that it cannot follow. */
struct sample_format wav_sample_format(struct pcm pcm);

/* Whether the header still has placeholders for its lengths, or huge ones that the source lacks. */
bool wav_lacks_lengths(struct window *window, const struct wav *wav);

/* wav_mend.c: the format's `mend` hook. */
bool wav_mend(struct mending *mending, struct error *err);

/* wav_headless.c */

/* Where the rate of a file without a header comes from. */
enum rate_source {
    RATE_OF_ITS_OWN,      /* Its description has survived, behind what was lost. */
    RATE_OF_LIKE_DONOR,   /* One with the same kind of samples. */
    RATE_OF_UNLIKE_DONOR, /* No donor has that kind. */
};

/* What the bytes of such a file have been found to be. */
struct bare_sound {
    struct pcm pcm; /* It is all zeros if they are not sound, or if there is no rate to be had. */
    uint32_t rate;
    enum rate_source rate_source;
    uint64_t from, to; /* The whole frames. */
};

/* Listens to the damaged file under each donor's description, and under the usual ones. */
struct bare_sound wav_identify_bare(struct window *window, const struct mending *mending);

/* Where the samples that lie between FROM and the source's end stop: before the chunks that follow
 * them, or before what the card held earlier. */
uint64_t wav_end_of_samples(struct window *window, struct pcm pcm, uint64_t from);
