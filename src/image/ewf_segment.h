/* One segment file of an E01, read without libewf and without the other segments.
 *
 * It is read in two steps. The survey follows the chain of sections as far as their checksums
 * hold, and learns which acquisition the segment is of. Once the geometry is known, perhaps from
 * another segment, its chunks can be listed. Damage is no error: it leaves less that is known. */
#pragma once

#include "host/store.h"
#include "image/ewf_format.h"
#include "image/spans.h"

enum ewf_section_type {
    EWF_SECTION_OTHER,
    EWF_SECTION_VOLUME,
    EWF_SECTION_SECTORS,
    EWF_SECTION_TABLE,
    EWF_SECTION_TABLE_COPY,
    EWF_SECTION_ERRORS,
    EWF_SECTION_DIGEST,
    EWF_SECTION_HASH,
    EWF_SECTION_NEXT,
    EWF_SECTION_DONE,
};

struct ewf_section {
    enum ewf_section_type type;
    uint64_t start; /* of the content, which follows the descriptor */
    uint64_t end;   /* never beyond the end of the file */
};

/* What all the segments of one acquisition say alike. */
struct ewf_geometry {
    uint64_t sectors;
    uint32_t sector_size;
    uint32_t sectors_per_chunk;
    uint32_t chunks;
    uint8_t set_identifier[EWF_SET_IDENTIFIER_SIZE]; /* many programs leave it zero */
};

static inline size_t ewf_chunk_size(const struct ewf_geometry *geometry)
{
    return (size_t)geometry->sectors_per_chunk * geometry->sector_size;
}

static inline uint64_t ewf_medium_size(const struct ewf_geometry *geometry)
{
    return geometry->sectors * geometry->sector_size;
}

/* Where a chunk is stored in its segment. One that is counted but lost has no size. */
struct ewf_chunk {
    uint64_t offset;
    uint32_t stored_size;
    bool is_compressed;
};

/* A hash that is not stored is all zeros. */
struct ewf_hashes {
    uint8_t md5[EWF_MD5_SIZE];
    uint8_t sha1[EWF_SHA1_SIZE];
};

struct ewf_segment {
    struct store file;
    uint32_t number; /* from the file header, or 0 if that is lost */
    VEC(struct ewf_section) sections;
    bool reaches_end; /* the chain of sections leads to "next" or "done" */
    bool is_short;    /* the chain leads beyond the end of the file */
    bool is_damaged;  /* something other than a chunk fails its checksum or is impossible */
    bool is_last;     /* it has a section that only the last segment has */

    bool has_geometry;
    bool geometry_is_sound;
    struct ewf_geometry geometry;

    struct ewf_hashes hashes;
    span_list not_acquired; /* in sectors */
    bool errors_are_lost;   /* it has a list of those, which cannot be used */

    VEC(struct ewf_chunk) chunks; /* its first ones, in order */
    bool is_counted;              /* it never had more than those */
};

/* Surveys a segment whose file is open. Fails only when the host does. */
bool ewf_segment_survey(struct ewf_segment *segment, struct error *err);
void ewf_segment_close(struct ewf_segment *segment);

/* Reads SIZE bytes at OFFSET that end in their checksum. They are not sound if they would reach
 * beyond the section's end. */
bool ewf_read_checked(const struct ewf_segment *segment, const struct ewf_section *section,
                      uint64_t offset, size_t size, byte_list *bytes, bool *is_sound,
                      struct error *err);

/* ewf_tables.c: lists the chunks, but no more than MOST. */
bool ewf_list_chunks(struct ewf_segment *segment, const struct ewf_geometry *geometry, size_t most,
                     struct error *err);
