/* Reading MCUs from the middle of a damaged scan.
 *
 * A coded segment is the bits between two markers or holes. Unlike the walker, mending must be able
 * to start at any bit and to go back, so it first copies a whole segment without its stuffing (the
 * 00 after each FF), and then decodes from that copy. */
#pragma once

#include "formats/jpeg/salvage.h"

/* It starts as zeros, and may be read into many times. */
struct coded_segment {
    byte_list bytes;     /* Only the room of these two lists is used, and not their counts. */
    number_list offsets; /* The offsets in the file of evenly spaced bytes. */
    size_t bits;         /* How many bits it has. */
    size_t bit;          /* The next to decode. After a failure it may lie beyond the last. */
    size_t end;          /* The offset in the file after the segment and its marker. */
    uint8_t marker;      /* The marker that ends it, or 0 if a hole does. */
};

/* Copies the segment that starts at the offset AT. */
bool coded_read(const struct salvage *salvage, size_t at, struct coded_segment *segment);
void coded_free(struct coded_segment *segment);

/* About where in the file the next bit lies. */
size_t coded_offset(const struct coded_segment *segment);

/* Whether nothing is left but the ones that fill the last byte. */
bool coded_is_at_end(const struct coded_segment *segment);

/* Decodes block number INDEX of an MCU, and leaves its DC as a difference. False if the bits are
 * not a block, or run out within it. */
bool coded_decode_block(struct coded_segment *segment, const struct jpeg_frame *frame,
                        uint32_t index, struct dct_block *block);

/* For a segment that follows a hole: moves to the first bit that surely starts an MCU, or to the
 * segment's end if there is none. */
void coded_find_first_mcu(struct coded_segment *segment, const struct jpeg_frame *frame);
