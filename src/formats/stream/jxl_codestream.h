/* The codestream of JPEG XL (ISO/IEC 18181-1), as far as it shows where a picture ends.
 *
 * A header for the whole image is followed by frames. Each frame has a header, a table with the
 * sizes of its sections, and those sections. Headers and tables are packed bit by bit, and nothing
 * in them gives their own size, so every field has to be stepped over. No section is decoded. */
#pragma once

#include "formats/window.h"

#define JXL_CODESTREAM_SIGNATURE "\xFF\x0A"

struct jxl_extent {
    uint64_t end;      /* It is 0 if it could not be found. */
    uint64_t sections; /* In all the frames together. */
};

/* Follows the codestream that begins at START. Its end is not found if it is cut off, nor if it has
 * a preview frame or an extension. */
struct jxl_extent jxl_follow_codestream(struct window *window, uint64_t start);
