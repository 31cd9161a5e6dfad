#include "disk/disk.h"

const char *health_name(enum health health)
{
    static const char *const names[HEALTH_COUNT] = {
        [HEALTH_GOOD] = "good",
        [HEALTH_CORRECTED] = "corrected",
        [HEALTH_CORRECTED_TWICE] = "corrected",
        [HEALTH_UNMAPPED] = "unmapped",
        [HEALTH_SUSPECT] = "suspect",
        [HEALTH_CONTESTED] = "contested",
        [HEALTH_UNWRITTEN] = "unwritten",
        [HEALTH_UNREADABLE] = "unreadable",
        [HEALTH_MISSING] = "missing",
    };
    return names[health];
}

enum health worst_health(const enum health *health, size_t count)
{
    enum health worst = HEALTH_GOOD;
    if (!is_filled(health, count, HEALTH_GOOD))
        for (size_t i = 0; i < count; i++)
            worst = MAX(worst, health[i]);
    return worst;
}

bool disk_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data, enum health *health,
               struct error *err)
{
    size_t held = first < disk->sectors ? MIN(count, disk->sectors - first) : 0;
    memset(data + held * SECTOR_SIZE, 0, (count - held) * SECTOR_SIZE);
    memset(health + held, HEALTH_MISSING, count - held);
    return held == 0 || disk->ops->read(disk, first, held, data, health, err);
}

bool disk_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                struct error *err)
{
    if (!disk->writable || !disk->ops->write)
        return fail(err, EROFS, "the image is open for reading only");
    if (first > disk->sectors || count > disk->sectors - first)
        return fail(err, EIO, "sector %" PRIu64 " lies beyond the end of the image",
                    first + count - 1);
    return disk->ops->write(disk, first, count, data, err);
}

bool disk_write_zeros(struct disk *disk, uint64_t first, uint64_t count, struct error *err)
{
    enum { STEP = 64 };
    static const uint8_t zeros[STEP * SECTOR_SIZE];
    for (uint64_t end = first + count, step; first < end; first += step) {
        step = MIN(STEP - first % STEP, end - first);
        if (!disk_write(disk, first, step, zeros, err))
            return false;
    }
    return true;
}

bool disk_flush(struct disk *disk, enum flush level, struct error *err)
{
    return !disk->writable || !disk->ops->flush || disk->ops->flush(disk, level, err);
}
