/* How a format follows a file across the ends of its fragments. A decoder takes the fragments that
 * are known, and a trial is a copy of it that scores one which might come next. */
#pragma once

#include "formats/format.h"

/* About 0 for the right fragment, and lower is better. The values were fitted to JPEG's seams, and
 * another format scales its own measure to them. */
#define SCORE_SURE 0.30F        /* needs no comparing with others, for the neighbouring unit */
#define SCORE_INDIFFERENT 0.45F /* for a trial that could measure nothing */
#define SCORE_ACCEPTABLE 1.20F  /* tried, in case the file is completed */
#define SCORE_NONE 1000.0F

enum decoding {
    DECODING_MORE,
    DECODING_END,
    DECODING_BAD,
    DECODING_ENOUGH, /* a trial has seen all that it needs */
};

enum stage {
    STAGE_HEADER,
    STAGE_BODY,
    STAGE_OPAQUE, /* of a kind that the decoder cannot follow */
};

/* The first member of a format's own decoder, and of its trial. */
struct decoder {
    enum decoding status;
    enum stage stage;
    uint64_t position;    /* bytes taken; at DECODING_END, the file's length */
    uint32_t blind_bytes; /* how many more it will take without any way to judge them */
    bool past_header;
    bool has_remnant; /* what it has taken is worth keeping by itself */
};

enum trial_depth {
    TRIAL_QUICK,  /* enough to recognise a good fit */
    TRIAL_FULL,   /* enough to rank it */
    TRIAL_DECODE, /* no score, but to the fragment's end */
};

/* What a unit's own bytes say. The other bits are the format's own. */
enum {
    MARK_INTERIOR = 0x01,
    MARK_ANOTHERS = 0x40, /* for a format without marks: some other format takes it for its own */
    MARK_BLANK = 0x80,    /* the same */
};

struct file_hints {
    uint64_t size; /* that an entry gives; 0 if none does */
    uint32_t unit_bytes;
};

/* Formats take their turns from the surest joins down, so that a weak one chooses among fewer. */
enum turn { TURN_OF_CLIPS, TURN_OF_PICTURES, TURN_OF_SIGNALS };

struct continuation {
    enum turn turn;
    size_t decoder_size; /* a trial's too */
    uint64_t largest_file;
    bool has_end_mark; /* so that reaching the end speaks for a fragment */
    uint8_t (*mark)(const uint8_t *bytes, size_t size); /* may be NULL */

    /* For a format that cannot be followed without an index near its end; else NULL. The first
     * gives that index's offset, or 0 if the start has all that is needed. */
    uint64_t (*locate_index)(struct window *start);
    bool (*is_index)(const uint8_t head[FORMAT_HEAD_SIZE]);

    /* The decoder's memory starts zeroed. PREVIEW has the file's start and what may be its index,
     * each with the free units that follow. If they do not fit together, the stage is STAGE_OPAQUE.
     */
    void (*start)(struct decoder *decoder, struct window *preview, struct file_hints hints);
    bool (*feed)(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err);
    void (*close)(struct decoder *decoder);
    /* Whether a unit with these marks is worth a trial. */
    bool (*admits)(const struct decoder *decoder, uint8_t marks);

    /* Trials of one decoder may run in several threads at once, and need no closing. */
    void (*begin_trial)(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth);
    void (*feed_trial)(struct decoder *trial, const uint8_t *bytes, size_t size);
    float (*score)(const struct decoder *trial);
};
