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
    STRICT_PAUSED, /* So it is as far as the bytes go, and more are to come. */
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

/* How far the decoding of a scan has come. It begins as zeros, except for the offset. */
struct scan_position {
    uint64_t
        offset;   /* Of the next byte to read. After the scan, that of the marker which follows. */
    uint32_t mcu; /* The next to decode. */

    uint64_t bits; /* Those that have been read but not decoded, at the top of the word. */
    int bit_count; /* It is negative once more have been taken than there were. */

    uint32_t empty_bands; /* How many more blocks an end-of-band run covers. */
    int64_t predictors[MOST_COMPONENTS];
    bool is_odd;
};

/* Decodes on from POSITION. If MAY_PAUSE is set, the window's source is only the file's first part,
 * and decoding stops a little before its end. */
enum strictness jpeg_decode_planned_scan(struct window *window, const struct scan_plan *plan,
                                         struct scan_position *position, bool may_pause);

/* A picture that is being decoded. It must not move, and is copied with progression_copy. */
struct progression {
    struct jpeg_walker walker; /* It parses the segments between the scans. */

    /* For each coefficient: 1 plus the lowest of its bits that has been given, or 0 if none has. */
    uint8_t given[MOST_COMPONENTS][DCT_COEFFICIENTS];
    uint64_t *nonzero[MOST_COMPONENTS]; /* See struct scan_plan. */

    bool is_in_scan;
    struct scan_plan plan;
    struct scan_position position;

    /* Over all scans so far. A few bytes can cover a great many, so this measures the work. */
    uint64_t mcus_decoded;
};

/* Prepares a zeroed progression for the picture at START. It fails only for lack of memory. */
bool progression_start(struct progression *progression, uint64_t start);
void progression_free(struct progression *progression);

/* COPY needs freeing even on failure. *BYTES grows by what was copied. */
bool progression_copy(struct progression *copy, const struct progression *original, uint64_t *bytes,
                      struct error *err);

/* Decodes on, as far as the window's source goes. MAY_PAUSE is as above. */
enum strictness progression_advance(struct progression *progression, struct window *window,
                                    bool may_pause);

/* Decodes every scan of the picture at START, which the walker has followed to its end. */
enum strictness jpeg_decode_strictly(struct window *window, uint64_t start);
