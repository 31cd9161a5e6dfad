/* An E01 (Expert Witness) image, in any number of segments, through libewf. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "base/text.h"
#include "host/library.h"
#include "image/ewf_names.h"
#include "image/image.h"

#include <libewf.h>
#include <nettle/md5.h>
#include <nettle/sha1.h>
#include <pthread.h>

/* clang-format off */
#define FUNCTIONS(X) \
    X(libewf_handle_initialize) X(libewf_handle_free) \
    X(libewf_handle_open) X(libewf_handle_close) X(libewf_handle_read_random) \
    X(libewf_handle_get_media_size) X(libewf_handle_get_bytes_per_sector) \
    X(libewf_handle_get_chunk_size) X(libewf_handle_segment_files_corrupted) \
    X(libewf_handle_get_number_of_acquiry_errors) X(libewf_handle_get_acquiry_error) \
    X(libewf_handle_get_number_of_checksum_errors) X(libewf_handle_get_checksum_error) \
    X(libewf_handle_get_utf8_hash_value) X(libewf_handle_get_utf8_header_value) \
    X(libewf_handle_set_header_values_date_format)
/* clang-format on */

enum { LARGEST_CHUNK = 64 << 20, VALUE_SIZE = 4096, HASHED_AT_ONCE = 256 << 10 };

/* What reading changes. libewf allows one thread at a time. */
struct reading {
    pthread_mutex_t lock;
    span_list bad_checksums;
};

struct ewf_image {
    struct image image;
    struct {
        FUNCTIONS(LIBRARY_MEMBER)
    } lib;
    libewf_handle_t *handle;
    bool is_open;
    uint32_t sector_size, chunk_size;
    uint64_t absent_from; /* where the segments that are here end */
    span_list not_acquired;
    struct reading *reading;
};

typedef int error_counter(libewf_handle_t *, uint32_t *, libewf_error_t **);
typedef int error_getter(libewf_handle_t *, uint32_t, uint64_t *, uint64_t *, libewf_error_t **);

static bool list_errors(const struct ewf_image *ewf, error_counter *counter, error_getter *getter,
                        span_list *spans, struct error *err)
{
    uint64_t most = ewf->image.size / ewf->sector_size + 1, first, sectors;
    uint32_t count = 0;
    spans->count = 0;
    counter(ewf->handle, &count, NULL);
    for (uint32_t i = 0; i < count; i++) {
        if (getter(ewf->handle, i, &first, &sectors, NULL) != 1)
            return fail(err, EIO, "container: cannot read the E01's list of errors");
        struct span span = {MIN(first, most) * ewf->sector_size,
                            MIN(sectors, most) * ewf->sector_size};
        if (!spans_add(spans, span, err))
            return false;
    }
    spans_sort(spans);
    return true;
}

/* A chunk at a time, since one that is lost fails the whole call. */
static bool read_chunks(const struct ewf_image *ewf, uint64_t offset, uint8_t *data, size_t size,
                        span_list *unread, struct error *err)
{
    for (size_t done = 0, step; done < size; done += step) {
        step = MIN(size - done, ewf->chunk_size - (offset + done) % ewf->chunk_size);
        if (offset + done < ewf->absent_from &&
            ewf->lib.libewf_handle_read_random(ewf->handle, data + done, step,
                                               (off64_t)(offset + done), NULL) == (ssize_t)step)
            continue;
        memset(data + done, 0, step);
        if (!spans_add(unread, (struct span){offset + done, step}, err))
            return false;
    }
    return true;
}

static bool ewf_read(const struct image *image, uint64_t offset, void *data, size_t size,
                     span_list *unread, struct error *err)
{
    const struct ewf_image *ewf = (const struct ewf_image *)image;
    struct span range = {offset, size};
    span_list *bad = &ewf->reading->bad_checksums;
    pthread_mutex_lock(&ewf->reading->lock);
    bool done = read_chunks(ewf, offset, data, size, unread, err) &&
                list_errors(ewf, ewf->lib.libewf_handle_get_number_of_checksum_errors,
                            ewf->lib.libewf_handle_get_checksum_error, bad, err) &&
                spans_within(bad, range, unread, err);
    pthread_mutex_unlock(&ewf->reading->lock);
    return done && spans_within(&ewf->not_acquired, range, unread, err);
}

