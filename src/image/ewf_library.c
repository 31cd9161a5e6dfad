#include "image/ewf_library.h"

#include "host/library.h"

#include <libewf.h>

/* Newer releases renamed this function, and kept its parameters. */
#ifdef HAVE_LIBEWF_HANDLE_READ_BUFFER_AT_OFFSET
#define READ_AT_OFFSET libewf_handle_read_buffer_at_offset
#else
#define READ_AT_OFFSET libewf_handle_read_random
#endif

/* clang-format off */
#define FUNCTIONS(X) \
    X(libewf_handle_initialize) X(libewf_handle_free) \
    X(libewf_handle_open) X(libewf_handle_close) X(READ_AT_OFFSET) \
    X(libewf_handle_get_media_size) X(libewf_handle_get_bytes_per_sector) \
    X(libewf_handle_get_chunk_size) X(libewf_handle_segment_files_corrupted) \
    X(libewf_handle_get_number_of_checksum_errors) X(libewf_handle_get_checksum_error) \
    X(libewf_handle_get_utf8_hash_value) X(libewf_handle_get_utf8_header_value) \
    X(libewf_handle_set_header_values_date_format)
/* clang-format on */

struct ewf_library {
    struct {
        FUNCTIONS(LIBRARY_MEMBER)
    } lib;
    libewf_handle_t *handle;
    bool is_open;
    size64_t size;
    uint32_t sector_size;
    uint32_t chunk_size;
    span_list bad_checksums;
};

bool ewf_library_open(struct ewf_library **library, char *const *paths, size_t count,
                      struct error *err)
{
    static const char *const names[] = {FUNCTIONS(LIBRARY_NAME) NULL};
    AUTO(ewf_library_close) struct ewf_library *ewf = allocate(1, sizeof *ewf, err);
    *library = NULL;
    if (!ewf || !library_load(LIBEWF_SONAME, names, &ewf->lib, err))
        return false;

    if (ewf->lib.libewf_handle_initialize(&ewf->handle, NULL) != 1)
        return fail(err, ENOMEM, "out of memory");
    ewf->is_open =
        ewf->lib.libewf_handle_open(ewf->handle, paths, (int)count, LIBEWF_OPEN_READ, NULL) == 1;
    if (!ewf->is_open)
        return true;

    ewf->lib.libewf_handle_get_media_size(ewf->handle, &ewf->size, NULL);
    ewf->lib.libewf_handle_get_bytes_per_sector(ewf->handle, &ewf->sector_size, NULL);
    ewf->lib.libewf_handle_get_chunk_size(ewf->handle, &ewf->chunk_size, NULL);
    ewf->lib.libewf_handle_set_header_values_date_format(ewf->handle, LIBEWF_DATE_FORMAT_ISO8601,
                                                         NULL);
    SWAP(*library, ewf);
    return true;
}

void ewf_library_close(struct ewf_library **library)
{
    struct ewf_library *ewf = *library;
    if (!ewf)
        return;
    if (ewf->is_open)
        ewf->lib.libewf_handle_close(ewf->handle, NULL);
    if (ewf->handle)
        ewf->lib.libewf_handle_free(&ewf->handle, NULL);
    free(ewf->bad_checksums.items);
    free(ewf);
    *library = NULL;
}

bool ewf_library_agrees(const struct ewf_library *library, uint64_t size, uint32_t sector_size,
                        size_t chunk_size)
{
    return library->size == size && library->sector_size == sector_size &&
           library->chunk_size == chunk_size &&
           library->lib.libewf_handle_segment_files_corrupted(library->handle, NULL) == 0;
}

/* libewf's list grows as it meets bad chunks. */
static bool list_bad_checksums(struct ewf_library *ewf, struct error *err)
{
    uint64_t most = ewf->size / ewf->sector_size + 1;
    uint32_t count = 0;
    ewf->bad_checksums.count = 0;
    ewf->lib.libewf_handle_get_number_of_checksum_errors(ewf->handle, &count, NULL);

    for (uint32_t i = 0; i < count; i++) {
        uint64_t first;
        uint64_t sectors;
        if (ewf->lib.libewf_handle_get_checksum_error(ewf->handle, i, &first, &sectors, NULL) != 1)
            return fail(err, EIO, "container: cannot read the E01's list of errors");
        struct span span = {.offset = MIN(first, most) * ewf->sector_size,
                            .length = MIN(sectors, most) * ewf->sector_size};
        if (!spans_add(&ewf->bad_checksums, span, err))
            return false;
    }
    spans_sort(&ewf->bad_checksums);
    return true;
}

bool ewf_library_read(struct ewf_library *library, uint64_t offset, uint8_t *data, size_t size,
                      span_list *unread, struct error *err)
{
    /* A chunk at a time, since one that is lost fails the whole call. */
    for (size_t done = 0, step; done < size; done += step) {
        step = MIN(size - done, library->chunk_size - (offset + done) % library->chunk_size);
        if (library->lib.READ_AT_OFFSET(library->handle, data + done, step,
                                        (off64_t)(offset + done), NULL) == (ssize_t)step)
            continue;
        memset(data + done, 0, step);
        if (!spans_add(unread, (struct span){.offset = offset + done, .length = step}, err))
            return false;
    }

    struct span range = {.offset = offset, .length = size};
    return list_bad_checksums(library, err) &&
           spans_within(&library->bad_checksums, range, unread, err);
}

void ewf_library_hash(const struct ewf_library *library, const char *key,
                      char value[EWF_VALUE_SIZE])
{
    if (library->lib.libewf_handle_get_utf8_hash_value(library->handle, (const uint8_t *)key,
                                                       strlen(key), (uint8_t *)value,
                                                       EWF_VALUE_SIZE, NULL) != 1)
        value[0] = '\0';
    value[EWF_VALUE_SIZE - 1] = '\0';
}

void ewf_library_case_data(const struct ewf_library *library, const char *key,
                           char value[EWF_VALUE_SIZE])
{
    if (library->lib.libewf_handle_get_utf8_header_value(library->handle, (const uint8_t *)key,
                                                         strlen(key), (uint8_t *)value,
                                                         EWF_VALUE_SIZE, NULL) != 1)
        value[0] = '\0';
    value[EWF_VALUE_SIZE - 1] = '\0';
}
