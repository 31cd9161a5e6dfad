#include "fs/exfat/landmarks.h"

#include "base/bounds.h"
#include "base/interrupt.h"
#include "formats/format.h"

enum {
    MOST_BOOT_SECTORS = 4, /* two formats, each with a backup */
    MOST_POINTERS = 128,
    MOST_STARTS = 1024, /* before the first folder, and as many after it */
    ENOUGH_POINTERS = 16,
    ENOUGH_STARTS = 128,
};

/* A card in use has a folder long before the first of these. The second counts only sectors that
 * hold something, and ends the search soon on a card that never had exFAT. */
#define FURTHEST_LOOK (4 * GIB / SECTOR_SIZE)
#define MOST_WITHOUT_FOLDER (512 * MIB / SECTOR_SIZE)

struct scan {
    struct disk *disk;
    const struct volume *present;
    struct exfat_landmarks *found;
    size_t starts_before_folder;
    uint64_t sectors_without_folder;
};

void exfat_landmarks_free(struct exfat_landmarks *found)
{
    free(found->starts.items);
    free(found->pointers.items);
    free(found->boot_sectors.items);
}

/* The two reserved links are followed by that of the bitmap, which always has a chain. */
static bool starts_fat(const uint8_t *sector)
{
    enum { MEDIA = 0xF8, RESERVED_BYTES = FIRST_CLUSTER * EXFAT_LINK_BYTES };
    return sector[0] == MEDIA && is_filled(sector + 1, RESERVED_BYTES - 1, 0xFF) &&
           get_le32(sector + RESERVED_BYTES) && !is_filled(sector + 1, SECTOR_SIZE - 1, 0xFF);
}

/* Formatters put the slots of the two tables among the first few of the root. */
static bool note_root(struct exfat_landmarks *found, uint64_t position, const uint8_t *sector)
{
    enum { SLOTS_SEARCHED = 5, SMALL_CLUSTER = 1 << 17 };
    struct exfat_allocation bitmap = {0}, upcase = {0};
    for (size_t index = 0; index < SLOTS_SEARCHED; index++) {
        const uint8_t *slot = sector + index * SLOT_SIZE;
        if (slot[0] == TYPE_BITMAP && !bitmap.cluster)
            bitmap = exfat_slot_allocation(slot);
        if (slot[0] == TYPE_UPCASE)
            upcase = exfat_slot_allocation(slot);
    }
    if (!bitmap.cluster || !upcase.cluster || MAX(bitmap.cluster, upcase.cluster) > SMALL_CLUSTER ||
        MAX(bitmap.bytes, upcase.bytes) > MAX_EXFAT_CLUSTERS)
        return false;

    found->root = position;
    found->bitmap = bitmap;
    found->upcase = upcase;
    return true;
}

/* A rename leaves two entries for one file, which must not count twice. */
static bool is_new(const struct exfat_landmarks *found, const struct exfat_pointer *pointer)
{
    vec_each (known, &found->pointers)
        if (known->allocation.cluster == pointer->allocation.cluster)
            return false;
    return true;
}

static bool note_pointers(struct scan *scan, uint64_t position, const uint8_t *sector,
                          struct error *err)
{
    struct exfat_landmarks *found = scan->found;
    struct exfat_set set = {0};
    if (!found->pointers.count) {
        found->first_folder = position;
        scan->starts_before_folder = found->starts.count;
    }

    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE; slot += SLOT_SIZE) {
        struct exfat_pointer pointer;
        if (found->pointers.count < MOST_POINTERS && exfat_set_feed(&set, slot) &&
            exfat_pointer_of(&set, &pointer) && is_new(found, &pointer) &&
            !vec_push(&found->pointers, err, pointer))
            return false;
    }
    return true;
}

static bool note_sector(struct scan *scan, uint64_t position, const uint8_t *sector,
                        struct error *err)
{
    struct exfat_landmarks *found = scan->found;
    struct exfat_landmark start = {.sector = position};
    if (!found->pointers.count && starts_fat(sector))
        found->fat = position;
    if (!found->pointers.count && exfat_claims_boot_sector(sector))
        return found->boot_sectors.count == MOST_BOOT_SECTORS ||
               vec_push(&found->boot_sectors, err, position);

    if ((!found->root && note_root(found, position, sector)) || exfat_sector_has_entries(sector)) {
        start.target = TARGET_FOLDER;
        if (!note_pointers(scan, position, sector, err))
            return false;
    } else if (exfat_starts_upcase(sector)) {
        start.target = TARGET_UPCASE;
    } else {
        start.format = format_of_start(sector);
        if (!start.format)
            return true;
    }
    return found->starts.count - scan->starts_before_folder >= MOST_STARTS ||
           vec_push(&found->starts, err, start);
}

static bool has_seen_enough(const struct scan *scan)
{
    const struct exfat_landmarks *found = scan->found;
    size_t files = 0;
    if (!found->pointers.count)
        return scan->sectors_without_folder > MOST_WITHOUT_FOLDER;

    for (size_t i = scan->starts_before_folder; i < found->starts.count; i++)
        files += found->starts.items[i].target == TARGET_FILE;
    return found->starts.count - scan->starts_before_folder >= MOST_STARTS ||
           (found->pointers.count >= ENOUGH_POINTERS && files >= ENOUGH_STARTS);
}

static bool scan_batch(struct scan *scan, uint64_t first, size_t count, struct batch *batch,
                       struct error *err)
{
    if (!not_interrupted(err) ||
        !disk_read(scan->disk, first, count, batch->data, batch->health, err))
        return false;
    if (is_blank(batch->data, count * SECTOR_SIZE))
        return true;

    scan->sectors_without_folder += count;
    for (size_t i = 0; i < count; i++)
        if (!volume_owner_of_sector(scan->present, first + i) &&
            !note_sector(scan, first + i, batch->data + i * SECTOR_SIZE, err))
            return false;
    return true;
}

static bool is_all_owned(const struct volume *present, uint64_t first, size_t count)
{
    for (uint64_t sector = first; sector < first + count;
         sector += present->layout.grid.cluster_sectors)
        if (!volume_owner_of_sector(present, sector))
            return false;
    return volume_owner_of_sector(present, first + count - 1);
}

bool exfat_find_landmarks(struct disk *disk, struct sector_range window,
                          const struct volume *present, struct exfat_landmarks *found,
                          struct error *err)
{
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    struct scan scan = {.disk = disk, .present = present, .found = found};
    uint64_t end = MIN(disk->sectors, window.start + MIN(window.sectors, FURTHEST_LOOK));
    if (!batch)
        return false;

    for (uint64_t first = window.start; first < end && !has_seen_enough(&scan);
         first += BATCH_SECTORS) {
        size_t count = (size_t)MIN(BATCH_SECTORS, end - first);
        if (!disk_is_hole(disk, first, count) && !is_all_owned(present, first, count) &&
            !scan_batch(&scan, first, count, batch, err))
            return false;
    }
    return true;
}
