/* An archive source is where the bytes of an archive or compressed file come from. It lets the
 * unpacker read from a host file, or from an image that is itself in pieces. */
#pragma once

#include "host/store.h"

struct archive_source {
    uint64_t size;

    /* Required. Gives all the bytes that were asked for, or fails. */
    bool (*read)(const void *context, uint64_t offset, void *data, size_t size, struct error *err);
    const void *context; /* is passed to `read` */
};

static inline bool read_from_store(const void *store, uint64_t offset, void *data, size_t size,
                                   struct error *err)
{
    return store_read(store, offset, data, size, err);
}

static inline struct archive_source archive_in_store(const struct store *store)
{
    return (struct archive_source){.size = store->size, .read = read_from_store, .context = store};
}
