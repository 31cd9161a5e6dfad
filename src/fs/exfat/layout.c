#include "fs/exfat/layout.h"

#include "base/bounds.h"

/* Offsets in the boot sector. */
enum {
    BOOT_NAME = 3,
    BOOT_MUST_BE_ZERO = 11,
    BOOT_PARTITION_OFFSET = 64,
    BOOT_VOLUME_LENGTH = 72,
    BOOT_FAT_OFFSET = 80,
    BOOT_FAT_LENGTH = 84,
    BOOT_HEAP_OFFSET = 88,
    BOOT_CLUSTER_COUNT = 92,
    BOOT_ROOT_CLUSTER = 96,
    BOOT_SERIAL = 100,
    BOOT_MAJOR_REVISION = 105,
    BOOT_FLAGS = 106,
    BOOT_SECTOR_SHIFT = 108,
    BOOT_CLUSTER_SHIFT = 109,
    BOOT_FAT_COUNT = 110,
    BOOT_PERCENT_IN_USE = 112,
};

enum { FLAG_SECOND_FAT = 1, FLAG_DIRTY = 2, FLAG_MEDIA_FAILURE = 4 };

/* Sizes in bytes, as powers of two. */
enum { LEAST_SECTOR_SHIFT = 9, MOST_SECTOR_SHIFT = 12, MOST_CLUSTER_SHIFT = 25 };

enum { LONGEST_REGION = EXFAT_REGION_SECTORS << (MOST_SECTOR_SHIFT - LEAST_SECTOR_SHIFT) };

/* Far more than any volume has, and few enough that no sum of bytes overflows. */
#define MOST_VOLUME_SECTORS (UINT64_C(1) << 48)

_Static_assert(sizeof(struct exfat_layout) <= LAYOUT_DETAILS_SIZE, "the details must fit");

struct volume_layout exfat_layout_for_readers(const struct exfat_layout *layout)
{
    struct volume_layout common = {.system = &exfat_file_system,
                                   .type = "exFAT",
                                   .start = layout->start,
                                   .sectors = layout->sectors,
                                   .grid = layout->grid,
                                   .declared_start = layout->declared_start,
                                   .has_serial = layout->region_sectors != 0,
                                   .serial = layout->serial};
    if (layout->region_sectors) {
        common.backup_boot = (struct sector_range){.start = layout->start + layout->region_sectors,
                                                   .sectors = layout->region_sectors};
        common.tables_end = grid_sector(layout->grid, layout->root_cluster + 1);
    }
    memcpy(common.details, layout, sizeof *layout);
    return common;
}

struct exfat_layout exfat_layout_of(const struct volume_layout *layout)
{
    struct exfat_layout own;
    memcpy(&own, layout->details, sizeof own);
    return own;
}

/* A FAT volume may give itself any name, but has its sector size where exFAT has zeros. */
bool exfat_claims_boot_sector(const uint8_t *sector)
{
    static const char name[] = "EXFAT   ";
    return memcmp(sector + BOOT_NAME, name, sizeof name - 1) == 0 &&
           get_le16(sector + BOOT_MUST_BE_ZERO) == 0;
}

static bool check_sizes(const uint8_t *sector, struct error *err)
{
    unsigned sector_shift = sector[BOOT_SECTOR_SHIFT];
    if (sector[BOOT_MAJOR_REVISION] != 1)
        return fail(err, EBADMSG, "its revision is %u, and only 1 is defined",
                    sector[BOOT_MAJOR_REVISION]);
    if (sector_shift < LEAST_SECTOR_SHIFT || sector_shift > MOST_SECTOR_SHIFT)
        return fail(err, EBADMSG, "its sectors are not of 512 to 4096 bytes");
    if (sector_shift + sector[BOOT_CLUSTER_SHIFT] > MOST_CLUSTER_SHIFT)
        return fail(err, EBADMSG, "its clusters are larger than 32 MB");
    if (sector[BOOT_FAT_COUNT] != 1 && sector[BOOT_FAT_COUNT] != 2)
        return fail(err, EBADMSG, "it has %u FATs", sector[BOOT_FAT_COUNT]);
    if (get_le64(sector + BOOT_VOLUME_LENGTH) > MOST_VOLUME_SECTORS)
        return fail(err, EBADMSG, "its length is impossible");
    return true;
}

static bool check_places(const struct exfat_layout *layout, struct error *err)
{
    struct grid grid = layout->grid;
    if (grid.clusters > MAX_EXFAT_CLUSTERS)
        return fail(err, EBADMSG, "it has %u clusters, which is more than the limit of %d",
                    grid.clusters, MAX_EXFAT_CLUSTERS);
    if (layout->fat_start < layout->start + 2 * (uint64_t)layout->region_sectors)
        return fail(err, EBADMSG, "its FAT lies within its boot regions");
    if (layout->fat_start + layout->fat_count * layout->fat_sectors > grid.data_start)
        return fail(err, EBADMSG, "its FAT reaches into its clusters");
    if (layout->fat_sectors * SECTOR_SIZE < (uint64_t)grid.clusters * EXFAT_LINK_BYTES)
        return fail(err, EBADMSG, "its FAT is too short for its %u clusters", grid.clusters);
    if (grid_end_sector(grid) > layout->start + layout->sectors)
        return fail(err, EBADMSG, "its %u clusters reach beyond its end", grid.clusters);
    if (!grid_has(grid, layout->root_cluster))
        return fail(err, EBADMSG, "its root folder starts at the impossible cluster %u",
                    layout->root_cluster);
    return true;
}

