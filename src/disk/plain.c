#include "disk/plain.h"

/* A card reader answers EIO for a whole request when one sector is bad. */
static bool read_singly(const struct store *store, uint64_t first, size_t count, uint8_t *data,
                        enum health *health, struct error *err)
{
    for (size_t i = 0; i < count; i++, data += SECTOR_SIZE) {
        if (store_read(store, (first + i) * SECTOR_SIZE, data, SECTOR_SIZE, err))
            continue;
        if (err->code != EIO)
            return false;
        memset(data, 0, SECTOR_SIZE);
        health[i] = HEALTH_UNREADABLE;
    }
    return true;
}

static bool plain_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct store *store = ((struct plain_disk *)disk)->store;
    memset(health, HEALTH_GOOD, count);
    return store_read(store, first * SECTOR_SIZE, data, count * SECTOR_SIZE, err) ||
           (store->is_device && read_singly(store, first, count, data, health, err));
}

static bool plain_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                        struct error *err)
{
    return store_write(((struct plain_disk *)disk)->store, first * SECTOR_SIZE, data,
                       count * SECTOR_SIZE, err);
}

static bool plain_flush(struct disk *disk, enum flush level, struct error *err)
{
    struct store *store = ((struct plain_disk *)disk)->store;
    if (level == FLUSH_VISIBLE)
        return true;
    return level == FLUSH_BARRIER ? store_barrier(store, err) : store_sync(store, err);
}

static bool plain_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    return store_is_hole(((struct plain_disk *)disk)->store, first * SECTOR_SIZE,
                         count * SECTOR_SIZE);
}

void plain_disk_init(struct plain_disk *plain, struct store *store)
{
    static const struct disk_ops ops = {plain_read, plain_write, plain_flush, plain_is_hole};
    *plain = (struct plain_disk){{.ops = &ops, .sectors = store->size / SECTOR_SIZE}, store};
}
