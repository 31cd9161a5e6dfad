/* An E01 (Expert Witness) image, in any number of segments.
 *
 * The segments are always surveyed here first (ewf_acquisition.h). A complete acquisition is then
 * read by libewf. Any other is read chunk by chunk from the segments that could be placed, since
 * libewf stops at the first gap. */
#include "base/interrupt.h"
#include "base/text.h"
#include "image/ewf_acquisition.h"
#include "image/ewf_library.h"
#include "image/ewf_names.h"

#include <nettle/md5.h>
#include <nettle/sha1.h>
#include <pthread.h>

enum { HASHED_AT_ONCE = 256 << 10 };

#define NO_CHUNK UINT64_MAX

/* What reading changes, one thread at a time. */
struct reading {
    pthread_mutex_t lock;
    struct ewf_library *library; /* NULL if the chunks are decoded here */
    struct ewf_decoder decoder;
    uint64_t decoded; /* the index of the chunk that the decoder holds, or NO_CHUNK */
};

struct ewf_image {
    struct image image;
    struct ewf_acquisition acquisition;
    span_list not_acquired;
    bool library_refuses; /* an acquisition that the survey found complete */
    struct reading *reading;
};

static bool read_placed(const struct ewf_image *ewf, uint64_t offset, uint8_t *data, size_t size,
                        span_list *unread, struct error *err)
{
    struct reading *reading = ewf->reading;
    struct ewf_decoder *decoder = &reading->decoder;
    for (size_t done = 0, step; done < size; done += step) {
        uint64_t index = (offset + done) / decoder->chunk_size;
        size_t skipped = (offset + done) % decoder->chunk_size;
        step = MIN(size - done, decoder->chunk_size - skipped);
        if (index != reading->decoded) {
            reading->decoded = NO_CHUNK;
            if (!ewf_decode_placed(&ewf->acquisition, index, decoder, err))
                return false;
            reading->decoded = index;
        }

        if (decoder->length) {
            memcpy(data + done, decoder->data + skipped, step);
            continue;
        }
        memset(data + done, 0, step);
        if (!spans_add(unread, (struct span){.offset = offset + done, .length = step}, err))
            return false;
    }
    return true;
}

static bool ewf_read(const struct image *image, uint64_t offset, void *data, size_t size,
                     span_list *unread, struct error *err)
{
    const struct ewf_image *ewf = (const struct ewf_image *)image;
    struct reading *reading = ewf->reading;
    pthread_mutex_lock(&reading->lock);
    bool done = reading->library
                    ? ewf_library_read(reading->library, offset, data, size, unread, err)
                    : read_placed(ewf, offset, data, size, unread, err);
    pthread_mutex_unlock(&reading->lock);

    struct span range = {.offset = offset, .length = size};
    return done && spans_within(&ewf->not_acquired, range, unread, err);
}

static void ewf_close(struct image *image)
{
    struct ewf_image *ewf = (struct ewf_image *)image;
    if (ewf->reading) {
        ewf_library_close(&ewf->reading->library);
        ewf_decoder_close(&ewf->reading->decoder);
    }
    free(ewf->reading);
    free(ewf->not_acquired.items);
    ewf_acquisition_close(&ewf->acquisition);
}

static void ewf_diagnose(const struct image *image, struct findings *findings)
{
    const struct ewf_image *ewf = (const struct ewf_image *)image;
    ewf_describe_segments(&ewf->acquisition, findings);
    if (ewf->library_refuses)
        add_damage(findings, LAYER_CONTAINER,
                   "libewf finds the E01's headers damaged, so its case data may be lost");
    if (ewf->not_acquired.count)
        add_damage(findings, LAYER_CONTAINER, "the E01 says that %s could not be acquired",
                   size_text(spans_length(&ewf->not_acquired)).text);
}

static const char *stored_hash(const struct image *image, const char *key)
{
    vec_each (fact, &image->facts)
        if (equal(fact->key, key))
            return fact->value;
    return NULL;
}

static void spell_hash(const uint8_t *digest, size_t size, char *text)
{
    for (size_t i = 0; i < size; i++)
        snprintf(text + 2 * i, 3, "%02x", digest[i]);
}

