/* What passes between ssmfs and its FFmpeg worker.
 *
 * A message is a head and a body. Both ends are the same program, so structs are sent as they lie
 * in memory. Each request gets one MESSAGE_ANSWER or MESSAGE_FAILURE, and before that the worker
 * may ask for bytes of the input any number of times. */
#pragma once

#include "codec/tracks.h"

/* Each comment gives the body, and for a request then the body of its answer. */
enum message_kind {
    REQUEST_OPEN_DECODER,   /* struct codec_settings; one byte, which is 1 if it is open */
    REQUEST_DECODE_PICTURE, /* the frame; struct picture_answer */
    REQUEST_MEASURE_SOUND,  /* the bytes; struct sound_frame */
    REQUEST_READ_INDEX,     /* struct input_request; the tracks and the samples, or nothing */
    REQUEST_WRITE_INDEX,    /* struct index_request and the samples; head's size, head and tail */
    REQUEST_SHOW_FRAME,     /* struct input_request; the JPEG, or nothing */
    REQUEST_TRY_FRAME,      /* struct trial_request and two frames; struct tried_frame */
    REQUESTS,

    MESSAGE_ANSWER = REQUESTS,
    MESSAGE_FAILURE, /* struct error */
    MESSAGE_READ,    /* struct input_range */
    MESSAGE_BYTES,   /* the bytes of that range */
};

struct message_head {
    uint32_t kind;
    uint32_t size; /* Of the body. */
};

enum { LARGEST_MESSAGE = 512 << 20, LARGEST_READ = 256 << 10 };

/* The body is sent from two places, so that a struct can go before a long array. */
struct message {
    enum message_kind kind;
    const void *first, *second;
    size_t first_size, second_size;
};

struct picture_answer {
    uint32_t is_clean;
    uint32_t end_hash;
    uint32_t width, height;
    uint32_t rate_frames, rate_seconds;
};

struct input_request {
    char demuxer[CODEC_NAME_SIZE];
    uint64_t size;
    uint64_t most_samples;
};

struct input_range {
    uint64_t offset, size;
};

enum { COMMENT_SIZE = 1024 };

struct index_request {
    struct film_track tracks[MEDIA];
    char comment[COMMENT_SIZE];
    uint64_t is_quicktime;
};

/* The bounds keep sums of offsets and of times from overflowing. */
static inline bool sample_is_sane(const struct film_sample *sample)
{
    const int64_t bound = INT64_C(1) << 48;
    return sample->size && sample->size <= LARGEST_SAMPLE && sample->offset < (uint64_t)bound &&
           sample->decoding_time > -bound && sample->decoding_time < bound;
}

/* Both fail with ECHILD if the other end has gone, and give way to an interrupt. BODY is reused. */
bool message_send(int socket, struct message message, struct error *err);
bool message_receive(int socket, uint32_t *kind, byte_list *body, struct error *err);

/* The worker has its end of the socket as its standard input. Ours is never that descriptor. */
enum { WORKER_SOCKET = 0 };

/* Serves requests until the socket is closed, and then exits. It is in worker/. */
_Noreturn void worker_serve(void);

#define FFMPEG_ADVICE "install FFmpeg's libraries (on Debian, `apt install ffmpeg`)"
