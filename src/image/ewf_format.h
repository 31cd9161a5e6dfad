/* The layout of an E01's segment file. All numbers are little-endian. */
#pragma once

#define EWF_SIGNATURE "EVF\t\r\n\xFF"

/* The file header: the signature with its zero byte, 1, the segment's number, and two zeros. */
enum {
    EWF_SIGNATURE_SIZE = 8,
    EWF_SEGMENT_NUMBER_AT = 9,
    EWF_FILE_HEADER_SIZE = 13,
};
