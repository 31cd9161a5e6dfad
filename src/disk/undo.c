#include "disk/undo.h"

enum { MOST_SAVED_SECTORS = (64 << 20) / SECTOR_SIZE };

struct saved_sector {
    uint64_t sector;
    bool follows_barrier;
    uint8_t data[SECTOR_SIZE];
};

static bool save_sector(struct undo_log *log, uint64_t sector, struct error *err)
{
    struct saved_sector saved = {.sector = sector, .follows_barrier = log->barrier_is_due};
    enum health health;
    if (!disk_read(log->below, sector, 1, saved.data, &health, err))
        return false;

    if (!health_is_sure(health) || log->saved.count == MOST_SAVED_SECTORS) {
        log->is_abandoned = true;
        return true;
    }
    if (!vec_push(&log->saved, err, saved))
        return false;
    log->barrier_is_due = false;
    return true;
}

static bool logged_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                         struct error *err)
{
    struct undo_log *log = (struct undo_log *)disk;
    for (uint64_t sector = first; sector < first + count && !log->is_abandoned; sector++) {
        bool is_expendable = log->is_expendable && log->is_expendable(log->context, sector);
        if (!is_expendable && !save_sector(log, sector, err))
            return false;
    }
    return disk_write(log->below, first, count, data, err);
}

static bool logged_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                        enum health *health, struct error *err)
{
    return disk_read(((struct undo_log *)disk)->below, first, count, data, health, err);
}

static bool logged_flush(struct disk *disk, enum flush level, struct error *err)
{
    struct undo_log *log = (struct undo_log *)disk;
    log->barrier_is_due |= level != FLUSH_VISIBLE;
    return disk_flush(log->below, level, err);
}

static bool logged_foresee(struct disk *disk, uint64_t sector, struct error *err)
{
    return disk_foresee(((struct undo_log *)disk)->below, sector, err);
}

void undo_start(struct undo_log *log, struct disk *below)
{
    static const struct disk_ops ops = {.read = logged_read,
                                        .write = logged_write,
                                        .flush = logged_flush,
                                        .foresee = logged_foresee};
    log->disk = (struct disk){.ops = &ops, .sectors = below->sectors, .writable = below->writable};
    log->below = below;
    log->saved.count = 0;
    log->barrier_is_due = true;
    log->is_abandoned = false;
}

/* A sector that a failed write did not change is left alone, for a full host would refuse again. */
static bool restore_sector(struct disk *disk, const struct saved_sector *saved, struct error *err)
{
    uint8_t data[SECTOR_SIZE];
    enum health health;
    if (!disk_read(disk, saved->sector, 1, data, &health, err))
        return false;
    return memcmp(data, saved->data, SECTOR_SIZE) == 0 ||
           disk_write(disk, saved->sector, 1, saved->data, err);
}

bool undo_writes(struct undo_log *log, struct error *err)
{
    if (log->is_abandoned)
        return fail(err, EIO, "what was overwritten was too much to keep, or was damaged");

    for (; log->saved.count; log->saved.count--) {
        const struct saved_sector *saved = vec_last(&log->saved);
        if (!restore_sector(log->below, saved, err))
            return false;
        if (saved->follows_barrier && !disk_flush(log->below, FLUSH_BARRIER, err))
            return false;
    }
    return true;
}

void undo_close(struct undo_log *log)
{
    free(log->saved.items);
    *log = (struct undo_log){0};
}
