/* Where the parts of an exFAT volume lie.
 *
 *     | boot region | its backup | FAT | second FAT, rarely | clusters |
 *
 * A boot region is twelve of the volume's own sectors, of which the last holds a checksum of the
 * others. All else lies in clusters: the root folder, the allocation bitmap and the up-case table.
 * Microsoft's "exFAT file system specification" defines the format. */
#pragma once

#include "volume/file_system.h"

enum {
    EXFAT_REGION_SECTORS = 12, /* of the volume's own size */
    EXFAT_LINK_BYTES = 4,
    EXFAT_PARTITION_TYPE = 0x07,        /* which NTFS has too */
    EXFAT_MOST_CLUSTER_SECTORS = 65536, /* 32 MB */
};

/* What is known of the two boot regions. */
enum exfat_regions {
    REGIONS_UNSEEN, /* the layout was inferred, or came from a backup that was searched for */
    REGIONS_SOUND,
    REGIONS_BACKUP_BAD,
    REGIONS_MAIN_BAD, /* so the layout is the backup's */
    REGIONS_BOTH_BAD, /* so the layout is the main one's, for want of better */
};

/* All places count in 512-byte sectors from the start of the disk. */
struct exfat_layout {
    uint64_t start, sectors;
    uint64_t declared_start;
    uint32_t region_sectors; /* of each boot region; 0 for an inferred layout */
    enum exfat_regions regions;

    uint64_t fat_start;
    uint64_t fat_sectors; /* of each FAT */
    unsigned fat_count;   /* 0 if the FAT is lost */
    unsigned active_fat;  /* 0 or 1. It also chooses between two bitmaps */

    struct grid grid;
    uint32_t root_cluster; /* 0 if the root is lost */
    uint32_t serial;
    bool is_dirty, has_failed_media;
};

extern const struct file_system exfat_file_system;

struct volume_layout exfat_layout_for_readers(const struct exfat_layout *layout);
struct exfat_layout exfat_layout_of(const struct volume_layout *layout);

bool exfat_claims_boot_sector(const uint8_t *sector);

/* For a volume that starts at START. It fails with EBADMSG if a field is impossible. */
bool exfat_decode_boot_sector(const uint8_t *sector, uint64_t start, struct exfat_layout *layout,
                              struct error *err);

/* Whether the boot region at FIRST is readable and has the right checksum. */
bool exfat_check_region(struct disk *disk, uint64_t first, uint32_t sectors, bool *is_sound,
                        struct error *err);

/* The `read_layout` of struct file_system. It turns to the backup if the main region is bad. */
bool exfat_read_layout(struct disk *disk, uint64_t start, const uint8_t *sector,
                       struct volume_layout *layout, struct error *err);

/* One step of the checksum of a boot region, and of the up-case table. */
static inline uint32_t exfat_sum32(uint32_t sum, uint8_t byte)
{
    return (sum << 31 | sum >> 1) + byte;
}