static void compare_hash(const struct image *image, const char *key, const uint8_t *digest,
                         size_t size, struct findings *findings)
{
    const char *stored = stored_hash(image, key);
    char found[2 * SHA1_DIGEST_SIZE + 1];
    if (!stored)
        return;

    spell_hash(digest, size, found);
    if (strcasecmp(stored, found) == 0)
        add_note(findings, LAYER_CONTAINER, "the E01's stored %s is verified: %s", key, found);
    else
        add_damage(findings, LAYER_CONTAINER,
                   "the E01's stored %s is %s, but its content has %s, so it has changed since "
                   "it was acquired",
                   key, stored, found);
}

static bool ewf_verify(const struct image *image, struct findings *findings,
                       struct progress *progress, struct error *err)
{
    const struct ewf_image *ewf = (const struct ewf_image *)image;
    if (!stored_hash(image, "MD5") && !stored_hash(image, "SHA1"))
        return true;
    if (!ewf->acquisition.is_complete && !ewf_is_covered(&ewf->acquisition)) {
        add_note(findings, LAYER_CONTAINER,
                 "the E01's stored hashes cannot be verified while a part of it is lacking");
        return true;
    }

    AUTO_FREE uint8_t *buffer = allocate(HASHED_AT_ONCE, 1, err);
    if (!buffer)
        return false;
    struct md5_ctx md5;
    struct sha1_ctx sha1;
    md5_init(&md5);
    sha1_init(&sha1);
    progress_begin(progress, "Hashing", image->size);
    for (uint64_t done = 0, step; done < image->size; done += step) {
        step = MIN(HASHED_AT_ONCE, image->size - done);
        if (!not_interrupted(err) || !image_read(image, done, buffer, step, NULL, err))
            return false;
        md5_update(&md5, step, buffer);
        sha1_update(&sha1, step, buffer);
        progress_advance(progress, step);
    }
    progress_end(progress);

    uint8_t digest[SHA1_DIGEST_SIZE];
    md5_digest(&md5, MD5_DIGEST_SIZE, digest);
    compare_hash(image, "MD5", digest, MD5_DIGEST_SIZE, findings);
    sha1_digest(&sha1, SHA1_DIGEST_SIZE, digest);
    compare_hash(image, "SHA1", digest, SHA1_DIGEST_SIZE, findings);
    return true;
}

static bool add_fact(struct image *image, const char *key, const char *value, struct error *err)
{
    if (!value[0])
        return true;
    if (!vec_push(&image->facts, err, (struct image_fact){.key = key}))
        return false;
    vec_last(&image->facts)->value = copy_string(value, err);
    return vec_last(&image->facts)->value;
}

/* libewf also knows the hashes that only its own variant of the format holds. */
static bool add_hash(struct ewf_image *ewf, const char *key, const uint8_t *digest, size_t size,
                     struct error *err)
{
    char value[EWF_VALUE_SIZE] = "";
    if (!is_filled(digest, size, 0))
        spell_hash(digest, size, value);
    else if (ewf->reading->library)
        ewf_library_hash(ewf->reading->library, key, value);
    return add_fact(&ewf->image, key, value, err);
}

static bool add_case_data(struct ewf_image *ewf, struct error *err)
{
    static const char *const keys[] = {
        "case_number",  "evidence_number", "description",   "examiner_name",           "notes",
        "acquiry_date", "model",           "serial_number", "acquiry_software_version"};
    const struct ewf_segment *last = ewf_last_segment(&ewf->acquisition);
    if (last && (!add_hash(ewf, "MD5", last->hashes.md5, EWF_MD5_SIZE, err) ||
                 !add_hash(ewf, "SHA1", last->hashes.sha1, EWF_SHA1_SIZE, err)))
        return false;

    for (size_t i = 0; ewf->reading->library && i < COUNT_OF(keys); i++) {
        char value[EWF_VALUE_SIZE] = "";
        ewf_library_case_data(ewf->reading->library, keys[i], value);
        if (!add_fact(&ewf->image, keys[i], value, err))
            return false;
    }
    return true;
}

static bool list_not_acquired(struct ewf_image *ewf, struct error *err)
{
    const struct ewf_geometry *geometry = &ewf->acquisition.geometry;
    vec_each (member, &ewf->acquisition.members)
        vec_each (sectors, &(*member)->segment.not_acquired) {
            uint64_t first = MIN(sectors->offset, geometry->sectors);
            uint64_t count = MIN(sectors->length, geometry->sectors - first);
            struct span bytes = {.offset = first * geometry->sector_size,
                                 .length = count * geometry->sector_size};
            if (!spans_add(&ewf->not_acquired, bytes, err))
                return false;
        }
    spans_sort(&ewf->not_acquired);
    return true;
}