static void ewf_close(struct image *image)
{
    struct ewf_image *ewf = (struct ewf_image *)image;
    if (ewf->is_open)
        ewf->lib.libewf_handle_close(ewf->handle, NULL);
    if (ewf->handle)
        ewf->lib.libewf_handle_free(&ewf->handle, NULL);
    if (ewf->reading)
        free(ewf->reading->bad_checksums.items);
    free(ewf->reading);
    free(ewf->not_acquired.items);
}

static void ewf_diagnose(const struct image *image, struct findings *findings)
{
    const struct ewf_image *ewf = (const struct ewf_image *)image;
    if (ewf->lib.libewf_handle_segment_files_corrupted(ewf->handle, NULL) == 1)
        add_damage(findings, LAYER_CONTAINER,
                   "a segment of the E01 is damaged, cut short or absent; bring them all together");
    if (ewf->not_acquired.count)
        add_damage(findings, LAYER_CONTAINER, "the E01 says that %s could not be acquired",
                   size_text(spans_length(&ewf->not_acquired)).text);
}

static void compare_hash(const struct image *image, const char *key, const uint8_t *digest,
                         size_t size, struct findings *findings)
{
    char found[2 * SHA1_DIGEST_SIZE + 1];
    for (size_t i = 0; i < size; i++)
        snprintf(found + 2 * i, 3, "%02x", digest[i]);
    vec_each (fact, &image->facts)
        if (equal(fact->key, key) && strcasecmp(fact->value, found) == 0)
            add_note(findings, LAYER_CONTAINER, "the E01's stored %s is verified: %s", key, found);
        else if (equal(fact->key, key))
            add_damage(findings, LAYER_CONTAINER,
                       "the E01's stored %s is %s, but its content has %s, so it has changed since "
                       "it was acquired",
                       key, fact->value, found);
}

static bool ewf_verify(const struct image *image, struct findings *findings,
                       struct progress *progress, struct error *err)
{
    AUTO_FREE uint8_t *buffer = allocate(HASHED_AT_ONCE, 1, err);
    uint8_t digest[SHA1_DIGEST_SIZE];
    struct md5_ctx md5;
    struct sha1_ctx sha1;
    md5_init(&md5);
    sha1_init(&sha1);
    progress_begin(progress, "Hashing", image->size);
    for (uint64_t done = 0, step; buffer && done < image->size; done += step) {
        step = MIN(HASHED_AT_ONCE, image->size - done);
        if (!not_interrupted(err) || !image_read(image, done, buffer, step, NULL, err))
            return false;
        md5_update(&md5, step, buffer);
        sha1_update(&sha1, step, buffer);
        progress_advance(progress, step);
    }
    progress_end(progress);
    md5_digest(&md5, MD5_DIGEST_SIZE, digest);
    compare_hash(image, "MD5", digest, MD5_DIGEST_SIZE, findings);
    sha1_digest(&sha1, SHA1_DIGEST_SIZE, digest);
    compare_hash(image, "SHA1", digest, SHA1_DIGEST_SIZE, findings);
    return buffer;
}

static bool read_case_data(struct ewf_image *ewf, struct error *err)
{
    static const char *const keys[] = {"MD5",
                                       "SHA1",
                                       "case_number",
                                       "evidence_number",
                                       "description",
                                       "examiner_name",
                                       "notes",
                                       "acquiry_date",
                                       "model",
                                       "serial_number",
                                       "acquiry_software_version"};
    ewf->lib.libewf_handle_set_header_values_date_format(ewf->handle, LIBEWF_DATE_FORMAT_ISO8601,
                                                         NULL);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        char value[VALUE_SIZE] = "";
        bool is_hash = keys[i][0] < 'a';
        if ((is_hash ? ewf->lib.libewf_handle_get_utf8_hash_value
                     : ewf->lib.libewf_handle_get_utf8_header_value)(
                ewf->handle, (const uint8_t *)keys[i], strlen(keys[i]), (uint8_t *)value,
                sizeof value - 1, NULL) != 1 ||
            !value[0])
            continue;
        if (!vec_push(&ewf->image.facts, err, (struct image_fact){keys[i], NULL}))
            return false;
        vec_last(&ewf->image.facts)->value = copy_string(value, err);
        if (!vec_last(&ewf->image.facts)->value)
            return false;
    }
    return true;
}

