/* Following films, sound and plain pixels across fragments.
 *
 * Such a file is a stream: a row of payloads whose lengths are known. A wrong fragment shows within
 * a payload as a seam, and between payloads as a field that is not there. A field that is there
 * confirms the join before it. docs/clips.md has the method.
 *
 * The file formats differ only in their framing, which is how they give those lengths. Most have a
 * header or an index, from which a plan of all the sections is made beforehand. Others have fields
 * between the payloads, which are read on the way. A file format supplies a `struct framing`, and
 * STREAM_FORMAT makes a continuation and a validator of it. bmp.c is the smallest example. */
#pragma once

#include "formats/continuation.h"
#include "formats/jpeg/walker.h"
#include "formats/stream/signal.h"
#include "formats/window.h"

enum __attribute__((packed)) payload {
    PAYLOAD_OPAQUE,     /* Nothing in it can be checked. */
    PAYLOAD_COMPRESSED, /* The same, but it is surely neither blank nor the inside of a JPEG. */
    PAYLOAD_FIELD,      /* It is gathered in `field`, for the framing to read. */
    PAYLOAD_KNOWN,      /* The plan has these very bytes. */
    PAYLOAD_PICTURE,    /* A JPEG. */
    PAYLOAD_SOUND,      /* Uncompressed samples. */
    PAYLOAD_PIXELS,     /* Uncompressed rows. */

    /* These occur only in a plan, and are taken apart into a field and an opaque rest. */
    PAYLOAD_CHUNK,     /* It starts with a tag. */
    PAYLOAD_NAL_UNITS, /* A frame of H.264 or HEVC: NAL units, each after its length. */
};

/* A payload whose place in the file is known beforehand. */
struct section {
    uint64_t offset;
    uint32_t size;
    enum payload payload;
};

enum { MOST_TRACKS = 8, LONGEST_FIELD = 40, MOST_SECTIONS = 1 << 22, CURSOR_SLOTS = 4 };

/* In bytes. A plan for longer rows of pixels is not made, since two rows are kept in memory. */
enum { LONGEST_ROW = 1 << 20 };

/* What a file's header and index say. A framing fills in what it uses, and the rest stays zero. */
struct plan {
    uint64_t length;              /* Of the file, or 0 if they do not say. */
    VEC(struct section) sections; /* By offset. What lies between them is opaque. */
    byte_list known;              /* The bytes of the one section of PAYLOAD_KNOWN. */

    struct sample_format sound; /* Required with PAYLOAD_SOUND. */
    uint32_t stride;            /* Required with PAYLOAD_PIXELS: the bytes in a row. */

    enum payload tracks[MOST_TRACKS]; /* For AVI: what the chunks of each track hold. */
    uint64_t first_frame;             /* For MP3: where the tags at the start end. */

    uint8_t huffman[STANDARD_TABLES_SIZE]; /* For frames that have no tables. stream.c sets it. */
};

struct stream;

struct framing {
    /* Required: reads the header and the index. It gives false if the file cannot be followed. */
    bool (*make_plan)(struct window *window, struct plan *plan);

    /* Called at the start and as each payload ends. It must call stream_expect, stream_end or
     * stream_refute. The default is stream_next_section, which needs the plan's `length`. */
    void (*next)(struct stream *stream);
};

/* A decoder, a trial or a validation of one file. */
struct stream {
    struct decoder decoder;
    const struct framing *framing;
    struct plan *plan; /* A trial shares its decoder's. */
    struct file_hints hints;

    /* The payload that is being read, its size, and how much of it is still to come. */
    enum payload payload;
    uint64_t size, left;
    uint8_t field[LONGEST_FIELD];

    /* What the framing's `next` remembers between calls. Each names the slots with an enum. */
    uint64_t cursor[CURSOR_SLOTS];
    struct sound sound;
    struct pixels pixels;

    /* For a trial. */
    bool is_trial;
    bool seeks_score;      /* It is not a TRIAL_DECODE. */
    uint64_t join;         /* The offset of its first byte. */
    enum payload at_join;  /* The payload there, or PAYLOAD_OPAQUE once the seam is measured. */
    float seam;            /* The score of the seam so far. */
    uint64_t confirmed_at; /* Where a field or a whole frame bore the join out, or 0. */

    /* For a validation, which goes on after a bad frame. */
    bool is_validating;
    uint32_t frames, bad_frames;
    struct texture texture;
    bool in_slice; /* The compressed payload is a coded picture, in which no sector is blank. */
    bool slice_has_blank; /* One was, which is a hole unless only padding follows. */

    /* These are large, and must come last: a trial copies only the members before `history`. */
    struct sound_history history;
    struct jpeg_walker picture;
};

/* What a framing's `next` calls. */

/* The next SIZE bytes are this payload. A field has at most LONGEST_FIELD. */
void stream_expect(struct stream *stream, enum payload payload, uint64_t size);

/* What has just ended was as it had to be, which would hardly happen by chance. */
void stream_confirm(struct stream *stream);

/* What has just ended cannot be part of this file. */
static inline void stream_refute(struct stream *stream)
{
    stream->decoder.status = DECODING_BAD;
}

static inline void stream_end(struct stream *stream, uint64_t length)
{
    stream->decoder.status = DECODING_END;
    stream->decoder.position = length;
}

/* sections.c */

/* The `next` of a framing whose plan lists all the sections. */
void stream_next_section(struct stream *stream);

/* False if there are too many sections, or if the window has failed for lack of memory. */
bool plan_add(struct window *window, struct plan *plan, struct section section);

/* Adds the section of PAYLOAD_KNOWN, and keeps its bytes so as to know them again. */
bool plan_add_known(struct window *window, struct plan *plan, uint64_t offset, uint32_t size);

/* unfinished.c */

/* Where a recording with no lengths ends, whose media begin at START. SOUND may be NULL. */
uint64_t stream_recording_end(struct window *window, uint64_t start,
                              const struct sample_format *sound);

/* stream.c: the hooks that STREAM_FORMAT puts together. continuation.h describes them. */

enum verdict stream_validate(const struct framing *framing, struct window *window);
void stream_start(const struct framing *framing, struct decoder *decoder, struct window *lookahead,
                  struct file_hints hints);
bool stream_feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err);
void stream_close(struct decoder *decoder);
bool stream_admits(const struct decoder *decoder, uint8_t marks);
void stream_begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth);
void stream_feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size);
float stream_score(const struct decoder *trial);

/* Defines NAME_validate and NAME_continuation from NAME_framing. The other arguments are further
 * members of the continuation, by name: its `.turn`, and the hooks for an index if it has one. */
#define STREAM_FORMAT(name, ...)                                                                   \
    static enum verdict name##_validate(struct window *window)                                     \
    {                                                                                              \
        return stream_validate(&name##_framing, window);                                           \
    }                                                                                              \
    static void name##_start(struct decoder *decoder, struct window *lookahead,                    \
                             struct file_hints hints)                                              \
    {                                                                                              \
        stream_start(&name##_framing, decoder, lookahead, hints);                                  \
    }                                                                                              \
    static const struct continuation name##_continuation = {.decoder_size = sizeof(struct stream), \
                                                            .start = name##_start,                 \
                                                            .feed = stream_feed,                   \
                                                            .close = stream_close,                 \
                                                            .admits = stream_admits,               \
                                                            .begin_trial = stream_begin_trial,     \
                                                            .feed_trial = stream_feed_trial,       \
                                                            .score = stream_score,                 \
                                                            __VA_ARGS__}