/* Reports name the segments in this order. */
static bool record_files(const struct ewf_image *ewf, struct image_set *set, struct error *err)
{
    vec_each (member, &ewf->acquisition.members) {
        const struct ewf_file *file = *member;
        struct set_file segment = {.path = file->path,
                                   .role = ROLE_SEGMENT,
                                   .tie = file->is_named ? TIE_GIVEN : TIE_SHARED_STEM,
                                   .is_used = true};
        if (!image_set_add(set, segment, err))
            return false;
    }
    return true;
}

/* libewf is given all the segments of a complete acquisition. Of any other it is given only the
 * first, for the sake of the case data. */
static bool open_library(struct ewf_image *ewf, struct error *err)
{
    const struct ewf_acquisition *acquisition = &ewf->acquisition;
    AUTO_FREE string_list borrowed = {0};
    vec_each (member, &acquisition->members)
        if ((acquisition->is_complete || (*member)->number == 1) &&
            !vec_push(&borrowed, err, (*member)->path))
            return false;
    return !borrowed.count ||
           ewf_library_open(&ewf->reading->library, borrowed.items, borrowed.count, err);
}

/* While libewf holds the files open, they are closed here, so that an acquisition in many
 * segments does not need twice as many descriptors. */
static void close_members(struct ewf_acquisition *acquisition)
{
    vec_each (member, &acquisition->members)
        store_close(&(*member)->segment.file);
}

static bool reopen_members(struct ewf_acquisition *acquisition, struct error *err)
{
    vec_each (member, &acquisition->members)
        if (!store_open(&(*member)->segment.file, (*member)->path, STORE_READ, err))
            return fail_within(err, "%s", (*member)->path);
    return true;
}

static bool prepare_reading(struct ewf_image *ewf, struct error *err)
{
    struct ewf_acquisition *acquisition = &ewf->acquisition;
    const struct ewf_geometry *geometry = &acquisition->geometry;
    struct reading *reading = allocate(1, sizeof *reading, err);
    if (!reading)
        return false;
    pthread_mutex_init(&reading->lock, NULL);
    reading->decoded = NO_CHUNK;
    ewf->reading = reading;

    close_members(acquisition);
    if (!open_library(ewf, err) || !add_case_data(ewf, err))
        return false;
    if (acquisition->is_complete && reading->library &&
        ewf_library_agrees(reading->library, ewf->image.size, geometry->sector_size,
                           ewf_chunk_size(geometry)))
        return true;

    ewf->library_refuses = acquisition->is_complete;
    ewf_library_close(&reading->library);
    return reopen_members(acquisition, err) && ewf_decoder_open(&reading->decoder, geometry, err);
}

bool ewf_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = ewf_read, .close = ewf_close, .diagnose = ewf_diagnose, .verify = ewf_verify};
    bool has_signature;
    if (!image_has_bytes(*image, 0, EWF_SIGNATURE, EWF_SIGNATURE_SIZE, &has_signature, err))
        return false;
    bool is_too_short_to_tell = (*image)->store && (*image)->size < EWF_SIGNATURE_SIZE;
    if (!has_signature && !is_too_short_to_tell)
        return true;
    if (!(*image)->store)
        return fail(err, ENOTSUP, "container: this is an E01 inside another container; unpack it");

    AUTO(string_list_free) string_list paths = {0};
    const char *named;
    if (!image_set_find_segments(request->set, &paths, &named, err))
        return false;
    if (!has_signature && paths.count == 1)
        return true;

    struct ewf_image *ewf = image_push(image, sizeof *ewf, &ops, "E01", err);
    if (!ewf || !ewf_acquisition_open(&ewf->acquisition, &paths, named, err))
        return false;
    ewf->image.keeps_offsets = true; /* forensic tools count an E01's offsets in its medium */
    ewf->image.size = ewf_medium_size(&ewf->acquisition.geometry);
    return record_files(ewf, request->set, err) && list_not_acquired(ewf, err) &&
           prepare_reading(ewf, err);
}
