/* The target for E01. The input is cut at each signature into the segments of an acquisition,
 * and the checksums of their sections are put right, since no mutation would get past them. */
#include "specimen.h"

#include "image/ewf_acquisition.h"

#include <sys/mman.h>

enum { MOST_SEGMENTS = 6, CHUNKS_READ = 32, LARGEST_READ = 1 << 20 };

/* A checksum of zero is left wrong, so that the fuzzer reaches the handling of damage too. */
static void seal(uint8_t *bytes, uint64_t size, size_t room)
{
    if (size > room || !get_le32(bytes + size - EWF_CHECKSUM_SIZE))
        return;
    size_t covered = (size_t)size - EWF_CHECKSUM_SIZE;
    put_le32(bytes + covered, ewf_checksum(bytes, covered));
}

static void seal_list(uint8_t *content, size_t room, size_t header_size, uint64_t entry_size)
{
    if (room < header_size)
        return;
    seal(content, header_size, room);
    if (entry_size)
        seal(content + header_size, get_le32(content) * entry_size + EWF_CHECKSUM_SIZE,
             room - header_size);
}

static void seal_sections(uint8_t *segment, size_t size)
{
    bool has_sectors = false;
    for (uint64_t offset = EWF_FILE_HEADER_SIZE; offset + EWF_DESCRIPTOR_SIZE <= size;) {
        uint8_t *descriptor = segment + offset;
        seal(descriptor, EWF_DESCRIPTOR_SIZE, EWF_DESCRIPTOR_SIZE);
        uint64_t next = get_le64(descriptor + EWF_NEXT_SECTION_AT);
        if (next < offset + EWF_DESCRIPTOR_SIZE + EWF_CHECKSUM_SIZE || next > size)
            return;

        uint8_t *content = descriptor + EWF_DESCRIPTOR_SIZE;
        size_t room = (size_t)(next - offset) - EWF_DESCRIPTOR_SIZE;
        if (memcmp(descriptor, "sectors", strlen("sectors")) == 0)
            has_sectors = true;
        else if (memcmp(descriptor, "table", strlen("table")) == 0)
            seal_list(content, room, EWF_TABLE_HEADER_SIZE, has_sectors ? EWF_TABLE_ENTRY_SIZE : 0);
        else if (memcmp(descriptor, "error2", strlen("error2")) == 0)
            seal_list(content, room, EWF_ERRORS_HEADER_SIZE, EWF_ERRORS_ENTRY_SIZE);
        else if (memcmp(descriptor, "header", strlen("header")) != 0)
            seal(content, room, room);
        offset = next;
    }
}

/* No two segments may be given the same place. */
static void read_acquisition(const string_list *paths)
{
    AUTO(ewf_acquisition_close) struct ewf_acquisition acquisition = {0};
    AUTO(ewf_decoder_close) struct ewf_decoder decoder = {0};
    AUTO(findings_free) struct findings findings = {0};
    struct error err;
    if (!ewf_acquisition_open(&acquisition, paths, paths->items[0], &err) ||
        ewf_chunk_size(&acquisition.geometry) > LARGEST_READ ||
        !ewf_decoder_open(&decoder, &acquisition.geometry, &err))
        return;
    ewf_describe_segments(&acquisition, &findings);

    uint64_t end = 0;
    vec_each (placed, &acquisition.placed) {
        uint64_t first = (*placed)->first_chunk;
        if (first < end || first > UINT32_MAX)
            abort();
        end = first + (*placed)->segment.chunks.count;
        for (uint64_t index = first; index <= MIN(end, first + CHUNKS_READ); index++)
            if (!ewf_decode_placed(&acquisition, index, &decoder, &err))
                abort();
    }
}

static size_t size_of_first_segment(const uint8_t *data, size_t size)
{
    const uint8_t *next = memmem(data + 1, size - 1, EWF_SIGNATURE, EWF_SIGNATURE_SIZE);
    return next ? (size_t)(next - data) : size;
}

void fuzz_ewf(const uint8_t *data, size_t size)
{
    if (!size)
        return;
    AUTO_FREE uint8_t *copy = malloc(size);
    AUTO(string_list_free) string_list paths = {0};
    struct store files[MOST_SEGMENTS];
    struct error err;
    if (!copy)
        abort();
    memcpy(copy, data, size);

    for (size_t start = 0, length; start < size && paths.count < MOST_SEGMENTS; start += length) {
        length = size_of_first_segment(data + start, size - start);
        seal_sections(copy + start, length);
        struct store *file = &files[paths.count];
        *file = (struct store){.is_open = true, .fd = memfd_create("segment", 0)};
        if (!store_write(file, 0, copy + start, length, &err) ||
            !string_list_take(&paths, format_string(&err, "/proc/self/fd/%d", file->fd), &err))
            abort();
    }
    read_acquisition(&paths);
    for (size_t i = 0; i < paths.count; i++)
        store_close(&files[i]);

    fuzz_container(copy, size_of_first_segment(data, size));
}
