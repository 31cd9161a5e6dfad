#include "host/digest.h"

#include "base/bytes.h"
#include "base/interrupt.h"

#include <nettle/base16.h>

struct digest digest_finish(struct sha256_ctx *context)
{
    struct digest digest = {0};
    uint8_t bytes[SHA256_DIGEST_SIZE];
    sha256_digest(context, sizeof bytes, bytes);
    base16_encode_update(digest.hex, sizeof bytes, bytes);
    return digest;
}

void digest_add_string(struct sha256_ctx *context, const char *string)
{
    sha256_update(context, strlen(string) + 1, (const uint8_t *)string);
}

void digest_add_number(struct sha256_ctx *context, uint64_t number)
{
    uint8_t bytes[8];
    put_le32(bytes, (uint32_t)number);
    put_le32(bytes + 4, (uint32_t)(number >> 32));
    sha256_update(context, sizeof bytes, bytes);
}

void digest_stream_begin(struct digest_stream *stream, const struct store *store)
{
    *stream = (struct digest_stream){.store = store};
    sha256_init(&stream->context);
}

bool digest_stream_advance(struct digest_stream *stream, uint64_t end, struct progress *progress,
                           struct error *err)
{
    enum { STRETCH = 16 << 20 }; /* the host is asked about holes once for so many bytes */
    const struct store *store = stream->store;
    uint8_t buffer[64 << 10];
    uint64_t start = stream->done;
    bool in_hole = false;
    end = MIN(end, store->size);

    while (stream->done < end) {
        size_t step = MIN(sizeof buffer, end - stream->done);

        /* Reading a hole would only fill the host's cache with zeros. */
        if ((stream->done - start) % STRETCH == 0) {
            in_hole = store_is_hole(store, stream->done, MIN(STRETCH, end - stream->done));
            if (in_hole)
                memset(buffer, 0, sizeof buffer);
        }
        if (!not_interrupted(err) ||
            (!in_hole && !store_read(store, stream->done, buffer, step, err)))
            return false;
        sha256_update(&stream->context, step, buffer);
        stream->done += step;
        progress_advance(progress, step);
    }
    return true;
}

void digest_stream_offer(struct digest_stream *stream, uint64_t offset, const uint8_t *data,
                         size_t size)
{
    if (stream->done < offset || stream->done >= offset + size)
        return;

    size_t skipped = (size_t)(stream->done - offset);
    sha256_update(&stream->context, size - skipped, data + skipped);
    stream->done = offset + size;
}

bool digest_store(const struct store *store, struct digest *digest, struct progress *progress,
                  struct error *err)
{
    struct digest_stream stream;
    digest_stream_begin(&stream, store);
    progress_begin(progress, "Hashing", store->size);
    if (!digest_stream_advance(&stream, store->size, progress, err))
        return false;

    *digest = digest_finish(&stream.context);
    return true;
}

bool digest_file(const char *path, struct digest *digest, struct error *err)
{
    AUTO(store_close) struct store store = {0};
    return (store_open(&store, path, STORE_READ, err) && digest_store(&store, digest, NULL, err)) ||
           fail_within(err, "%s", path);
}
