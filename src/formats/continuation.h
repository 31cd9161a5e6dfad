/* How a file format follows a file across the ends of its fragments.
 *
 * Recovery cuts the space that it searches into cells, which are usually clusters, and asks again
 * and again which cell comes next in a file. A format answers with two kinds of object, which share
 * one struct of the format's own that begins with a `struct decoder`:
 *
 * - A decoder is fed the cells that the file has so far, and keeps what it needs to go on.
 * - A trial is a throwaway copy of a decoder. It is fed a cell that might come next, and gives a
 *   score for the seam, which is the place where the known bytes meet the new ones.
 *
 * A format fills in a `struct continuation` with the functions that do this. The search itself is
 * in recover/assemble/, and knows no format. */
#pragma once

#include "formats/format.h"
#include "formats/waypoints.h"

/* The scale of scores. A score measures how badly a cell fits, so lower is better: the right cell
 * scores about 0, and evidence beyond the seam can make a score negative. The scale is that of
 * JPEG's seams (jpeg/seam.c), and every other format weights its own measure to match it.
 * recover/assemble/scores.h says how the search uses these values, and how to tune them. */

/* A join across a gap is sure only up to this score. If it is raised, more reassembled files are
 * called intact, and fewer cells are compared before one is taken. */
#define SCORE_SURE 0.30F

/* The score of a trial that could measure nothing. If it is raised, such cells lose against cells
 * that were measured and fit poorly. */
#define SCORE_INDIFFERENT 0.45F

/* A cell that scores worse than this is never joined. If it is raised, files get past harder
 * seams, and more time is lost in following wrong cells. */
#define SCORE_ACCEPTABLE 1.20F

/* The score of a cell that cannot come next. It only has to exceed every real score. */
#define SCORE_NONE 1000.0F

enum decoding {
    DECODING_MORE,   /* All is well so far, and the file goes on. */
    DECODING_END,    /* The file has ended where it may. */
    DECODING_BAD,    /* The bytes cannot belong to this file. */
    DECODING_ENOUGH, /* A trial has seen all that it needs for its score. */
};

enum stage {
    STAGE_HEADER, /* There may be little or nothing to measure yet. */
    STAGE_BODY,   /* Seams can be measured. */
    STAGE_OPAQUE, /* The file is of a kind that the decoder cannot follow, so it is left alone. */
};

/* What the search sees of a decoder or a trial. The format keeps it up to date as it is fed. */
struct decoder {
    enum decoding status;
    enum stage stage;
    uint64_t position;    /* How many bytes it has taken. At DECODING_END, the file's length. */
    uint32_t blind_bytes; /* How many more it will take without any way to judge them. */
    bool past_header;     /* The body has begun, even if the stage has changed again since. */
    bool has_remnant;     /* What it has taken is worth keeping even if the rest is never found. */
};

/* How far a trial is to go before it says DECODING_ENOUGH. */
enum trial_depth {
    TRIAL_QUICK,  /* Far enough to recognise a good fit. */
    TRIAL_FULL,   /* Far enough to rank the cell among others. */
    TRIAL_DECODE, /* To the end of what it is fed. Only its status is wanted, and no score. */
};

/* A cell's marks say what its own bytes show, so that most cells need no trial. A format with a
 * `mark` hook sets MARK_INTERIOR, and may use the bits that are not named here as it likes. A
 * format without the hook is given the other two. */
enum {
    MARK_INTERIOR = 0x01, /* It could lie inside a file of this format. */
    MARK_ANOTHERS = 0x40, /* It looks like the inside of a file of some other format. */
    MARK_BLANK = 0x80,    /* It is all zeros, or erased. */
};

/* What recovery knows of a file before it is decoded. */
struct file_hints {
    uint64_t size; /* The size that a directory entry gives, or 0 if there is no entry. */
    uint32_t cell_bytes;
};

/* Formats are put together in turns, from those with the surest joins down, so that weak evidence
 * has fewer cells to choose among. Signals are uncompressed sound and pixels. */
enum turn { TURN_OF_CLIPS, TURN_OF_PICTURES, TURN_OF_SIGNALS };

struct continuation {
    /* Required: the size of the format's own struct, which begins with a `struct decoder`. */
    size_t decoder_size;

    /* Required: takes the file's next bytes. Bytes that cannot be right set the status, and the
     * function fails only if the host does. It is still called after the status has changed. */
    bool (*feed)(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err);

    /* Required: makes TRIAL, whose memory holds anything, go on from where DECODER is. Trials of
     * one decoder run in several threads at once and are never closed, so a trial must allocate
     * nothing, and must only read what it shares with the decoder. */
    void (*begin_trial)(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth);

    /* Required: like `feed`. It sets DECODING_ENOUGH once the trial is as deep as was asked. */
    void (*feed_trial)(struct decoder *trial, const uint8_t *bytes, size_t size);

    /* Required: how well the trial's bytes fit so far, or SCORE_NONE if they cannot be right. */
    float (*score)(const struct decoder *trial);

    /* All the rest is optional. */

    enum turn turn;        /* The default is TURN_OF_CLIPS. */
    uint64_t largest_file; /* No file grows beyond this many bytes. The default is 4 GiB - 1. */

    /* The file ends with a mark of its own, so reaching the end speaks for a cell. Such a format is
     * decoded from its first byte on without looking ahead, and is given an empty lookahead. */
    bool has_end_mark;

    /* Prepares a decoder, whose memory is zeroed. LOOKAHEAD holds the file's start and what may be
     * its index, each with the free cells that follow. If the two do not fit together, this sets
     * STAGE_OPAQUE. */
    void (*start)(struct decoder *decoder, struct window *lookahead, struct file_hints hints);

    /* Frees what a decoder has allocated, but not the decoder itself. */
    void (*close)(struct decoder *decoder);

    /* Gives the marks of some bytes of a cell. */
    uint8_t (*mark)(const uint8_t *bytes, size_t size);

    /* Whether a cell with these marks is worth a trial. By default every cell is. */
    bool (*admits)(const struct decoder *decoder, uint8_t marks);

    /* A format that cannot be followed without an index near the file's end has both of these. The
     * first gives the offset of the index, or 0 if the start holds all that is needed. The second
     * tells whether an index could begin with these bytes. */
    uint64_t (*locate_index)(struct window *start);
    bool (*is_index)(const uint8_t head[FORMAT_HEAD_SIZE]);

    /* For a format in which every cell shows what it continues. It starts a zeroed decoder with a
     * cell from the middle of any file, and tells whether the bytes are of this format. Such files
     * are put together by a sweep (recover/assemble/sweep.h) instead of the general search. Their
     * decoders must own nothing, so that they can be copied, and are given no lookahead. */
    bool (*pick_up)(struct decoder *decoder, const uint8_t *bytes, size_t size);

    /* For such a format: decodes what lies on both sides of the offset JOIN. */
    struct appraisal (*appraise_join)(struct window *window, uint64_t join, struct codec *codec);
};

/* Copies the continuation of FORMAT, with a default for each optional member that it leaves out,
 * except `mark`, the two for an index and the two for a sweep. Fails, and names the member, if a
 * required one is missing. */
bool continuation_with_defaults(const struct format *format, struct continuation *complete,
                                struct error *err);
