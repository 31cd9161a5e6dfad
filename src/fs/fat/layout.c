#include "fs/fat/layout.h"

#include "base/bounds.h"
#include "base/memory.h"

#include <stdio.h>

enum boot_field {
    BOOT_OEM_NAME = 3,
    BOOT_SECTOR_SIZE = 11,
    BOOT_CLUSTER_SECTORS = 13,
    BOOT_RESERVED = 14,
    BOOT_FAT_COUNT = 16,
    BOOT_ROOT_ENTRIES = 17,
    BOOT_SECTORS_16 = 19,
    BOOT_MEDIA = 21,
    BOOT_FAT_SECTORS_16 = 22,
    BOOT_TRACK_SECTORS = 24,
    BOOT_HEADS = 26,
    BOOT_HIDDEN = 28,
    BOOT_SECTORS_32 = 32,
    BOOT_EXTENSION_16 = 36,
    BOOT_FAT_SECTORS_32 = 36,
    BOOT_FLAGS = 40,
    BOOT_ROOT_CLUSTER = 44,
    BOOT_INFO_SECTOR = 48,
    BOOT_BACKUP_SECTOR = 50,
    BOOT_EXTENSION_32 = 64,
};

enum extension_field {
    EXT_DRIVE = 0,
    EXT_SIGNATURE = 2,
    EXT_SERIAL = 3,
    EXT_LABEL = 7,
    EXT_TYPE = 18,
    EXT_SIZE = 26
};
enum { EXTENDED_SIGNATURE = 0x29, FLAG_UNMIRRORED = 0x80, MOST_FATS = 4 };
enum { ACTIVE_FAT_MASK = 0x0F, FIRST_HARD_DISK = 0x80, LARGEST_SECTOR = 4096 };
enum { SIGNATURE_AT = 510, SIGNATURE = 0xAA55 };

/* The highest values of an entry are no clusters: one marks a bad cluster, and eight end a chain.
 */
enum { SPECIAL_VALUES = 9 };

uint32_t fat_sectors_needed(unsigned bits, uint64_t clusters)
{
    return (uint32_t)divide_up((clusters + FIRST_CLUSTER) * bits, 8 * (uint64_t)SECTOR_SIZE);
}

bool fat_layout_derive(struct fat_layout *layout, struct error *err)
{
    uint64_t root_sectors =
        divide_up((uint64_t)layout->root_entries * SLOT_SIZE, layout->sector_size) *
        (layout->sector_size / SECTOR_SIZE);
    layout->fat_start = layout->start + layout->reserved_sectors;
    layout->root_start = layout->fat_start + (uint64_t)layout->fat_count * layout->fat_sectors;
    layout->data_start = layout->root_start + root_sectors;
    uint64_t end = layout->start + layout->sectors;
    if (end < layout->data_start + layout->cluster_sectors)
        return fail(err, EBADMSG, "its %" PRIu64 " sectors leave no room for data",
                    layout->sectors);

    layout->clusters_claimed = (end - layout->data_start) / layout->cluster_sectors;
    uint64_t clusters = layout->clusters_claimed;
    uint64_t fat_bits = (uint64_t)layout->fat_sectors * SECTOR_SIZE * 8;
    if (!layout->bits) {
        /* Formatters disagree about the last few counts, but the FAT's size settles it. */
        bool borderline =
            clusters <= MOST_FAT12_CLUSTERS + 3 && fat_bits < (clusters + FIRST_CLUSTER) * 16;
        layout->bits = clusters <= MOST_FAT12_CLUSTERS || borderline ? 12 : 16;
    }

    /* There can be no more clusters than the FAT has entries for, or than an entry can name. */
    if (layout->fat_count)
        clusters = MIN(clusters, fat_bits / layout->bits - FIRST_CLUSTER);
    if (layout->bits < 32)
        clusters = MIN(clusters, (1U << layout->bits) - SPECIAL_VALUES - FIRST_CLUSTER);
    if (clusters > MAX_CLUSTERS)
        return fail(err, EBADMSG, "its %" PRIu64 " clusters are more than the limit of %d",
                    clusters, MAX_CLUSTERS);
    layout->clusters = (uint32_t)clusters;
    return true;
}

/* SCALE is how many of our sectors make one of the volume's. */
static void decode_fat32_fields(const uint8_t *sector, uint32_t scale, struct fat_layout *layout)
{
    uint32_t info = get_le16(sector + BOOT_INFO_SECTOR) * scale;
    uint32_t backup = get_le16(sector + BOOT_BACKUP_SECTOR) * scale;
    layout->bits = 32;
    layout->fat_sectors =
        (uint32_t)MIN((uint64_t)get_le32(sector + BOOT_FAT_SECTORS_32) * scale, UINT32_MAX);
    layout->root_cluster = get_le32(sector + BOOT_ROOT_CLUSTER);
    layout->info_sector = info < layout->reserved_sectors ? info : 0;
    layout->backup_sector = backup < layout->reserved_sectors ? backup : 0;

    uint32_t active = sector[BOOT_FLAGS] & ACTIVE_FAT_MASK;
    layout->unmirrored = sector[BOOT_FLAGS] & FLAG_UNMIRRORED && active < layout->fat_count;
    layout->active_fat = layout->unmirrored ? active : 0;
}

