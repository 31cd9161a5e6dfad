#include "image/ewf_segment.h"

#include "base/bounds.h"

/* These bound what a hostile segment can cost, and are far above what real ones have. */
enum {
    MOST_SECTIONS = 1 << 17,
    MOST_ERRORS = 1 << 24,
    LARGEST_CHUNK = 64 << 20,
};

bool ewf_read_checked(const struct ewf_segment *segment, const struct ewf_section *section,
                      uint64_t offset, size_t size, byte_list *bytes, bool *is_sound,
                      struct error *err)
{
    *is_sound = false;
    bytes->count = 0;
    if (offset > section->end || size > section->end - offset)
        return true;
    if (!vec_reserve(bytes, size, err) ||
        !store_read(&segment->file, offset, bytes->items, size, err))
        return false;

    bytes->count = size;
    *is_sound = ewf_is_sound(bytes->items, size);
    return true;
}

static bool is_possible(const struct ewf_geometry *geometry)
{
    uint64_t chunk_size = (uint64_t)geometry->sectors_per_chunk * geometry->sector_size;
    return chunk_size && chunk_size <= LARGEST_CHUNK &&
           geometry->sectors <= MAX_VIRTUAL_BYTES / geometry->sector_size;
}

/* A segment may say its geometry twice, and then the first sound copy stands. */
static bool read_geometry(struct ewf_segment *segment, const struct ewf_section *section,
                          struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    bool is_short_form = section->end - section->start == EWF_SHORT_VOLUME_SIZE;
    size_t size = is_short_form ? EWF_SHORT_VOLUME_SIZE : EWF_VOLUME_SIZE;
    bool is_sound;
    if (!ewf_read_checked(segment, section, section->start, size, &bytes, &is_sound, err))
        return false;
    segment->is_damaged |= !is_sound;
    if (!bytes.count || segment->geometry_is_sound)
        return true;

    const uint8_t *count = bytes.items + EWF_SECTOR_COUNT_AT;
    segment->geometry = (struct ewf_geometry){
        .sectors = is_short_form ? get_le32(count) : get_le64(count),
        .sector_size = get_le32(bytes.items + EWF_SECTOR_SIZE_AT),
        .sectors_per_chunk = get_le32(bytes.items + EWF_SECTORS_PER_CHUNK_AT),
        .chunks = get_le32(bytes.items + EWF_CHUNK_COUNT_AT),
    };
    if (!is_short_form)
        memcpy(segment->geometry.set_identifier, bytes.items + EWF_SET_IDENTIFIER_AT,
               EWF_SET_IDENTIFIER_SIZE);
    segment->has_geometry = true;
    segment->geometry_is_sound = is_sound && is_possible(&segment->geometry);
    return true;
}

static bool read_hashes(struct ewf_segment *segment, const struct ewf_section *section,
                        struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    bool has_sha1 = section->type == EWF_SECTION_DIGEST;
    size_t size = has_sha1 ? EWF_DIGEST_SIZE : EWF_HASH_SIZE;
    bool is_sound;
    if (!ewf_read_checked(segment, section, section->start, size, &bytes, &is_sound, err))
        return false;
    segment->is_damaged |= !is_sound;
    if (!is_sound)
        return true;

    if (!is_filled(bytes.items, EWF_MD5_SIZE, 0))
        memcpy(segment->hashes.md5, bytes.items, EWF_MD5_SIZE);
    if (has_sha1)
        memcpy(segment->hashes.sha1, bytes.items + EWF_MD5_SIZE, EWF_SHA1_SIZE);
    return true;
}

static bool read_errors(struct ewf_segment *segment, const struct ewf_section *section,
                        struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    bool is_sound;
    if (!ewf_read_checked(segment, section, section->start, EWF_ERRORS_HEADER_SIZE, &bytes,
                          &is_sound, err))
        return false;

    size_t count = is_sound ? get_le32(bytes.items) : 0;
    if (count > MOST_ERRORS)
        is_sound = false;
    else if (count && !ewf_read_checked(segment, section, section->start + EWF_ERRORS_HEADER_SIZE,
                                        count * EWF_ERRORS_ENTRY_SIZE + EWF_CHECKSUM_SIZE, &bytes,
                                        &is_sound, err))
        return false;
    segment->errors_are_lost |= !is_sound;
    segment->is_damaged |= !is_sound;

    for (size_t i = 0; is_sound && i < count; i++) {
        const uint8_t *entry = bytes.items + i * EWF_ERRORS_ENTRY_SIZE;
        struct span sectors = {.offset = get_le32(entry),
                               .length = get_le32(entry + EWF_ERRORS_COUNT_AT)};
        if (!spans_add(&segment->not_acquired, sectors, err))
            return false;
    }
    return true;
}

