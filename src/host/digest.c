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

bool digest_store(const struct store *store, struct digest *digest, struct progress *progress,
                  struct error *err)
{
    enum { STRETCH = 16 << 20 }; /* the host is asked about holes once for so many bytes */
    uint8_t buffer[64 << 10];
    struct sha256_ctx context;
    bool in_hole = false;
    sha256_init(&context);
    progress_begin(progress, "Hashing", store->size);

    for (uint64_t done = 0; done < store->size; done += sizeof buffer) {
        size_t step = MIN(sizeof buffer, store->size - done);

        /* Reading a hole would only fill the host's cache with zeros. */
        if (done % STRETCH == 0) {
            in_hole = store_is_hole(store, done, MIN(STRETCH, store->size - done));
            if (in_hole)
                memset(buffer, 0, sizeof buffer);
        }
        if (!not_interrupted(err) || (!in_hole && !store_read(store, done, buffer, step, err)))
            return false;
        sha256_update(&context, step, buffer);
        progress_advance(progress, step);
    }
    *digest = digest_finish(&context);
    return true;
}

bool digest_file(const char *path, struct digest *digest, struct error *err)
{
    AUTO(store_close) struct store store = {0};
    return (store_open(&store, path, STORE_READ, err) && digest_store(&store, digest, NULL, err)) ||
           fail_within(err, "%s", path);
}
