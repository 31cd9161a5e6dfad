/* Following films, sound and plain pixels across fragments.
 *
 * Each is a row of payloads whose lengths its container gives: in an index, which becomes a plan,
 * or in fields between them. A wrong fragment shows within a payload as a seam, and between
 * payloads as a field that is not there. docs/clips.md has the method. */
#pragma once

#include "formats/continuation.h"
#include "formats/jpeg/walker.h"
#include "formats/stream/signal.h"
#include "formats/window.h"

enum __attribute__((packed)) payload {
    PAYLOAD_OPAQUE,
    PAYLOAD_COMPRESSED, /* opaque too, but surely not the inside of a JPEG */
    PAYLOAD_FIELD,      /* gathered for the container to read */
    PAYLOAD_KNOWN,      /* the plan has these very bytes */
    PAYLOAD_PICTURE,
    PAYLOAD_SOUND,
    PAYLOAD_PIXELS,
    /* Only in a plan. */
    PAYLOAD_CHUNK, /* starts with a tag */
    PAYLOAD_UNITS, /* H.264's and its heirs', each after its length */
};

struct piece {
    uint64_t offset;
    uint32_t size;
    enum payload payload;
};

enum { MOST_TRACKS = 8, LONGEST_FIELD = 40, MOST_PIECES = 1 << 22 };

/* What a container's header and index say. */
struct plan {
    uint64_t length;          /* 0 if they do not say */
    VEC(struct piece) pieces; /* what lies between them is opaque */
    byte_list known;
    enum payload tracks[MOST_TRACKS];
    struct sample_format sound;
    uint32_t stride; /* of a row of pixels */
    uint64_t first_frame;
    uint8_t huffman[STANDARD_TABLES_SIZE];
};

struct stream;

struct container {
    /* False for a file that cannot be followed. */
    bool (*make_plan)(struct window *window, struct plan *plan);
    /* Called as each payload ends, to expect the next or to set the status. */
    void (*next)(struct stream *stream);
};

struct stream {
    struct decoder decoder;
    const struct container *container;
    struct plan *plan;
    struct file_hints hints;
    enum payload payload;
    uint64_t size, left;
    uint8_t field[LONGEST_FIELD];
    uint64_t cursor[4]; /* the container's own */
    struct sound sound;
    struct pixels pixels;

    /* For a trial. */
    bool is_trial, seeks_score;
    uint64_t join;         /* its first byte */
    enum payload at_join;  /* PAYLOAD_OPAQUE once that has ended */
    uint64_t confirmed_at; /* 0 until a field or a frame bears the join out */

    float seam;

    /* For validation, which goes on after a flaw. */
    bool is_validating;
    uint32_t frames, bad_frames;
    struct texture texture;

    /* A trial copies neither of these whole. */
    struct sound_history history;
    struct jpeg_walker picture;
};

void stream_expect(struct stream *stream, enum payload payload, uint64_t size);

/* What has just ended was as it had to be. */
void stream_confirm(struct stream *stream);

static inline void stream_refute(struct stream *stream)
{
    stream->decoder.status = DECODING_BAD;
}

static inline void stream_end(struct stream *stream, uint64_t length)
{
    stream->decoder.status = DECODING_END;
    stream->decoder.position = length;
}

/* pieces.c: a container's `next`, for one whose plan lists all its pieces. */
void next_piece(struct stream *stream);
bool plan_add(struct window *window, struct plan *plan, struct piece piece);
/* Keeps SIZE bytes from OFFSET, to know them again. */
bool plan_add_known(struct window *window, struct plan *plan, uint64_t offset, uint32_t size);

/* unfinished.c: how far a recording with no lengths reaches. SOUND may be NULL. */
uint64_t recording_extent(struct window *window, uint64_t start, const struct sample_format *sound);

/* stream.c: the parts of a format that differ only in their container. */
enum verdict stream_validate(const struct container *container, struct window *window);
void stream_start(const struct container *container, struct decoder *decoder,
                  struct window *preview, struct file_hints hints);
bool stream_feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err);
void stream_close(struct decoder *decoder);
bool stream_admits(const struct decoder *decoder, uint8_t marks);
void stream_begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth);
void stream_feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size);
float stream_score(const struct decoder *trial);

/* Defines NAME_validate and NAME_continuation for a container. */
#define STREAM_FORMAT(name, its_turn, make_plan, next, locate, recognise_index)                    \
    static const struct container name##_container = {make_plan, next};                            \
    static enum verdict name##_validate(struct window *window)                                     \
    {                                                                                              \
        return stream_validate(&name##_container, window);                                         \
    }                                                                                              \
    static void name##_start(struct decoder *decoder, struct window *preview,                      \
                             struct file_hints hints)                                              \
    {                                                                                              \
        stream_start(&name##_container, decoder, preview, hints);                                  \
    }                                                                                              \
    static const struct continuation name##_continuation = {.turn = (its_turn),                    \
                                                            .decoder_size = sizeof(struct stream), \
                                                            .largest_file = UINT32_MAX,            \
                                                            .locate_index = (locate),              \
                                                            .is_index = (recognise_index),         \
                                                            .start = name##_start,                 \
                                                            .feed = stream_feed,                   \
                                                            .close = stream_close,                 \
                                                            .admits = stream_admits,               \
                                                            .begin_trial = stream_begin_trial,     \
                                                            .feed_trial = stream_feed_trial,       \
                                                            .score = stream_score}
