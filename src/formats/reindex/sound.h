/* Telling a film's sound from the other bytes between its frames.
 *
 * AAC comes in frames, and only its decoder can say where one ends. Plain sound, or PCM, has no
 * structure at all, and is known by changing little from one instant to the next. */
#pragma once

#include "codec/codec.h"
#include "formats/window.h"

struct plain_format {
    unsigned width;       /* The bytes of one channel's value. It is 0 unless the sound is plain. */
    unsigned frame_bytes; /* Those of all channels at one instant. */
    bool is_big_endian, is_float, is_unsigned;
};

struct plain_format plain_format_of(const struct codec_settings *settings);

/* How much the values from START on differ from their neighbours, as a share of their range. It
 * reads a few thousand bytes at most. Noise gives a third, and very few bytes give 0. */
float plain_roughness(struct window *window, struct plain_format format, uint64_t start,
                      uint64_t end);

/* Real sound is smoother than this, even when it is loud. */
#define ROUGHEST_SOUND 0.2F

/* The two functions below judge at most so many bytes at a time. */
enum { SMOOTHNESS_BLOCK = 512 };

/* Where the bytes from START on stop being smooth. It is END if they never do. */
uint64_t plain_smooth_end(struct window *window, struct plain_format format, uint64_t start,
                          uint64_t end);

/* Where they stop being rough, likewise. */
uint64_t plain_rough_end(struct window *window, struct plain_format format, uint64_t start,
                         uint64_t end);

struct aac_reader {
    struct codec *codec; /* NULL unless the reader is open. */
    uint32_t channels;
    uint8_t last_start; /* The first byte of the last frame that was found. */
    uint32_t last_size;
};

/* Opens CODEC's decoder of sound. READER stays closed unless SETTINGS are AAC's and FFmpeg accepts
 * them. */
bool aac_reader_open(struct aac_reader *reader, struct codec *codec,
                     const struct codec_settings *settings, struct error *err);

/* Measures the frame at START, if there is one that ends by END. Unless it IS_EXPECTED there,
 * because a sample has just ended, it must look more like the one before. A failure of FFmpeg is
 * noted in the window. */
struct sound_frame aac_frame_at(struct aac_reader *reader, struct window *window, uint64_t start,
                                uint64_t end, bool is_expected);
