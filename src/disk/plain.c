#include "disk/plain.h"

static const struct image *image_of(const struct disk *disk)
{
    return ((const struct plain_disk *)disk)->image;
}

static bool plain_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    AUTO_FREE span_list unread = {0};
    if (!image_read(image_of(disk), first * SECTOR_SIZE, data, count * SECTOR_SIZE, &unread, err))
        return false;

    uint64_t first_unplaced = image_of(disk)->unplaced_from / SECTOR_SIZE;
    size_t placed = (size_t)MIN(count, first_unplaced - MIN(first, first_unplaced));
    memset(health, HEALTH_GOOD, placed);
    memset(health + placed, HEALTH_SUSPECT, count - placed);
    vec_each (span, &unread) {
        uint64_t from = span->offset / SECTOR_SIZE;
        uint64_t to = divide_up(span->offset + span->length, SECTOR_SIZE);
        memset(health + (from - first), HEALTH_UNREADABLE, to - from);
    }
    return true;
}

static bool plain_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                        struct error *err)
{
    return store_write(image_of(disk)->store, first * SECTOR_SIZE, data, count * SECTOR_SIZE, err);
}

static bool plain_flush(struct disk *disk, enum flush level, struct error *err)
{
    struct store *store = image_of(disk)->store;
    if (level == FLUSH_VISIBLE)
        return true;
    return level == FLUSH_BARRIER ? store_barrier(store, err) : store_sync(store, err);
}

static bool plain_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    return (first + count) * SECTOR_SIZE <= image_of(disk)->unplaced_from &&
           image_is_hole(image_of(disk), first * SECTOR_SIZE, count * SECTOR_SIZE);
}

void plain_disk_init(struct plain_disk *plain, const struct image *image)
{
    static const struct disk_ops ops = {
        .read = plain_read, .write = plain_write, .flush = plain_flush, .is_hole = plain_is_hole};
    *plain = (struct plain_disk){.disk = {.ops = &ops, .sectors = image->size / SECTOR_SIZE},
                                 .image = image};
}