static bool check_fields(const struct fat_layout *layout, struct error *err)
{
    if (!is_power_of_two(layout->cluster_sectors))
        return fail(err, EBADMSG, "a cluster cannot have %u sectors", layout->cluster_sectors);
    if (!layout->reserved_sectors)
        return fail(err, EBADMSG, "it reserves no sector for itself");
    if (!layout->fat_count || layout->fat_count > MOST_FATS || !layout->fat_sectors)
        return fail(err, EBADMSG, "it declares %u FATs of %u sectors", layout->fat_count,
                    layout->fat_sectors);
    if (layout->bits != 32 && !layout->root_entries)
        return fail(err, EBADMSG, "it leaves no room for the root folder");
    return true;
}

bool fat_boot_sector_decode(const uint8_t *sector, uint64_t start, struct fat_layout *layout,
                            struct error *err)
{
    uint32_t size = get_le16(sector + BOOT_SECTOR_SIZE);
    uint32_t scale = size / SECTOR_SIZE;
    if (!is_power_of_two(size) || size < SECTOR_SIZE || size > LARGEST_SECTOR)
        return fail(err, EBADMSG, "a sector cannot have %u bytes", size);

    uint32_t few_sectors = get_le16(sector + BOOT_SECTORS_16);
    *layout = (struct fat_layout){
        .start = start,
        .sectors =
            (uint64_t)(few_sectors ? few_sectors : get_le32(sector + BOOT_SECTORS_32)) * scale,
        .reserved_sectors = get_le16(sector + BOOT_RESERVED) * scale,
        .fat_count = sector[BOOT_FAT_COUNT],
        .fat_sectors = get_le16(sector + BOOT_FAT_SECTORS_16) * scale,
        .root_entries = get_le16(sector + BOOT_ROOT_ENTRIES),
        .cluster_sectors = sector[BOOT_CLUSTER_SECTORS] * scale,
        .sector_size = size,
        .media = sector[BOOT_MEDIA],
        .track_sectors = get_le16(sector + BOOT_TRACK_SECTORS),
        .heads = get_le16(sector + BOOT_HEADS),
        .hidden_sectors = get_le32(sector + BOOT_HIDDEN),
    };
    if (!layout->fat_sectors)
        decode_fat32_fields(sector, scale, layout);

    const uint8_t *extension =
        sector + (layout->bits == 32 ? BOOT_EXTENSION_32 : BOOT_EXTENSION_16);
    layout->has_serial = extension[EXT_SIGNATURE] == EXTENDED_SIGNATURE;
    if (layout->has_serial) {
        layout->serial = get_le32(extension + EXT_SERIAL);
        memcpy(layout->label, extension + EXT_LABEL, SHORT_NAME_SIZE);
    }
    return check_fields(layout, err) && fat_layout_derive(layout, err);
}

static void encode_extension(const struct fat_layout *layout, uint8_t *extension)
{
    char type[16];
    snprintf(type, sizeof type, "FAT%-5u", layout->bits);
    memcpy(extension + EXT_TYPE, type, 8);
    if (!layout->has_serial)
        return;
    bool is_floppy = layout->has_boot_code && layout->media != MEDIA_FIXED;
    extension[EXT_DRIVE] = is_floppy ? 0 : FIRST_HARD_DISK;
    extension[EXT_SIGNATURE] = EXTENDED_SIGNATURE;
    put_le32(extension + EXT_SERIAL, layout->serial);
    memcpy(extension + EXT_LABEL, layout->label[0] ? layout->label : (const uint8_t *)"NO NAME    ",
           SHORT_NAME_SIZE);
}

/* A jump over the fields, to code that has the BIOS try its next device. Some drivers look for the
 * jump, and for the name that Microsoft's specification recommends. */
static void encode_boot_code(uint8_t *sector, size_t fields_end)
{
    static const uint8_t name[] = {'M', 'S', 'W', 'I', 'N', '4', '.', '1'};
    static const uint8_t code[] = {0xCD, 0x18, 0xF4, 0xEB, 0xFD}; /* int 18h, and halt for ever */
    const uint8_t jump[] = {0xEB, (uint8_t)(fields_end - 2), 0x90};
    memcpy(sector, jump, sizeof jump);
    memcpy(sector + BOOT_OEM_NAME, name, sizeof name);
    memcpy(sector + fields_end, code, sizeof code);
}

