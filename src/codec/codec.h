/* FFmpeg, kept at arm's length.
 *
 * FFmpeg's libraries are large, and what we give them comes from an untrusted image. So they run in
 * a worker process, which can open no file and has limits on its memory and time. A `struct codec`
 * is our end of one worker. It starts as zeros, and the first request starts the process, so a run
 * that meets no film never loads FFmpeg. Only one thread may use it at a time.
 *
 * Data that FFmpeg rejects is no failure. Besides the host's usual errors, a request fails with
 * ELIBACC if FFmpeg is not installed or ssmfs was built without it, and with ECHILD if the worker
 * crashed or ran out of time. After that its decoders are gone, and the next request starts a new
 * worker. This header has the decoders. Reading and writing indexes is in tracks.h. */
#pragma once

#include "host/store.h"

#include <sys/types.h>

struct codec {
    pid_t worker; /* 0 while there is none. */
    int socket;
    bool is_missing; /* FFmpeg cannot be had, so no further worker is started. */

    uint32_t failures;    /* So many requests have failed with ELIBACC or ECHILD, */
    struct error failure; /* and this is why the latest did. */
};

void codec_close(struct codec *codec);

/* Whether ERR says that FFmpeg is missing or has died, so that work may go on without it. */
static inline bool error_is_codecs(const struct error *err)
{
    return err->code == ELIBACC || err->code == ECHILD;
}

enum { CODEC_NAME_SIZE = 16, MOST_RECORD_BYTES = 4096, MATRIX_SIZE = 9 };

/* No sample may be larger. */
enum { LARGEST_SAMPLE = 64 << 20 };

/* What a decoder must be told of a track. It holds no pointers, so it can be copied freely. */
struct codec_settings {
    /* Required: FFmpeg's name, which is "h264", "hevc", "mjpeg", "aac", or "pcm_s16le" and its
     * like. It is empty for a track that is not there. */
    char name[CODEC_NAME_SIZE];

    /* The body of the avcC or hvcC box, or AAC's AudioSpecificConfig. Without one, the NAL units
     * of H.264 and HEVC must follow start codes, as they do in a transport stream. */
    uint32_t record_size;
    uint8_t record[MOST_RECORD_BYTES];

    uint32_t width, height;         /* Of pictures. A decoder does not need them. */
    int32_t matrix[MATRIX_SIZE];    /* How pictures are turned for display. All zeros is upright. */
    uint32_t sample_rate, channels; /* Of sound. */
};

/* A worker has one decoder of pictures and one of sound. This replaces the one of the same kind.
 * *IS_OPEN tells whether FFmpeg accepted the settings. */
bool codec_open_decoder(struct codec *codec, const struct codec_settings *settings, bool *is_open,
                        struct error *err);

/* What the decoder of pictures says after a frame. */
struct decoded {
    bool is_clean; /* It found no error, and no part of the picture was left out. */

    /* For HEVC, a hash of the picture's last rows. It shows which bytes the decoder has read. */
    uint32_t end_hash;

    /* What the stream has said of itself so far, or 0. */
    uint32_t width, height;
    uint32_t rate_frames, rate_seconds; /* So many frames are shown in so many seconds. */
};

/* Decodes one frame. Give frames in the order of the file, from a key frame on, since one whose
 * references are missing is not clean. Opening the decoder again makes it forget them. */
bool codec_decode_picture(struct codec *codec, const uint8_t *frame, size_t size,
                          struct decoded *decoded, struct error *err);

/* An AAC frame does not give its length, which only decoding finds. */
struct sound_frame {
    uint32_t size;     /* In bytes. It is 0 if no frame begins there. */
    uint32_t duration; /* In samples at the rate of the settings. */
};

/* No AAC frame has more bytes than this for each channel. */
enum { MOST_AAC_BYTES = 768 };

/* Measures the AAC frame with which BYTES begin. */
bool codec_measure_sound(struct codec *codec, const uint8_t *bytes, size_t size,
                         struct sound_frame *frame, struct error *err);
