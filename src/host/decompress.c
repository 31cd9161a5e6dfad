#include "host/decompress.h"

#include "base/bounds.h"
#include "base/bytes.h"
#include "base/interrupt.h"
#include "base/text.h"

enum {
    BUFFER_SIZE = 256 << 10,
    GZIP_WINDOW = 16 + MAX_WBITS, /* adding 16 has zlib expect the wrapper of gzip */
};

#define GZIP_SIGNATURE "\x1F\x8B\x08"

bool is_compressed(const uint8_t head[PACKED_HEAD_SIZE])
{
    /* These are of gzip, xz, bzip2, zstd, and the frame that parallel zstd starts with. */
    static const char *const signatures[] = {GZIP_SIGNATURE, "\3757zXZ", "BZh", "\x28\xB5\x2F\xFD",
                                             "P*M\x18"};
    for (size_t i = 0; i < COUNT_OF(signatures); i++)
        if (memcmp(head, signatures[i], strlen(signatures[i])) == 0)
            return true;
    return false;
}

/* Keeps an earlier error, which is nearer to the cause. Returns -1, as a read callback does. */
static la_ssize_t fail_damaged(const char *cause, struct error *err)
{
    if (!err->code)
        error_set(err, EIO, "cannot unpack: %s", cause ? cause : "it is damaged or cut short");
    return -1;
}

bool fail_archive(const struct libarchive *lib, struct archive *archive, struct error *err)
{
    err->code = 0;
    fail_damaged(lib->archive_error_string(archive), err);
    return fail_within(err, "archive");
}

static la_ssize_t read_source(struct archive *reader, void *context, const void **data)
{
    struct decompressor *stream = context;
    size_t size = (size_t)MIN(BUFFER_SIZE, stream->source.size - stream->position);
    (void)reader;
    if (!stream->source.read(stream->source.context, stream->position, stream->input, size,
                             &stream->trouble))
        return -1;
    stream->position += size;
    *data = stream->input;
    return (la_ssize_t)size;
}

/* A gzip file is any number of members, and then perhaps padding. */
static bool inflate_some(struct decompressor *stream)
{
    z_stream *gzip = &stream->gzip;
    if (stream->is_between_members && is_filled(gzip->next_in, gzip->avail_in, *gzip->next_in) &&
        *gzip->next_in != (uint8_t)GZIP_SIGNATURE[0]) {
        gzip->avail_in = 0;
        return true;
    }
    int status = inflate(gzip, Z_NO_FLUSH);
    stream->is_between_members = status == Z_STREAM_END;
    return status == Z_OK || (status == Z_STREAM_END && inflateReset(gzip) == Z_OK);
}

static la_ssize_t read_gzip(struct decompressor *stream)
{
    z_stream *gzip = &stream->gzip;
    gzip->next_out = stream->output;
    for (gzip->avail_out = BUFFER_SIZE; gzip->avail_out;) {
        const void *data = NULL;
        if (!gzip->avail_in) {
            la_ssize_t size = read_source(NULL, stream, &data);
            if (!size && stream->is_between_members)
                break;
            if (size <= 0)
                return fail_damaged("the gzip stream is cut short", &stream->trouble);
            gzip->next_in = stream->input;
            gzip->avail_in = (uInt)size;
        }
        if (!inflate_some(stream))
            return fail_damaged(gzip->msg, &stream->trouble);
    }
    return (la_ssize_t)(BUFFER_SIZE - gzip->avail_out);
}

la_ssize_t decompressor_read(struct archive *reader, void *context, const void **data)
{
    struct decompressor *stream = context;
    if (stream->trouble.code)
        return -1;
    if (!stream->is_compressed)
        return read_source(reader, stream, data);

    *data = stream->output;
    if (stream->is_gzip)
        return read_gzip(stream);
    la_ssize_t size = stream->lib->archive_read_data(stream->others, stream->output, BUFFER_SIZE);
    if (size < 0)
        return fail_damaged(stream->lib->archive_error_string(stream->others), &stream->trouble);
    return size;
}

