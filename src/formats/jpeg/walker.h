/* A JPEG decoder that can stop after any byte, and be copied to try what might come next.
 *
 * A JPEG is a row of markers, most of which begin a segment. The segments of the header describe
 * the frame and give its tables. Then comes the scan, which holds the picture as Huffman codes. It
 * is a row of MCUs (minimum coded units), from left to right and from top to bottom. An MCU has
 * one or more blocks of each component, such as brightness, and a block is 8 by 8 DCT coefficients.
 * Its first coefficient, the DC, gives its mean, and is stored as the difference from the block
 * before. Restart markers may divide the scan into intervals, each of which starts afresh.
 *
 * A clean decode proves little, since Huffman codes fall back into step and so wrong fragments
 * decode too. The walker therefore measures how well each block continues the one above it. It
 * makes no pixels for that. There are three kinds of walker:
 *
 * - A measuring one (jpeg_start) keeps the lower edges of the last row of MCUs.
 * - A trial (jpeg_begin_trial) is a copy that compares its next row with those edges.
 * - An unmeasured one (jpeg_start_unmeasured) only decodes.
 *
 * Only sequential 8-bit scans are decoded. Others, such as progressive ones, are opaque: the walker
 * skips to their end, and leaves them to strict.h. */
#pragma once

#include "base/memory.h"
#include "disk/disk.h"
#include "formats/jpeg/symbols.h"

enum jpeg_status {
    JPEG_MORE,      /* All is well so far. */
    JPEG_END,       /* The end marker has come where it may. */
    JPEG_BAD,       /* The bytes cannot be right. */
    JPEG_SEAM_DONE, /* A trial has seen enough. */
    JPEG_NO_MEMORY,
};

/* A marker is MARKER_PREFIX and then one of the codes. */
enum jpeg_marker {
    MARKER_SOF0 = 0xC0,  /* Start of a baseline frame. No marker has a lower code. */
    MARKER_SOF1 = 0xC1,  /* Start of an extended sequential frame. */
    MARKER_SOF2 = 0xC2,  /* Start of a progressive frame. */
    MARKER_DHT = 0xC4,   /* Huffman tables. */
    MARKER_DAC = 0xCC,   /* Tables for arithmetic coding. */
    MARKER_SOF15 = 0xCF, /* The last code that starts a frame. */
    MARKER_RST0 = 0xD0,  /* Restart markers take their eight codes in turn. */
    MARKER_RST7 = 0xD7,
    MARKER_SOI = 0xD8,   /* Start of image. */
    MARKER_EOI = 0xD9,   /* End of image. */
    MARKER_SOS = 0xDA,   /* Start of scan. */
    MARKER_DQT = 0xDB,   /* Quantisation tables. */
    MARKER_DRI = 0xDD,   /* The length of a restart interval. */
    MARKER_APP0 = 0xE0,  /* JFIF. */
    MARKER_APP1 = 0xE1,  /* Exif or XMP. */
    MARKER_APP2 = 0xE2,  /* A colour profile, or a maker's own data. */
    MARKER_APP13 = 0xED, /* Captions. */
    MARKER_COMMENT = 0xFE,
    MARKER_PREFIX = 0xFF, /* It may be repeated as filling. In a scan, FF 00 stands for FF. */
};

/* A segment is a marker, a length that counts its own two bytes, and a body. */
enum { MARKER_SIZE = 2, SEGMENT_LENGTH_SIZE = 2, SEGMENT_HEAD_SIZE = 4, RESTART_CODES = 8 };

/* How every JPEG starts: SOI, and the prefix of the next marker. */
#define JPEG_SIGNATURE "\xFF\xD8\xFF"
enum { JPEG_SIGNATURE_SIZE = sizeof JPEG_SIGNATURE - 1 };

static inline bool marker_is_restart(uint8_t code)
{
    return code >= MARKER_RST0 && code <= MARKER_RST7;
}

/* Whether the marker's segment means nothing to a decoder: an application's, or a comment. */
static inline bool marker_is_metadata(uint8_t code)
{
    return code >= MARKER_APP0;
}

/* Some writers give a segment of metadata the wrong length, and viewers skip the stray bytes up to
 * the next marker. This says whether the byte at OFFSET in the file may be one, after a segment
 * with this CODE. Those that reach the end of a sector more likely show an overwritten sector. */
static inline bool jpeg_may_be_stray(uint8_t code, uint64_t offset)
{
    return marker_is_metadata(code) && (offset + 1) % SECTOR_SIZE != 0;
}

