/* Boxes, of which the ISO base media file format (ISO/IEC 14496-12) and its relatives are made:
 * QuickTime, MP4, HEIF, CR3 and the box form of JPEG XL. QuickTime calls them atoms.
 *
 * A box is a size, a tag and a body, which may be a row of further boxes. A file is such a row too,
 * and nothing marks its end. A reader skips the boxes whose tags it does not know. */
#pragma once

#include "formats/window.h"

/* The tag follows a size of 32 bits. A head is longer if it has a size of 64 bits as well. */
enum { BOX_TAG = 4, BOX_HEAD_SIZE = 8 };

/* All its members are 0 if there is no box, so `end` tells whether there is one. */
struct box {
    uint64_t start, body, end; /* The end may lie beyond that of the window's source. */
    uint8_t tag[TAG_SIZE];

    /* It gives no usable size, and `end` equals `body`. Either it is the last box and runs to the
     * end of the file, or its writer never came back to it. */
    bool is_open;
};

/* The box that begins at START. There is none unless its tag is printable. */
struct box box_at(struct window *window, uint64_t start);

/* The first box with one of the TAGS in the row from AT up to END. */
struct box box_find(struct window *window, uint64_t at, uint64_t end, const char *const *tags);

/* The first box with this TAG in the row that is PARENT's body. PARENT may be no box. */
struct box box_child(struct window *window, struct box parent, const char *tag);

/* A big-endian number of 32 bits, or 0 if it is not there. */
uint32_t box_number_at(struct window *window, uint64_t offset);