static bool open_others(struct decompressor *stream, struct error *err)
{
    struct archive_entry *entry;
    struct archive *others = stream->lib->archive_read_new();
    if (!others)
        return fail(err, ENOMEM, "out of memory");
    stream->others = others;

    stream->lib->archive_read_support_filter_xz(others);
    stream->lib->archive_read_support_filter_bzip2(others);
    stream->lib->archive_read_support_filter_zstd(others);
    stream->lib->archive_read_support_format_raw(others);
    return (stream->lib->archive_read_open(others, stream, NULL, read_source, NULL) == ARCHIVE_OK &&
            stream->lib->archive_read_next_header(others, &entry) == ARCHIVE_OK) ||
           fail_archive(stream->lib, others, err);
}

bool decompressor_open(struct decompressor *stream, const struct libarchive *lib,
                       struct archive_source source, struct error *err)
{
    uint8_t head[PACKED_HEAD_SIZE] = {0};
    *stream =
        (struct decompressor){.lib = lib, .source = source, .input = allocate(2, BUFFER_SIZE, err)};
    if (!stream->input ||
        !source.read(source.context, 0, head, (size_t)MIN(sizeof head, source.size), err))
        return false;
    stream->output = stream->input + BUFFER_SIZE;

    stream->is_compressed = is_compressed(head);
    if (memcmp(head, GZIP_SIGNATURE, strlen(GZIP_SIGNATURE)) != 0)
        return !stream->is_compressed || open_others(stream, err);
    stream->is_gzip = inflateInit2(&stream->gzip, GZIP_WINDOW) == Z_OK;
    return stream->is_gzip || fail(err, ENOMEM, "out of memory");
}

bool decompressor_finish(struct decompressor *stream, uint64_t most, struct error *err)
{
    if (!stream->is_compressed)
        return true;

    for (uint64_t done = 0; done <= most;) {
        const void *data;
        if (!not_interrupted(err))
            return false;
        la_ssize_t size = decompressor_read(NULL, stream, &data);
        if (size <= 0)
            return size == 0 || fail(err, EIO, "archive: %s", stream->trouble.text);
        done += (uint64_t)size;
    }
    return fail(err, EFBIG, "archive: what follows its end is beyond --max-unpacked");
}

void decompressor_close(struct decompressor *stream)
{
    if (stream->is_gzip)
        inflateEnd(&stream->gzip);
    stream->lib->archive_read_free(stream->others);
    free(stream->input);
}

static bool read_from_memory(const void *bytes, uint64_t offset, void *data, size_t size,
                             struct error *err)
{
    (void)err;
    memcpy(data, (const uint8_t *)bytes + offset, size);
    return true;
}

static bool read_to_end(struct decompressor *stream, byte_list *bytes, struct error *err)
{
    for (;;) {
        const void *data = NULL;
        la_ssize_t size = decompressor_read(NULL, stream, &data);
        if (size <= 0)
            return size == 0 || fail(err, EIO, "%s", stream->trouble.text);

        size_t total = bytes->count + (size_t)size;
        if (total > MAX_TEXT_BYTES)
            return fail(err, EFBIG, "larger than the limit of %s", size_text(MAX_TEXT_BYTES).text);
        if (!vec_reserve(bytes, total + 1, err))
            return false;
        memcpy(bytes->items + bytes->count, data, (size_t)size);
        bytes->count = total;
    }
}

bool decompress_small_file(byte_list *bytes, struct error *err)
{
    struct libarchive lib;
    if (bytes->count < PACKED_HEAD_SIZE || !is_compressed(bytes->items))
        return true;
    if (!libarchive_load(&lib, err))
        return false;

    struct archive_source source = {
        .size = bytes->count, .read = read_from_memory, .context = bytes->items};
    AUTO_FREE byte_list unpacked = {0};
    AUTO(decompressor_close) struct decompressor stream = {0};
    if (!decompressor_open(&stream, &lib, source, err) || !vec_reserve(&unpacked, 1, err) ||
        !read_to_end(&stream, &unpacked, err))
        return false;
    SWAP(*bytes, unpacked);
    return true;
}