enum {
    DCT_SIDE = 8,
    DCT_COEFFICIENTS = DCT_SIDE * DCT_SIDE,
    MOST_MCU_BLOCKS = 10,
    MOST_COMPONENTS = 4,
    TABLE_SLOTS = 4,        /* A header may define so many tables of each kind. */
    LONGEST_CODE = 16,      /* In bits. */
    HUFFMAN_FAST_BITS = 9,  /* Codes up to this length are decoded by one look-up. */
    LONGEST_SEGMENT = 1200, /* In bytes, for a segment that is not metadata. */
    MOST_SCANS = 100,
};

struct huffman {
    /* By the next bits of the scan: the code's length << 8 | its symbol, or 0 if it is longer. */
    uint16_t fast[1 << HUFFMAN_FAST_BITS];

    /* By length: the codes lie below `limit`, and a code plus `offset` is its symbol's index. */
    int32_t limit[LONGEST_CODE + 1];
    int32_t offset[LONGEST_CODE + 1];
    uint8_t symbols[256];
    bool defined;
};

/* The symbol whose code is at the top of BITS, or NO_SYMBOL. *LENGTH gets the code's. */
static inline int huffman_look_up(const struct huffman *table, uint64_t bits, uint32_t *length)
{
    uint16_t fast = table->fast[bits >> (64 - HUFFMAN_FAST_BITS)];
    *length = fast >> 8;
    if (fast)
        return fast & 0xFF;

    for (uint32_t tried = HUFFMAN_FAST_BITS + 1; tried <= LONGEST_CODE; tried++) {
        int32_t code = (int32_t)(bits >> (64 - tried));
        if (code < table->limit[tried]) {
            *length = tried;
            return table->symbols[(code + table->offset[tried]) & 0xFF];
        }
    }
    return NO_SYMBOL;
}

enum huffman_class { HUFFMAN_DC = 0, HUFFMAN_AC = 1, HUFFMAN_CLASSES };

struct jpeg_component {
    uint8_t id;
    uint8_t across, down; /* How many blocks it has in an MCU. */
    uint8_t quant_table;
};

/* One of the blocks that every MCU has. */
struct mcu_block {
    uint8_t component, dc_table, ac_table, quant_table;
    uint8_t column; /* Among the MCU's columns of blocks, counted over all components. */
    bool at_top, at_bottom, at_left, at_right; /* The sides of the MCU that it touches. */
};

/* All that the header says. */
struct jpeg_frame {
    struct huffman huffman[HUFFMAN_CLASSES][TABLE_SLOTS];
    float quant[TABLE_SLOTS][DCT_COEFFICIENTS]; /* In the scan's zigzag order. */
    struct jpeg_component components[MOST_COMPONENTS];
    uint32_t component_count;
    uint32_t width, height;    /* In pixels. */
    uint32_t restart_interval; /* In MCUs, or 0 if there are no restart markers. */
    bool sequential;           /* It is also of 8 bits and Huffman-coded, so we can decode it. */
    bool progressive;          /* Likewise, but only strict.h decodes it. */

    /* The layout of the current scan. */
    struct mcu_block blocks[MOST_MCU_BLOCKS];
    uint32_t block_count; /* In an MCU. It is 0 if the scan is opaque. */
    uint32_t columns;     /* Of blocks in an MCU, over all components. */
    uint32_t row_mcus, total_mcus;
};

/* The pixels along one side of a block, and their step from the pixels just inside them. Both are
 * kept as one-dimensional DCTs along that side. */
struct edge {
    float pixels[DCT_SIDE];
    float slope[DCT_SIDE];
};

/* What a trial has measured. seam.c explains misfits. */
struct seam {
    float sum;                    /* Of the blocks' misfits, each less what was usual before. */
    float drift[MOST_COMPONENTS]; /* The sum of their steps in the mean, with the sign. */
    uint32_t count;
};

/* How far the decoding of a scan has come. */
struct jpeg_scan {
    uint64_t bits; /* Those that have been read but not decoded, at the top of the word. */
    int bit_count;
    uint8_t marker;         /* The marker that follows those bits, or 0 if none has come yet. */
    bool after_ff;          /* The last byte was FF, so the next one says what that means. */
    bool between_intervals; /* An interval or the whole scan is complete, and a marker is due. */

    uint32_t mcu, block, coefficient; /* The next to decode. */
    uint32_t next_restart;            /* The number of the restart marker that is due next. */
    uint32_t padding;                 /* How many spare bytes have come before markers. */
    int predictors[MOST_COMPONENTS];  /* The last DC of each component. */

