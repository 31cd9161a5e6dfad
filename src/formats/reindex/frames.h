/* Finding a frame of pictures without an index, and telling whether it follows the one before. */
#pragma once

#include "formats/reindex/coding.h"
#include "formats/window.h"

struct frame {
    uint64_t start, end; /* The end may lie beyond that of the window's source. */
    struct slice slice;  /* Its first. A JPEG counts as one that restarts. */
};

/* A quick test of a frame's first bytes, which nearly all other bytes fail. */
enum { FRAME_HEAD_SIZE = 8 };
bool frame_may_start(const struct coding *coding, const uint8_t head[FRAME_HEAD_SIZE]);

/* Whether the headers of a frame lie at START. CODING notes any parameter sets among them, even if
 * the answer is no, so it should be a copy. */
bool frame_read(struct window *window, struct coding *coding, uint64_t start, struct frame *frame);

/* Reads all of the frame, and tells whether its bytes can be right. It finds the end of a JPEG. */
bool frame_holds(struct window *window, const struct coding *coding, struct frame *frame);

/* Whether NAL units of any kind, and then perhaps zeros, fill the bytes from START up to END. */
bool frame_is_filled_out(struct window *window, const struct coding *coding, uint64_t start,
                         uint64_t end);

/* Where the numbering of a film's frames has got to. It starts as zeros. */
struct numbering {
    bool has_begun;
    uint32_t next_number;
    int64_t reference_order; /* The whole picture order count of the last reference frame. */
    int64_t highest_order;
    int64_t largest_step; /* By which the highest order has risen at once. */
};

/* The fewest frames that can be missing before the one with this SLICE. */
uint32_t numbering_gap(const struct numbering *numbering, const struct slice *slice);

/* Takes the next frame, and gives its place in the order of showing since the last restart. */
int64_t numbering_add(struct numbering *numbering, const struct slice *slice);
