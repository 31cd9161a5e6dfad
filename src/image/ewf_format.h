/* The layout of an E01's segment file. All numbers are little-endian.
 *
 * After the file header comes a chain of sections, each of which begins with a descriptor:
 *
 *   header             the case data, in the first segment only
 *   volume, disk, data the medium's geometry; every segment has one, except SMART's later ones
 *   sectors            chunks of the medium, each either a zlib stream or plain with a checksum
 *   table, table2      where those chunks begin, twice; SMART keeps them in the table section
 *   error2             the sectors that could not be acquired, in the last segment only
 *   digest, hash       the medium's hashes, in the last segment only
 *   next, done         the end of a segment, and of the last one
 *
 * Nothing says where on the medium a segment's first chunk lies. That follows only from counting.
 */
#pragma once

#include "base/bytes.h"

#include <zlib.h>

#define EWF_SIGNATURE "EVF\t\r\n\xFF"

/* The file header: the signature with its zero byte, 1, the segment's number, and two zeros. */
enum {
    EWF_SIGNATURE_SIZE = 8,
    EWF_SEGMENT_NUMBER_AT = 9,
    EWF_FILE_HEADER_SIZE = 13,
};

/* A section's descriptor, which begins with the name of its type. */
enum {
    EWF_TYPE_SIZE = 16,
    EWF_NEXT_SECTION_AT = 16,
    EWF_SECTION_SIZE_AT = 24,
    EWF_DESCRIPTOR_SIZE = 76,
};

/* The content of a volume, disk or data section. SMART's is the short one. */
enum {
    EWF_CHUNK_COUNT_AT = 4,
    EWF_SECTORS_PER_CHUNK_AT = 8,
    EWF_SECTOR_SIZE_AT = 12,
    EWF_SECTOR_COUNT_AT = 16,
    EWF_SET_IDENTIFIER_AT = 64,
    EWF_SET_IDENTIFIER_SIZE = 16,
    EWF_SHORT_VOLUME_SIZE = 94,
    EWF_VOLUME_SIZE = 1052,
};

/* The header of a table begins with the number of entries. Each is an offset from the base. */
enum {
    EWF_TABLE_BASE_AT = 8,
    EWF_TABLE_HEADER_SIZE = 24,
    EWF_TABLE_ENTRY_SIZE = 4,
};
#define EWF_ENTRY_IS_COMPRESSED UINT32_C(0x80000000)

/* The header of error2 begins with the number of entries. Each is a first sector and a count. */
enum {
    EWF_ERRORS_HEADER_SIZE = 520,
    EWF_ERRORS_COUNT_AT = 4,
    EWF_ERRORS_ENTRY_SIZE = 8,
};

/* Both sections begin with the MD5. In a digest section the SHA-1 follows. */
enum {
    EWF_MD5_SIZE = 16,
    EWF_SHA1_SIZE = 20,
    EWF_HASH_SIZE = 36,
    EWF_DIGEST_SIZE = 80,
};

enum { EWF_CHECKSUM_SIZE = 4 };

static inline uint32_t ewf_checksum(const uint8_t *bytes, size_t size)
{
    return (uint32_t)adler32_z(1, bytes, size);
}

/* Whether the last four of SIZE bytes are the checksum of the others. */
static inline bool ewf_is_sound(const uint8_t *bytes, size_t size)
{
    size_t covered = size - EWF_CHECKSUM_SIZE;
    return get_le32(bytes + covered) == ewf_checksum(bytes, covered);
}