bool exfat_decode_boot_sector(const uint8_t *sector, uint64_t start, struct exfat_layout *layout,
                              struct error *err)
{
    if (!check_sizes(sector, err))
        return false;

    uint64_t scale = UINT64_C(1) << (sector[BOOT_SECTOR_SHIFT] - LEAST_SECTOR_SHIFT);
    unsigned flags = get_le16(sector + BOOT_FLAGS);
    *layout = (struct exfat_layout){
        .start = start,
        .sectors = get_le64(sector + BOOT_VOLUME_LENGTH) * scale,
        .declared_start = get_le64(sector + BOOT_PARTITION_OFFSET) * scale,
        .region_sectors = (uint32_t)(EXFAT_REGION_SECTORS * scale),
        .fat_start = start + get_le32(sector + BOOT_FAT_OFFSET) * scale,
        .fat_sectors = get_le32(sector + BOOT_FAT_LENGTH) * scale,
        .fat_count = sector[BOOT_FAT_COUNT],
        .active_fat = sector[BOOT_FAT_COUNT] == 2 && flags & FLAG_SECOND_FAT,
        .grid = {.data_start = start + get_le32(sector + BOOT_HEAP_OFFSET) * scale,
                 .cluster_sectors = (uint32_t)(scale << sector[BOOT_CLUSTER_SHIFT]),
                 .clusters = get_le32(sector + BOOT_CLUSTER_COUNT)},
        .root_cluster = get_le32(sector + BOOT_ROOT_CLUSTER),
        .serial = get_le32(sector + BOOT_SERIAL),
        .is_dirty = flags & FLAG_DIRTY,
        .has_failed_media = flags & FLAG_MEDIA_FAILURE};
    return check_places(layout, err);
}

/* These change while the volume is in use, so the checksum leaves them out. */
static bool is_volatile(size_t offset)
{
    return offset == BOOT_FLAGS || offset == BOOT_FLAGS + 1 || offset == BOOT_PERCENT_IN_USE;
}

bool exfat_check_region(struct disk *disk, uint64_t first, uint32_t sectors, bool *is_sound,
                        struct error *err)
{
    AUTO_FREE uint8_t *bytes = allocate(sectors, SECTOR_SIZE, err);
    enum health health[LONGEST_REGION];
    if (!bytes || !disk_read(disk, first, sectors, bytes, health, err))
        return false;

    size_t size = (size_t)sectors * SECTOR_SIZE;
    size_t summed = size - size / EXFAT_REGION_SECTORS;
    uint32_t sum = 0;
    for (size_t offset = 0; offset < summed; offset++)
        if (!is_volatile(offset))
            sum = exfat_sum32(sum, bytes[offset]);

    /* The last sector repeats the checksum from end to end. */
    *is_sound = exfat_claims_boot_sector(bytes);
    for (size_t offset = summed; offset < size; offset += sizeof sum)
        *is_sound &= get_le32(bytes + offset) == sum;
    return true;
}

/* The main boot sector may be wrong about the size of a sector, so each size is tried. */
static bool read_backup(struct disk *disk, uint64_t start, struct exfat_layout *layout,
                        bool *is_sound, struct error *err)
{
    *is_sound = false;
    for (uint32_t size = EXFAT_REGION_SECTORS; size <= LONGEST_REGION && !*is_sound; size *= 2) {
        uint8_t sector[SECTOR_SIZE];
        enum health health;
        struct error unfit;
        if (!disk_read(disk, start + size, 1, sector, &health, err))
            return false;

        bool is_possible = exfat_claims_boot_sector(sector) &&
                           exfat_decode_boot_sector(sector, start, layout, &unfit) &&
                           layout->region_sectors == size;
        if (is_possible && !exfat_check_region(disk, start + size, size, is_sound, err))
            return false;
    }
    return true;
}

bool exfat_read_layout(struct disk *disk, uint64_t start, const uint8_t *sector,
                       struct volume_layout *layout, struct error *err)
{
    struct exfat_layout own, backup;
    struct error unfit;
    bool is_possible = exfat_decode_boot_sector(sector, start, &own, &unfit);
    bool is_sound = false, has_backup;
    if (is_possible && !exfat_check_region(disk, start, own.region_sectors, &is_sound, err))
        return false;
    if (!read_backup(disk, start, &backup, &has_backup, err))
        return false;

    if (is_sound) {
        own.regions = has_backup ? REGIONS_SOUND : REGIONS_BACKUP_BAD;
    } else if (has_backup) {
        /* The backup's flags are never brought up to date. */
        backup.active_fat = backup.fat_count == 2 && sector[BOOT_FLAGS] & FLAG_SECOND_FAT;
        backup.is_dirty = sector[BOOT_FLAGS] & FLAG_DIRTY;
        own = backup;
        own.regions = REGIONS_MAIN_BAD;
    } else if (is_possible) {
        own.regions = REGIONS_BOTH_BAD;
    } else {
        return fail(err, EBADMSG, "sector %" PRIu64 " starts no sound exFAT volume: %s", start,
                    unfit.text);
    }
    *layout = exfat_layout_for_readers(&own);
    return true;
}
