/* A disk is an array of sectors of 512 bytes, and is all that the layers above know of a medium.
 * A plain image and a flash mapping are both disks. Others lie above a disk and add something to
 * it, such as a guard or an overlay. Each kind has a struct disk as its first member.
 *
 * Damage is not an error. A read gives the best bytes there are and each sector's health, and fails
 * only when the host does. Reads may run in several threads at once; a write or flush must run
 * alone. */
#pragma once

#include "base/bytes.h"
#include "base/memory.h"
#include "disk/health.h"

/* How much a flush promises. Each level includes those before it. */
enum flush {
    FLUSH_VISIBLE, /* other programs see all writes so far */
    FLUSH_BARRIER, /* and no later write can outlive them in a crash */
    FLUSH_DURABLE, /* and they are on the host's medium */
};

/* What a volume knows to be in a sector, for a layer below that must not destroy it. */
enum __attribute__((packed)) sector_use {
    USE_NONE,
    USE_LOST,     /* allocated, but in no file */
    USE_POSSIBLE, /* a table, a folder, a deleted file or another partition */
    USE_FILE,
};

struct disk;

/* Callers use the disk_ functions below, which keep each range within the disk. */
struct disk_ops {
    /* Required. */
    bool (*read)(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                 enum health *health, struct error *err);

    /* Required if the disk is writable. Writes between two flushes can reach the medium in any
     * order, each sector whole or not at all. */
    bool (*write)(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                  struct error *err);

    /* These three may be NULL. The disk_ function of the same name explains each. */
    bool (*flush)(struct disk *disk, enum flush level, struct error *err);
    bool (*foresee)(struct disk *disk, uint64_t sector, struct error *err);
    bool (*is_hole)(struct disk *disk, uint64_t first, uint64_t count);
};

struct disk {
    const struct disk_ops *ops; /* required */
    uint64_t sectors;
    bool writable; /* the one gate of write protection: only card_open sets it on an image */
};

/* Sectors past the end are zeros, and missing. */
bool disk_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data, enum health *health,
               struct error *err);
bool disk_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                struct error *err);
bool disk_write_zeros(struct disk *disk, uint64_t first, uint64_t count, struct error *err);
bool disk_flush(struct disk *disk, enum flush level, struct error *err);

/* Said just before a barrier, of a sector that will be written just after it. A medium that must
 * prepare for a write can then do so under the same barrier. */
static inline bool disk_foresee(struct disk *disk, uint64_t sector, struct error *err)
{
    return !disk->ops->foresee || !disk->writable || sector >= disk->sectors ||
           disk->ops->foresee(disk, sector, err);
}

/* Whether the range is known, without reading it, to be good sectors of zeros. */
static inline bool disk_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    return disk->ops->is_hole && first + count <= disk->sectors &&
           disk->ops->is_hole(disk, first, count);
}

/* A buffer for passing over many sectors, small enough to stay in a core's cache. */
enum { BATCH_SECTORS = 256, BATCH_BYTES = BATCH_SECTORS * SECTOR_SIZE };

struct batch {
    uint8_t data[BATCH_BYTES];
    enum health health[BATCH_SECTORS];
};

/* HEALTH_GOOD if COUNT is 0. */
enum health worst_health(const enum health *health, size_t count);
