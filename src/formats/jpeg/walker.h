/* A JPEG decoder that can stop after any byte, and be copied to try what might come next. It makes
 * no pixels. It only measures how well each block continues the one above, which is what tells the
 * right piece from a wrong one: Huffman codes resynchronise, so wrong pieces decode too. */
#pragma once

#include "base/memory.h"

enum jpeg_status {
    JPEG_MORE,
    JPEG_END,
    JPEG_BAD,
    JPEG_SEAM_DONE, /* a trial has seen enough */
    JPEG_NO_MEMORY,
};

enum jpeg_marker {
    MARKER_SOF0 = 0xC0,
    MARKER_RST0 = 0xD0,
    MARKER_RST7 = 0xD7,
    MARKER_SOI = 0xD8,
    MARKER_EOI = 0xD9,
    MARKER_SOS = 0xDA,
    MARKER_APP0 = 0xE0,
    MARKER_APP1 = 0xE1,
    MARKER_COMMENT = 0xFE,
};

enum {
    HUFFMAN_FAST_BITS = 9,
    MOST_MCU_BLOCKS = 10,
    MOST_COMPONENTS = 4,
    TABLE_SLOTS = 4,
    MOST_SEGMENT = 1200
};

struct huffman {
    uint16_t fast[1 << HUFFMAN_FAST_BITS]; /* length << 8 | symbol; 0 for longer codes */
    int32_t limit[17], offset[17];         /* by length */
    uint8_t symbols[256];
    bool defined;
};

struct mcu_block {
    uint8_t component, dc_table, ac_table, quant_table;
    uint8_t column; /* among the MCU's columns of blocks, over all components */
    bool at_top, at_bottom, at_left, at_right;
};

/* All that the header says. */
struct jpeg_frame {
    struct huffman huffman[2][TABLE_SLOTS]; /* DC, AC */
    float quant[TABLE_SLOTS][64];           /* in the order of the stream */
    struct {
        uint8_t id, across, down, quant_table;
    } components[MOST_COMPONENTS];
    uint32_t component_count, width, height, restart_interval;
    bool sequential;
    struct mcu_block blocks[MOST_MCU_BLOCKS];
    uint32_t block_count, columns, row_mcus, total_mcus;
};

/* The pixels along one side of a block and their slope towards it, as one-dimensional DCTs. */
struct edge {
    float pixels[8], slope[8];
};

struct seam {
    float sum;                    /* of the blocks' misfits, less what was usual before */
    float drift[MOST_COMPONENTS]; /* in brightness or colour, with its sign */
    uint32_t count;
};

struct jpeg_scan {
    uint64_t bits;
    int bit_count;
    uint8_t marker; /* that ended the bits; 0 if none has yet */
    bool after_ff, between_intervals;
    uint32_t mcu, block, coefficient, next_restart, padding;
    int predictors[MOST_COMPONENTS];
    float coefficients[8][8];
    struct edge left[MOST_COMPONENTS];
    float usual_misfit;
    uint32_t misfits_seen;
};

enum jpeg_phase {
    PHASE_MARKER,
    PHASE_CODE,
    PHASE_LENGTH,
    PHASE_SEGMENT,
    PHASE_SCAN,
    PHASE_OPAQUE_SCAN
};

struct jpeg_walker {
    enum jpeg_status status;
    enum jpeg_phase phase;
    uint64_t position; /* bytes taken; at JPEG_END, the picture's length */
    uint8_t code;
    uint32_t segment_size, segment_taken;
    uint32_t scans;
    bool decoded; /* every scan was decoded, and not just skipped over */
    struct jpeg_scan scan;

    struct edge *above; /* the bottom edges of the last row of MCUs; a trial only reads them */
    bool is_trial;
    uint32_t seam_start, seam_end; /* the MCUs that a trial measures */
    struct seam seam;

    uint8_t segment[MOST_SEGMENT];
    const struct jpeg_frame *frame; /* `own_frame`, or that of the walker which a trial copied */
    struct jpeg_frame own_frame;
};

/* The place in a block of each coefficient of the stream. */
extern const uint8_t jpeg_zigzag[64];

void jpeg_start(struct jpeg_walker *walker);
/* One that only decodes, which is faster and needs no closing. */
void jpeg_start_unmeasured(struct jpeg_walker *walker);
void jpeg_close(struct jpeg_walker *walker);

/* Does nothing once the status is not JPEG_MORE. */
enum jpeg_status jpeg_feed(struct jpeg_walker *walker, const uint8_t *bytes, size_t size);

/* Makes TRIAL a copy of WALKER that measures the next row of MCUs, or only MOST_MCUS of it, against
 * the known row above. It gives up early on a hopeless fit. It needs no closing. */
void jpeg_begin_trial(struct jpeg_walker *trial, const struct jpeg_walker *walker,
                      uint32_t most_mcus);

/* For MOST_MCUS: as many as a row has. */
#define ALL_MCUS UINT32_MAX

/* Lets a trial decode on for as long as it is fed, without measuring any more. */
void jpeg_stop_measuring(struct jpeg_walker *trial);

/* How many more bytes the walker will take without looking at them. */
uint32_t jpeg_blind_bytes(const struct jpeg_walker *walker);

/* How well a trial's first row fits, on the scale of continuation.h. */
float jpeg_seam_score(const struct jpeg_walker *trial);

/* library.c: the Huffman tables of the standard's annex K as the body of a segment. Films leave
 * them out of their frames. */
enum { STANDARD_TABLES_SIZE = 416 };
bool jpeg_standard_tables(uint8_t tables[STANDARD_TABLES_SIZE]);
bool jpeg_parse_huffman(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end);

/* For the two halves of the decoder. */
bool jpeg_parse_segment(struct jpeg_walker *walker);
const uint8_t *jpeg_decode_scan(struct jpeg_walker *walker, const uint8_t *at, const uint8_t *end);
void jpeg_measure_block(struct jpeg_walker *walker, const struct mcu_block *block);
