/* A strict decoder for the Huffman-coded pictures whose scans the walker skips.
 *
 * Such a picture has several scans. In a sequential one, each scan holds some of the components.
 * In a progressive one, each holds a band of coefficients, and either gives their upper bits for
 * the first time or refines them by one more bit. A viewer's decoder makes the best of whatever it
 * is given, so its silence proves little. This one makes no pixels, but demands that every scan
 * has exactly its blocks, and that the scans together give every bit of every coefficient once.
 *
 * strict.c follows the picture from scan to scan, and strict_scan.c decodes one scan. */
#pragma once

#include "formats/jpeg/walker.h"
#include "formats/window.h"

/* From best to worst. */
enum strictness {
    STRICT_EXACT,  /* All is as the standard prescribes. */
    STRICT_UNSURE, /* It is of a kind that we do not decode, or is odd as a lax writer might be. */
    STRICT_BROKEN, /* No writer can have meant these bytes. */
};

struct scan_component {
    const struct huffman *dc_table, *ac_table; /* NULL if the header has not defined it. */
    uint32_t mcu_blocks;                       /* How many blocks it has in an MCU of this scan. */
    float dc_step;                             /* What one unit of a DC is worth in this scan. */
};

/* What a scan must hold. */
struct scan_plan {
    struct scan_component components[MOST_COMPONENTS];
    uint32_t component_count;
    uint32_t mcus, restart_interval;
    uint32_t first, last; /* The band of coefficients, in zigzag order. */
    bool is_progressive, is_refinement;

    /* For a progressive scan of ACs: a word for each block, with a bit for each coefficient that is
     * not zero so far. A refinement cannot be read without them. */
    uint64_t *nonzero;
};

/* Decodes the scan whose data begin at *OFFSET, and moves that to the marker which follows. */
enum strictness jpeg_decode_planned_scan(struct window *window, const struct scan_plan *plan,
                                         uint64_t *offset);

/* Decodes every scan of the picture at START, which the walker has followed to its end. */
enum strictness jpeg_decode_strictly(struct window *window, uint64_t start);