    /* For measuring. */
    float coefficients[DCT_SIDE][DCT_SIDE]; /* Of the current block, dequantised. */
    struct edge left[MOST_COMPONENTS];      /* In the first row: the last MCU's right edges. */
    float usual_misfit;                     /* A running mean over about one row. */
    uint32_t misfits_seen;
};

/* What the walker's next byte is. */
enum jpeg_phase {
    PHASE_MARKER, /* A marker's prefix. */
    PHASE_CODE,   /* A marker's code. */
    PHASE_LENGTH, /* Part of a segment's length. */
    PHASE_SEGMENT,
    PHASE_SCAN,
    PHASE_OPAQUE_SCAN,
};

struct jpeg_walker {
    enum jpeg_status status;
    enum jpeg_phase phase;
    uint64_t position; /* How many bytes it has taken. At JPEG_END, the picture's length. */

    uint8_t code;                         /* Of the latest marker. */
    uint32_t segment_size, segment_taken; /* Of its segment's body. */
    uint32_t scans;                       /* How many have begun. */
    bool decoded;                         /* Every scan was decoded, and none skipped. */
    struct jpeg_scan scan;

    /* See jpeg_may_be_stray. Only a walker that begins at its file's start can allow such bytes.
     * One that tries fragments does not, since it would let more wrong ones pass. */
    bool allows_strays, has_strays;

    /* The lower edges of the last row of MCUs, or NULL if nothing is measured. They belong to the
     * measuring walker, and its trials only read them. */
    struct edge *above;
    bool is_trial;                 /* An unmeasured walker counts as a trial that never ends. */
    uint32_t seam_start, seam_end; /* The MCUs that a trial measures. */
    struct seam seam;

    /* These must come last: within a scan, a trial copies only the members before `segment`. */
    uint8_t segment[LONGEST_SEGMENT];
    const struct jpeg_frame *frame; /* `own_frame`, or that of the walker which a trial copied. */
    struct jpeg_frame own_frame;
};

/* walker.c */

/* Starts a measuring walker, which must be closed. */
void jpeg_start(struct jpeg_walker *walker);

/* Starts a walker that only decodes, which is faster and needs no closing. */
void jpeg_start_unmeasured(struct jpeg_walker *walker);

void jpeg_close(struct jpeg_walker *walker);

/* Takes bytes for as long as the status is JPEG_MORE, and gives the status. */
enum jpeg_status jpeg_feed(struct jpeg_walker *walker, const uint8_t *bytes, size_t size);

/* As a count of MCUs, this sets no limit. */
#define ALL_MCUS UINT32_MAX

/* Makes TRIAL a copy of WALKER that measures the next row of MCUs, or only MOST_MCUS of it, against
 * the known row above. It gives up early on a hopeless fit. It must not be closed. */
void jpeg_begin_trial(struct jpeg_walker *trial, const struct jpeg_walker *walker,
                      uint32_t most_mcus);

/* Lets a trial decode on for as long as it is fed, without measuring any more. */
void jpeg_stop_measuring(struct jpeg_walker *trial);

/* How many more bytes the walker will take without looking at them, in a segment of metadata. */
uint32_t jpeg_blind_bytes(const struct jpeg_walker *walker);

/* segments.c */

/* Reads the walker's complete segment into its frame. False if it is not valid. */
bool jpeg_parse_segment(struct jpeg_walker *walker);

/* The same for the body of a segment of Huffman tables, from AT up to END. */
bool jpeg_parse_huffman(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end);

/* scan.c */

/* For each coefficient in the scan's order, its place in a block: 8 times its row, and its column.
 */
extern const uint8_t jpeg_zigzag[DCT_COEFFICIENTS];

/* Decodes until the bytes run out or the status changes, and gives the first byte not taken. */
const uint8_t *jpeg_decode_scan(struct jpeg_walker *walker, const uint8_t *at, const uint8_t *end);

/* seam.c */

/* Compares the block that has just been decoded with its known neighbour. */
void jpeg_measure_block(struct jpeg_walker *walker, const struct mcu_block *block);

/* How well a trial's MCUs fit so far, on the scale of continuation.h. */
float jpeg_seam_score(const struct jpeg_walker *trial);

/* library.c */

/* Writes the Huffman tables of the standard's annex K as the body of a segment. Films leave them
 * out of their frames. It fails only for lack of memory. */
enum { STANDARD_TABLES_SIZE = 416 };
bool jpeg_standard_tables(uint8_t tables[STANDARD_TABLES_SIZE]);
