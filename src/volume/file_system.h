/* What a file system can do before a volume of it is open.
 *
 * It reads a layout from a boot sector. If that is gone, it may infer one from what is left of its
 * other structures. fs/file_systems.c lists the file systems, and asks each in turn. */
#pragma once

#include "volume/traces.h"
#include "volume/volume.h"

/* What the user calls partition 0: the volume at sector 0, whatever a partition table says. */
#define UNPARTITIONED UINT32_MAX

enum layout_source {
    LAYOUT_BOOT_SECTOR,       /* where the partition table says */
    LAYOUT_FOUND_BOOT_SECTOR, /* by searching */
    LAYOUT_BACKUP,
    LAYOUT_STANDARD, /* the factory format of a card of that kind */
    LAYOUT_INFERRED,
};

/* A card whose MBR or boot sector is gone. */
struct layout_request {
    struct disk *disk;
    struct volume_options options;
    uint32_t partition;                   /* that the user chose, or 0, or UNPARTITIONED */
    const struct volume_layout *standard; /* the card's factory format; NULL if that is unknown */
};

struct found_layout {
    struct volume_layout layout; /* zeroed if none was found */
    enum layout_source source;

    /* Four for each confirmation (agreement.h), less one for each fault. If several file systems
     * find a layout, one from a boot sector is taken first, and else that with the highest score.
     */
    int64_t score;
};

struct file_system {
    /* Required. Whether a sector is meant to be its boot sector, sound or not. */
    bool (*claims_boot_sector)(const uint8_t *sector);

    /* Required. SECTOR holds the one at START. It fails with EBADMSG, naming what is impossible, if
     * no volume can start there. */
    bool (*read_layout)(struct disk *disk, uint64_t start, const uint8_t *sector,
                        struct volume_layout *layout, struct error *err);

    /* Required. It sets *VOLUME, with its `ops`, as soon as there is something to close. */
    bool (*open)(struct volume **volume, struct disk *disk, const struct volume_layout *layout,
                 struct volume_options options, struct error *err);

    /* Required with `infer_layout`. Each ends the sentence "The layout comes from". */
    const char *backup_text, *inference_text;

    /* A bitmap says which clusters are allocated, and a file in one run needs no chain. So an
     * allocated cluster may have no link, and a link may be left from a deleted file. */
    bool has_chainless_files;

    /* All the rest may be NULL. */

    /* Whether an MBR's partition type is one of those for the layout. If NULL, any is. */
    bool (*suits_partition_type)(const struct volume_layout *layout, uint8_t type);

    /* One more than the rank (time.h) of the latest time near the start of the root folder, or 0 if
     * the volume shows no use. It decides between two volumes that lie in the same sectors. */
    bool (*last_use)(struct disk *disk, const struct volume_layout *layout, uint64_t *used_at,
                     struct error *err);

    bool (*infer_layout)(const struct layout_request *request, struct found_layout *found,
                         struct error *err);

    /* The grid of a format that the card had before PRESENT, of which folders remain. LAYOUT comes
     * zeroed, and stays so if there is none. */
    bool (*infer_earlier_layout)(const struct volume *present, struct volume_layout *layout,
                                 struct error *err);

    /* TRAIT_FOLDER_START or TRAIT_FOLDER_PART if the first sector of a cluster looks so, and else
     * 0. No entry can be larger than CARD_BYTES. */
    enum trait (*folder_trait)(const uint8_t *sector, uint64_t card_bytes);

    /* Appends the entries that lie in COUNT sectors of one flash block whose address is lost. */
    bool (*read_loose_entries)(const uint8_t *sectors, size_t count, const struct charset *charset,
                               loose_entry_list *entries, struct error *err);
};
