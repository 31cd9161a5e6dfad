#include "disk/overlay.h"

enum { LEAF_SECTORS = 1024 };

/* Shared by all zeroed sectors, which is most of every new folder. */
static const uint8_t zero_sector[SECTOR_SIZE];

static const uint8_t *written_sector(const struct overlay *overlay, uint64_t sector)
{
    const uint8_t **leaf = overlay->leaves[sector / LEAF_SECTORS];
    return leaf ? leaf[sector % LEAF_SECTORS] : NULL;
}

bool overlay_holds(const struct overlay *overlay, uint64_t first, uint64_t count)
{
    for (uint64_t sector = first; sector < first + count; sector++)
        if (written_sector(overlay, sector))
            return true;
    return false;
}

static bool overlay_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                         enum health *health, struct error *err)
{
    const struct overlay *overlay = (struct overlay *)disk;
    if (!disk_read(overlay->below, first, count, data, health, err))
        return false;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *written = written_sector(overlay, first + i);
        if (written) {
            memcpy(data + i * SECTOR_SIZE, written, SECTOR_SIZE);
            health[i] = HEALTH_GOOD;
        }
    }
    return true;
}

static bool keep_sector(struct overlay *overlay, uint64_t sector, const uint8_t *data,
                        struct error *err)
{
    const uint8_t ***leaf = &overlay->leaves[sector / LEAF_SECTORS];
    if (!*leaf)
        *leaf = allocate(LEAF_SECTORS, sizeof **leaf, err);
    if (!*leaf)
        return false;

    const uint8_t **slot = &(*leaf)[sector % LEAF_SECTORS];
    uint8_t *own = *slot == zero_sector ? NULL : (uint8_t *)*slot;
    if (!own && is_filled(data, SECTOR_SIZE, 0)) {
        *slot = zero_sector;
        return true;
    }

    if (!own)
        own = allocate(SECTOR_SIZE, 1, err);
    if (!own)
        return false;
    memcpy(own, data, SECTOR_SIZE);
    *slot = own;
    return true;
}

static bool overlay_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                          struct error *err)
{
    for (size_t i = 0; i < count; i++)
        if (!keep_sector((struct overlay *)disk, first + i, data + i * SECTOR_SIZE, err))
            return false;
    return true;
}

bool overlay_open(struct overlay *overlay, struct disk *below, uint64_t sectors, struct error *err)
{
    static const struct disk_ops ops = {.read = overlay_read, .write = overlay_write};
    *overlay = (struct overlay){.disk = {.ops = &ops, .sectors = sectors, .writable = true},
                                .below = below};
    overlay->leaves = allocate(divide_up(sectors, LEAF_SECTORS), sizeof *overlay->leaves, err);
    return overlay->leaves;
}

void overlay_close(struct overlay *overlay)
{
    for (size_t i = 0; overlay->leaves && i < divide_up(overlay->disk.sectors, LEAF_SECTORS); i++) {
        for (size_t k = 0; overlay->leaves[i] && k < LEAF_SECTORS; k++)
            if (overlay->leaves[i][k] != zero_sector)
                free((void *)overlay->leaves[i][k]);
        free((void *)overlay->leaves[i]);
    }
    free((void *)overlay->leaves);
    *overlay = (struct overlay){0};
}
