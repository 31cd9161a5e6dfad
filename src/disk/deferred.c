#include "disk/deferred.h"

static bool deferred_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                          enum health *health, struct error *err)
{
    struct deferred *deferred = (struct deferred *)disk;
    struct disk *source = deferred->held.count ? &deferred->overlay.disk : deferred->overlay.below;
    return disk_read(source, first, count, data, health, err);
}

static bool hold(struct deferred *deferred, uint64_t first, size_t count, const uint8_t *data,
                 struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (!vec_push(&deferred->held, err,
                      (struct held_write){.sector = first + i,
                                          .after_barrier = deferred->barrier_is_due}))
            return false;
        memcpy(vec_last(&deferred->held)->data, data + i * SECTOR_SIZE, SECTOR_SIZE);
        deferred->barrier_is_due = false;
    }
    return disk_write(&deferred->overlay.disk, first, count, data, err);
}

/* After a failure, the next call starts from the first write again. That is harmless, since it
 * writes the same bytes. */
static bool release(struct deferred *deferred, struct error *err)
{
    struct disk *below = deferred->overlay.below;
    if (!deferred->prepare(deferred->context, err))
        return false;
    vec_each (write, &deferred->held) {
        if (write->after_barrier && !disk_flush(below, FLUSH_BARRIER, err))
            return false;
        if (!disk_write(below, write->sector, 1, write->data, err))
            return false;
    }
    if (deferred->held.count && !disk_flush(below, FLUSH_BARRIER, err))
        return false;
    deferred->held.count = 0;
    deferred->stage = DEFERRED_RELEASED;
    return true;
}

static bool deferred_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                           struct error *err)
{
    struct deferred *deferred = (struct deferred *)disk;
    if (deferred->stage == DEFERRED_HOLDING)
        return hold(deferred, first, count, data, err);
    if (deferred->stage == DEFERRED_WAITING && !release(deferred, err))
        return false;
    return disk_write(deferred->overlay.below, first, count, data, err);
}

static bool deferred_flush(struct disk *disk, enum flush level, struct error *err)
{
    struct deferred *deferred = (struct deferred *)disk;
    deferred->barrier_is_due |= level != FLUSH_VISIBLE;
    return deferred->stage != DEFERRED_RELEASED || disk_flush(deferred->overlay.below, level, err);
}

static bool deferred_foresee(struct disk *disk, uint64_t sector, struct error *err)
{
    struct deferred *deferred = (struct deferred *)disk;
    return deferred->stage != DEFERRED_RELEASED ||
           disk_foresee(deferred->overlay.below, sector, err);
}

bool deferred_open(struct deferred *deferred, struct disk *below, struct error *err)
{
    static const struct disk_ops ops = {.read = deferred_read,
                                        .write = deferred_write,
                                        .flush = deferred_flush,
                                        .foresee = deferred_foresee};
    *deferred = (struct deferred){
        .disk = {.ops = &ops, .sectors = below->sectors, .writable = below->writable}};
    return overlay_open(&deferred->overlay, below, below->sectors, err);
}

void deferred_wait(struct deferred *deferred, bool (*prepare)(void *context, struct error *err),
                   void *context)
{
    deferred->stage = DEFERRED_WAITING;
    deferred->prepare = prepare;
    deferred->context = context;
}

void deferred_close(struct deferred *deferred)
{
    overlay_close(&deferred->overlay);
    free(deferred->held.items);
    *deferred = (struct deferred){0};
}
