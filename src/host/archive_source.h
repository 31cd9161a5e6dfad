/* An archive's bytes. `read` gives all that were asked for, or fails. */
#pragma once

#include "host/store.h"

struct archive_source {
    uint64_t size;
    bool (*read)(const void *context, uint64_t offset, void *data, size_t size, struct error *err);
    const void *context;
};

static inline bool read_from_store(const void *store, uint64_t offset, void *data, size_t size,
                                   struct error *err)
{
    return store_read(store, offset, data, size, err);
}

static inline struct archive_source archive_in_store(const struct store *store)
{
    return (struct archive_source){store->size, read_from_store, store};
}
