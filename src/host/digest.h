/* A digest is a SHA-256 hash in hexadecimal, as reports and logs show it.
 *
 * A whole file is hashed in one call. For anything else, the caller starts one of Nettle's contexts
 * with sha256_init, adds to it, and ends with digest_finish. */
#pragma once

#include "base/progress.h"
#include "host/store.h"

#include <nettle/sha2.h>

struct digest {
    char hex[2 * SHA256_DIGEST_SIZE + 1];
};

struct digest digest_finish(struct sha256_ctx *context);

/* Adds STRING with its NUL, so that neighbouring strings cannot run together. */
void digest_add_string(struct sha256_ctx *context, const char *string);

/* Adds NUMBER as eight little-endian bytes, so that every host gets the same digest. */
void digest_add_number(struct sha256_ctx *context, uint64_t number);

/* The hash of a store while it is being made, from the start on. */
struct digest_stream {
    const struct store *store;
    uint64_t done; /* So many bytes have been hashed. */
    struct sha256_ctx context;
};

void digest_stream_begin(struct digest_stream *stream, const struct store *store);

/* Reads and hashes up to the offset END, or to the end of the store. PROGRESS may be NULL. */
bool digest_stream_advance(struct digest_stream *stream, uint64_t end, struct progress *progress,
                           struct error *err);

/* For a caller that has read the store's bytes at OFFSET anyway. Those that come next are hashed.
 */
void digest_stream_offer(struct digest_stream *stream, uint64_t offset, const uint8_t *data,
                         size_t size);

/* PROGRESS may be NULL. */
bool digest_store(const struct store *store, struct digest *digest, struct progress *progress,
                  struct error *err);
bool digest_file(const char *path, struct digest *digest, struct error *err);