void fat_boot_sector_encode(const struct fat_layout *layout, uint8_t *sector)
{
    uint32_t scale = layout->sector_size / SECTOR_SIZE;
    uint32_t sectors = (uint32_t)(layout->sectors / scale);
    bool few_sectors = layout->bits != 32 && sectors <= UINT16_MAX;
    memset(sector, 0, SECTOR_SIZE);
    sector[0] = 0xE9; /* the jump of the SmartMedia factory format */
    memset(sector + BOOT_OEM_NAME, ' ', 8);

    put_le16(sector + BOOT_SECTOR_SIZE, layout->sector_size);
    sector[BOOT_CLUSTER_SECTORS] = (uint8_t)(layout->cluster_sectors / scale);
    put_le16(sector + BOOT_RESERVED, layout->reserved_sectors / scale);
    sector[BOOT_FAT_COUNT] = (uint8_t)layout->fat_count;
    put_le16(sector + BOOT_ROOT_ENTRIES, layout->root_entries);
    put_le16(sector + BOOT_SECTORS_16, few_sectors ? sectors : 0);
    sector[BOOT_MEDIA] = layout->media;
    put_le16(sector + BOOT_TRACK_SECTORS, layout->track_sectors);
    put_le16(sector + BOOT_HEADS, layout->heads);
    put_le32(sector + BOOT_HIDDEN, layout->hidden_sectors);
    put_le32(sector + BOOT_SECTORS_32, few_sectors ? 0 : sectors);

    if (layout->bits == 32) {
        static const uint8_t jump_over_fields[] = {0xEB, 0x58, 0x90};
        memcpy(sector, jump_over_fields, sizeof jump_over_fields);
        put_le32(sector + BOOT_FAT_SECTORS_32, layout->fat_sectors / scale);
        put_le32(sector + BOOT_ROOT_CLUSTER, layout->root_cluster);
        put_le16(sector + BOOT_INFO_SECTOR, layout->info_sector / scale);
        put_le16(sector + BOOT_BACKUP_SECTOR, layout->backup_sector / scale);
    } else {
        put_le16(sector + BOOT_FAT_SECTORS_16, layout->fat_sectors / scale);
    }

    size_t extension = layout->bits == 32 ? BOOT_EXTENSION_32 : BOOT_EXTENSION_16;
    encode_extension(layout, sector + extension);
    if (layout->has_boot_code)
        encode_boot_code(sector, extension + EXT_SIZE);
    put_le16(sector + SIGNATURE_AT, SIGNATURE);
}

static const char *type_name(unsigned bits)
{
    if (bits == 12)
        return "FAT12";
    return bits == 16 ? "FAT16" : "FAT32";
}

struct volume_layout fat_layout_for_readers(const struct fat_layout *layout)
{
    struct volume_layout common = {.system = &fat_file_system,
                                   .type = type_name(layout->bits),
                                   .start = layout->start,
                                   .sectors = layout->sectors,
                                   .grid = fat_layout_grid(layout),
                                   .fat_bits = layout->bits,
                                   .declared_start = (uint64_t)layout->hidden_sectors *
                                                     (layout->sector_size / SECTOR_SIZE),
                                   .has_serial = layout->has_serial,
                                   .serial = layout->serial};
    if (layout->bits != 32)
        common.fixed_root = (struct sector_range){
            .start = layout->root_start, .sectors = divide_up(layout->root_entries, SECTOR_SLOTS)};

    _Static_assert(sizeof *layout <= sizeof common.details, "a FAT's layout must fit");
    memcpy(common.details, layout, sizeof *layout);
    return common;
}

struct fat_layout fat_layout_of(const struct volume_layout *layout)
{
    struct fat_layout own;
    memcpy(&own, layout->details, sizeof own);
    return own;
}

enum {
    INFO_LEAD = 0x41615252,
    INFO_MIDDLE = 0x61417272,
    INFO_MIDDLE_AT = 484,
    INFO_NEXT_FREE = 492
};

bool info_sector_is_valid(const uint8_t *sector)
{
    return get_le32(sector) == INFO_LEAD && get_le32(sector + INFO_MIDDLE_AT) == INFO_MIDDLE;
}

void info_sector_encode(uint32_t free_clusters, uint8_t *sector)
{
    memset(sector, 0, SECTOR_SIZE);
    put_le32(sector, INFO_LEAD);
    put_le32(sector + INFO_MIDDLE_AT, INFO_MIDDLE);
    put_le32(sector + INFO_FREE_COUNT, free_clusters);
    put_le32(sector + INFO_NEXT_FREE, FIRST_CLUSTER);
    put_le16(sector + SIGNATURE_AT, SIGNATURE);
}