static bool open_segments(struct ewf_image *ewf, const char *path, struct error *err)
{
    AUTO(string_list_free) string_list paths = {0};
    if (!ewf_list_segments(path, &paths, err))
        return false;
    vec_each (other, &paths)
        if (!equal(*other, path) &&
            !string_list_take(&ewf->image.files, copy_string(*other, err), err))
            return false;

    /* libewf stops at a gap. */
    size_t count = 1;
    while (count < paths.count && ewf_number_by_name(path, paths.items[count]) == count + 1)
        count++;
    ewf->is_open = ewf->lib.libewf_handle_initialize(&ewf->handle, NULL) == 1 &&
                   ewf->lib.libewf_handle_open(ewf->handle, paths.items, (int)count,
                                               LIBEWF_OPEN_READ, NULL) == 1;
    return ewf->is_open ||
           fail(err, EINVAL,
                "container: the E01's headers are damaged, or its first segment is absent");
}

static bool read_sizes(struct ewf_image *ewf, struct error *err)
{
    size64_t size = 0;
    ewf->lib.libewf_handle_get_media_size(ewf->handle, &size, NULL);
    ewf->lib.libewf_handle_get_bytes_per_sector(ewf->handle, &ewf->sector_size, NULL);
    ewf->lib.libewf_handle_get_chunk_size(ewf->handle, &ewf->chunk_size, NULL);
    if (size > MAX_VIRTUAL_BYTES || !ewf->sector_size || !ewf->chunk_size ||
        ewf->chunk_size > LARGEST_CHUNK)
        return fail(err, EINVAL, "container: the E01 gives impossible sizes");
    ewf->image.size = size;
    return true;
}

/* Three samples, so that one bad chunk does not pass for the end. */
static bool has_chunks_from(const struct ewf_image *ewf, uint64_t chunk)
{
    static const unsigned distances[] = {0, 1, 16};
    uint8_t byte;
    for (size_t i = 0; i < COUNT_OF(distances); i++) {
        uint64_t offset = MIN((chunk + distances[i]) * ewf->chunk_size, ewf->image.size - 1);
        if (ewf->lib.libewf_handle_read_random(ewf->handle, &byte, 1, (off64_t)offset, NULL) == 1)
            return true;
    }
    return false;
}

/* libewf leaks a chunk's worth of memory at each read that fails, so it is not asked for what
 * lies in absent segments. */
static void find_absent_end(struct ewf_image *ewf)
{
    size_t chunks = (size_t)divide_up(ewf->image.size, ewf->chunk_size);
    if (chunks && !has_chunks_from(ewf, chunks - 1))
        chunks = partition_point(i, chunks, has_chunks_from(ewf, i));
    ewf->absent_from = (uint64_t)chunks * ewf->chunk_size;
}

container_open ewf_open;

bool ewf_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = ewf_read, .close = ewf_close, .diagnose = ewf_diagnose, .verify = ewf_verify};
    static const char *const names[] = {FUNCTIONS(LIBRARY_NAME) NULL};
    bool is_ewf;
    if (!image_has_bytes(*image, 0, "EVF\t\r\n\xFF", 8, &is_ewf, err))
        return false;
    if (!is_ewf)
        return true;
    if (!(*image)->store)
        return fail(err, ENOTSUP, "container: this is an E01 inside another container; unpack it");
    struct ewf_image *ewf = image_push(image, sizeof *ewf, &ops, "E01", err);
    if (!ewf || !library_load("libewf.so.2", names, &ewf->lib, err))
        return false;
    ewf->reading = allocate(1, sizeof *ewf->reading, err);
    if (!ewf->reading)
        return false;
    pthread_mutex_init(&ewf->reading->lock, NULL);
    if (!open_segments(ewf, request->path, err) || !read_sizes(ewf, err))
        return false;
    find_absent_end(ewf);
    return list_errors(ewf, ewf->lib.libewf_handle_get_number_of_acquiry_errors,
                       ewf->lib.libewf_handle_get_acquiry_error, &ewf->not_acquired, err) &&
           read_case_data(ewf, err);
}