static bool read_content(struct ewf_segment *segment, const struct ewf_section *section,
                         struct error *err)
{
    switch (section->type) {
    case EWF_SECTION_VOLUME:
        return read_geometry(segment, section, err);
    case EWF_SECTION_ERRORS:
        segment->is_last = true;
        return read_errors(segment, section, err);
    case EWF_SECTION_DIGEST:
    case EWF_SECTION_HASH:
        segment->is_last = true;
        return read_hashes(segment, section, err);
    default:
        return true;
    }
}

static enum ewf_section_type type_of(const uint8_t *descriptor)
{
    static const struct {
        const char *name;
        enum ewf_section_type type;
    } types[] = {
        {.name = "volume", .type = EWF_SECTION_VOLUME},
        {.name = "disk", .type = EWF_SECTION_VOLUME},
        {.name = "data", .type = EWF_SECTION_VOLUME},
        {.name = "sectors", .type = EWF_SECTION_SECTORS},
        {.name = "table", .type = EWF_SECTION_TABLE},
        {.name = "table2", .type = EWF_SECTION_TABLE_COPY},
        {.name = "error2", .type = EWF_SECTION_ERRORS},
        {.name = "digest", .type = EWF_SECTION_DIGEST},
        {.name = "hash", .type = EWF_SECTION_HASH},
        {.name = "next", .type = EWF_SECTION_NEXT},
        {.name = "done", .type = EWF_SECTION_DONE},
    };
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (strncmp((const char *)descriptor, types[i].name, EWF_TYPE_SIZE) == 0)
            return types[i].type;
    return EWF_SECTION_OTHER;
}

/* Where the section at OFFSET ends, or 0 if its descriptor contradicts itself. An acquisition
 * that was interrupted leaves such a descriptor before its last chunks. */
static uint64_t end_of_section(const uint8_t *descriptor, uint64_t offset)
{
    uint64_t next = get_le64(descriptor + EWF_NEXT_SECTION_AT);
    uint64_t size = get_le64(descriptor + EWF_SECTION_SIZE_AT);
    if (next < offset + EWF_DESCRIPTOR_SIZE || (size && size != next - offset))
        return 0;
    return next;
}

static bool follow_sections(struct ewf_segment *segment, struct error *err)
{
    uint64_t file_size = segment->file.size;
    uint64_t offset = EWF_FILE_HEADER_SIZE;
    while (offset && segment->sections.count < MOST_SECTIONS) {
        uint8_t descriptor[EWF_DESCRIPTOR_SIZE];
        segment->is_short = offset > file_size || file_size - offset < sizeof descriptor;
        if (segment->is_short)
            return true;
        if (!store_read(&segment->file, offset, descriptor, sizeof descriptor, err))
            return false;
        if (!ewf_is_sound(descriptor, sizeof descriptor))
            break;

        enum ewf_section_type type = type_of(descriptor);
        if (type == EWF_SECTION_NEXT || type == EWF_SECTION_DONE) {
            segment->reaches_end = true;
            segment->is_last = type == EWF_SECTION_DONE;
            return true;
        }

        uint64_t end = end_of_section(descriptor, offset);
        struct ewf_section section = {.type = type,
                                      .start = offset + sizeof descriptor,
                                      .end = end ? MIN(end, file_size) : file_size};
        if (!vec_push(&segment->sections, err, section) || !read_content(segment, &section, err))
            return false;
        offset = end;
    }
    segment->is_damaged = true;
    return true;
}

bool ewf_segment_survey(struct ewf_segment *segment, struct error *err)
{
    uint8_t header[EWF_FILE_HEADER_SIZE] = {0};
    if (segment->file.size >= sizeof header &&
        !store_read(&segment->file, 0, header, sizeof header, err))
        return false;

    if (memcmp(header, EWF_SIGNATURE, EWF_SIGNATURE_SIZE) == 0)
        segment->number = get_le16(header + EWF_SEGMENT_NUMBER_AT);
    segment->is_damaged = !segment->number;
    return follow_sections(segment, err);
}

void ewf_segment_close(struct ewf_segment *segment)
{
    store_close(&segment->file);
    free(segment->sections.items);
    free(segment->not_acquired.items);
    free(segment->chunks.items);
    *segment = (struct ewf_segment){0};
}
