/* What is left of a damaged JPEG, on its way to a mended copy. docs/mending.md has the method.
 *
 * The scan is decoded into stretches of MCUs between the holes. Each stretch is given its place and
 * its level of brightness and colour, and the gaps are filled. */
#pragma once

#include "formats/jpeg/walker.h"
#include "formats/mending.h"

#define NO_MCU UINT32_MAX

enum { MOST_MENDED_PIXELS = 50000000, MOST_STRETCHES = 4096, COLOURS = 3 };

struct dct_block {
    int16_t at[64]; /* by row and column, as quantised */
};

struct stretch {
    uint32_t first, count; /* among the decoded MCUs */
    uint32_t floating;     /* so many come before a restart, and are off by an unknown level */
    uint32_t phase;    /* its place modulo eight restart intervals; NO_MCU if it has no marker */
    size_t start, end; /* in the file */
    bool starts_scan, ends_scan;
    uint32_t place; /* NO_MCU until it has one */
};

struct thumbnail {
    uint8_t *pixels; /* YCbCr; NULL if there is none */
    uint32_t width, height;
    size_t start, end; /* in the file */
    /* Where the picture lies in it, which is less than all if it has black bars. */
    float left, top, across, down;
    float bias[COLOURS];
};

struct salvage {
    const uint8_t *bytes;
    size_t size;
    uint64_t *bad; /* by sector */
    struct error *err;

    struct jpeg_frame frame;
    size_t scan_start, scan_end;
    bool is_borrowed; /* the header, so that the scan's start is lost too */
    bool has_end_mark;
    float steps[MOST_COMPONENTS][64]; /* of quantisation, by component, row and column */

    VEC(struct dct_block) blocks; /* of the decoded MCUs, and after those of the made-up ones */
    number_list offsets;          /* by decoded MCU: where it ends in the file */
    VEC(struct stretch) stretches;
    uint32_t *mcu_at;   /* by place in the picture; NO_MCU in a gap */
    uint64_t *levelled; /* by place */
    struct thumbnail thumbnail;
};

static inline struct dct_block *block_of(const struct salvage *salvage, uint32_t mcu,
                                         uint32_t index)
{
    return &salvage->blocks.items[(size_t)mcu * salvage->frame.block_count + index];
}

/* holes.c: finds the scan's end, and marks the sectors that cannot be part of it. */
void find_holes(struct salvage *salvage);
/* Marks the sector at which the rows of a stretch stop lining up, if there is one. */
bool find_hidden_hole(struct salvage *salvage, bool *found);

/* stretches.c: decodes from FROM on, and marks the sectors in which that fails. */
bool decode_stretches(struct salvage *salvage, size_t from);
/* The MCUs between two restart markers, or 0 if there are none. */
bool count_restart_interval(struct salvage *salvage, size_t from, uint32_t *interval);

/* edges.c: how two decoded MCUs meet. The second lies below the first, or if SIDEWAYS to its right.
 */
struct meeting {
    float misfit;         /* of brightness: about 0 for neighbours, and 2 or more for strangers */
    float steps[COLOURS]; /* in levels, from the first to the second */
};

void set_steps(struct salvage *salvage);
struct meeting meet(const struct salvage *salvage, uint32_t first, uint32_t second, bool sideways);
/* The mean of an MCU, from -128 to 127. */
float level_of(const struct salvage *salvage, uint32_t mcu, size_t colour);
/* Sorts the values. */
float quantile_of(float *values, size_t count, float share);

/* thumbnail.c */
bool find_thumbnail(struct salvage *salvage);
/* Drops a thumbnail that does not show what the levelled MCUs do. */
bool align_thumbnail(struct salvage *salvage);
/* X and Y are shares of the picture's width and height. */
float thumbnail_at(const struct thumbnail *thumbnail, float x, float y, size_t colour);
float thumbnail_at_mcu(const struct salvage *salvage, uint32_t place, size_t colour);

/* placing.c, levels.c and filling.c, in that order. */
bool place_stretches(struct salvage *salvage);
bool level_stretches(struct salvage *salvage);
bool fill_gaps(struct salvage *salvage);

/* headers.c: each sets the frame, and *FOUND. */
bool find_own_header(struct salvage *salvage, bool *found);
/* The best of the donors whose bit in *TRIED is clear, which it then sets. */
bool borrow_header(struct salvage *salvage, const struct mending *mending, uint64_t *tried,
                   bool *found);

/* encode.c, through libjpeg. */
bool encode_salvage(const struct salvage *salvage, const char *comment, byte_list *out);
/* Leaves the pixels NULL unless a small, sound picture starts at `start`. */
bool decode_thumbnail(const struct salvage *salvage, struct thumbnail *thumbnail);
