/* What untrusted input may cost.
 *
 * An image, an archive or a table can claim any size or depth. Code that follows such a claim stops
 * at one of these bounds, so that no input can use up the host's memory, disk or time.
 * docs/limits.md explains each. */
#pragma once

#include <stdint.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define MAX_VIRTUAL_BYTES                                                                          \
    (2048 * GIB) /* that a VHD or an E01 may claim: all that an MBR can count */
#define MAX_SEARCHED_BYTES (256 * MIB) /* for a mapping that may start anywhere in a dump */
#define MAX_UNPACKED_BYTES (4 * GIB)   /* the default of --max-unpacked */
#define MAX_DECODER_BYTES (2 * GIB)    /* of memory, for the process in which FFmpeg runs */

enum {
    MAX_FOLDER_DEPTH = 128,
    MAX_FOLDER_SLOTS = 65536, /* FAT's own limit */
    MAX_ENTRIES = 1000000,
    MAX_CLUSTERS = 1 << 26,
    MAX_EXFAT_CLUSTERS = 0x0FFFFFF0, /* enough for 1 TB in clusters of 4 KB */
    MAX_PARTITION_TABLES = 128,
    MAX_GPT_ENTRIES = 1024,
    MAX_PIECES = 999,
    MAX_LINE_BYTES = 16384,
    MAX_TEXT_BYTES = 64 << 20,
    MAX_PICTURE_BYTES = 128 << 20,
    MAX_PICTURE_PIXELS = 200000000,
    MAX_FRAME_PIXELS = 8192 * 8192, /* of a film */
    MAX_DECODER_SECONDS = 30,       /* of computing, for one request to FFmpeg */
    MAX_OUTPUT_FACTOR = 4,          /* the default of --max-output, in sizes of the image */
    DEFAULT_EFFORT = 3,             /* of the search for fragments */
    MOST_EFFORT = 100,
};
