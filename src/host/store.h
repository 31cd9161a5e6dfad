/* A store is a host file or block device that is read and written by offset.
 *
 * It is never mapped into memory, so one that shrinks or fails gives an error and not a signal.
 * A zeroed store is closed, and may be closed again. Writes are durable only after store_sync. */
#pragma once

#include "base/memory.h"

#include <sys/stat.h>

struct store {
    bool is_open;
    bool is_device;
    bool unordered;   /* barriers do nothing: safe against a crash, but not a power cut */
    bool sync_failed; /* once, so that no later sync can be believed */
    int fd;
    uint64_t size; /* when it was opened or last resized. Writing past the end does not change it */
};

enum { WRITE_BITS = S_IWUSR | S_IWGRP | S_IWOTH };

/* Room for "/proc/self/fd/" and a number. */
enum { DESCRIPTOR_PATH_SIZE = 32 };

enum store_access { STORE_READ, STORE_WRITE };

/* A device that is opened for writing is claimed, as a mount would claim it. */
bool store_open(struct store *store, const char *path, enum store_access access, struct error *err);

bool is_block_device(const char *path);
bool is_read_only_device(const char *path);

/* Makes a nameless file in TMPDIR, which is gone once it is closed. */
bool store_open_scratch(struct store *store, struct error *err);

/* The lock is shared for reading, and exclusive for writing. Waits briefly for another holder. */
bool store_lock(const struct store *store, enum store_access access, struct error *err);
void store_close(struct store *store);

/* These transfer all SIZE bytes, or fail. Both are safe in several threads at once. */
bool store_read(const struct store *store, uint64_t offset, void *data, size_t size,
                struct error *err);
bool store_write(const struct store *store, uint64_t offset, const void *data, size_t size,
                 struct error *err);

/* Reads a device past the page cache, which fails a whole page for one bad sector. */
struct direct_reader {
    struct store store;
    size_t sector_size;
    uint8_t *sector; /* room for one, aligned as direct reading needs */
};

bool direct_open(struct direct_reader *reader, const struct store *device, struct error *err);
void direct_close(struct direct_reader *reader);

/* Like store_write, but leaves a hole for zeros. The range must not have been written before. */
bool store_write_sparse(const struct store *store, uint64_t offset, const void *data, size_t size,
                        struct error *err);
bool store_resize(struct store *store, uint64_t size, struct error *err);

/* Gives the owner write permission, or takes it from everyone, and fails if the host ignores that.
 * A closed store is left alone. */
bool store_set_writable(const struct store *store, bool writable, struct error *err);

/* Whether the host knows the range to be a hole, and so zeros. It is false when in doubt. */
bool store_is_hole(const struct store *store, uint64_t offset, uint64_t size);

/* Makes all writes so far durable. After one failure the host may have dropped any of them, so
 * every later call fails too. */
bool store_sync(struct store *store, struct error *err);

/* No later write may reach the medium before the earlier ones. */
bool store_barrier(struct store *store, struct error *err);

typedef VEC(uint8_t) byte_list;

static inline bool bytes_append(byte_list *list, const void *bytes, size_t size, struct error *err)
{
    if (!vec_reserve(list, list->count + size + 1, err))
        return false;
    memcpy(list->items + list->count, bytes, size);
    list->count += size;
    return true;
}

/* Reads a whole small file, which may be a pipe. */
bool read_small_file(const char *path, byte_list *bytes, struct error *err);

/* Whether both paths exist and lead to one file, through any links. */
bool is_same_file(const char *a, const char *b);

/* For AUTO on a descriptor. */
void close_descriptor(const int *fd);
