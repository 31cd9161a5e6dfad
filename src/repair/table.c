#include "repair/table.h"

#include "fs/fat/format.h"
#include "fs/fat/volume.h"

enum { BOOT_SECTORS_16 = 19, BOOT_SECTORS_32 = 32 };

static bool refuse_place(const struct fat_layout *layout, const char *reason, struct error *err)
{
    return fail(err, EBADMSG,
                "partition table: a volume was found at sector %" PRIu64
                ", but %s; `ssmfs recover` gets its files",
                layout->start, reason);
}

/* What is left of a FAT volume within another system's partition is that system's. */
static bool check_partition_is_ours(const struct opened *opened,
                                    const struct partition_table *table, struct error *err)
{
    const struct partition *partition = &opened->room.partition;
    struct foreign foreign = {0};
    if (opened->source == LAYOUT_BOOT_SECTOR || !partition->number)
        return true;
    if (!foreign_name_partition(opened->card.disk, partition, &foreign, err))
        return false;
    bool has_other_type =
        !table->is_gpt && table->partitions.count > 1 && !is_fat_type(partition->type);
    if (foreign.name[0] || has_other_type)
        return refuse_place(&fat_volume_of(opened->volume)->layout,
                            "that partition is another system's", err);
    return true;
}

/* The volume's entry, which ends with the volume unless something else begins sooner. */
static void make_entry(const struct opened *opened, uint32_t scale, uint8_t *entry)
{
    struct fat_layout layout = fat_volume_of(opened->volume)->layout;
    uint8_t mbr[SECTOR_SIZE];
    layout.sectors = MIN(layout.sectors, opened->room.limit - layout.start) / scale;
    layout.start /= scale;
    fat_layout_make_mbr(&layout, mbr);
    memcpy(entry, mbr + MBR_ENTRY_OFFSET, MBR_ENTRY_SIZE);
}

/* Puts the volume in its own entry of the MBR, or else in a free one. */
static bool enter_volume(const struct opened *opened, const struct partition_table *table,
                         uint8_t *mbr, struct error *err)
{
    const struct fat_layout *layout = &fat_volume_of(opened->volume)->layout;
    const struct partition *own = &opened->room.partition;
    uint32_t scale = MAX(table->scale, 1);
    uint32_t number = own->number ? own->number : mbr_entry_for(mbr, layout->start / scale);
    if (!number || number > MBR_ENTRIES || opened->room.is_enclosed || layout->start % scale)
        return refuse_place(layout, "the table has no place for it", err);

    uint8_t *entry = mbr_entry(mbr, number);
    uint8_t old_type = entry[MBR_ENTRY_TYPE];
    make_entry(opened, scale, entry);
    if (opened->room.is_listed)
        entry[MBR_ENTRY_TYPE] = old_type;
    if (table->partitions.count && !own->active)
        entry[MBR_ENTRY_STATUS] = 0;
    return true;
}

static bool needs_longer_entry(const struct opened *opened)
{
    const struct room *room = &opened->room;
    const struct fat_layout *layout = &fat_volume_of(opened->volume)->layout;
    return room->partition.number <= MBR_ENTRIES && !room->is_enclosed &&
           fat_data_end(layout) > room->end && range_end(fat_layout_range(layout)) <= room->limit;
}

/* The only entry of a damaged MBR is taken for the volume's, unless it lies clear of the volume. */
static bool lists_others(const struct opened *opened, const struct partition_table *table)
{
    if (table->partitions.count > 1 || table->record_count > 1)
        return true;
    if (!table->partitions.count)
        return false;

    const struct partition *only = table->partitions.items;
    struct sector_range volume = volume_range(&opened->layout);
    bool lies_before = only->start + only->sectors <= volume.start;
    bool lies_behind = only->start >= range_end(volume) && only->start < table->disk_sectors;
    return lies_before || lies_behind;
}

/* ssmfs reads a table without it, but other systems do not. */
static bool restore_signature(uint8_t *mbr, struct disk *copy, struct findings *changes,
                              struct error *err)
{
    if (has_boot_signature(mbr))
        return true;
    add_note(changes, LAYER_PARTITIONS, "its signature, 55 AA, is restored");
    put_le16(mbr + BOOT_SIGNATURE_OFFSET, BOOT_SIGNATURE);
    return disk_write(copy, 0, 1, mbr, err);
}

static bool repair_mbr(const struct opened *opened, const struct partition_table *table,
                       struct disk *copy, struct findings *changes, struct error *err)
{
    const struct fat_layout *layout = &fat_volume_of(opened->volume)->layout;
    uint8_t mbr[SECTOR_SIZE];
    enum health health;
    if (!disk_read(copy, 0, 1, mbr, &health, err))
        return false;

    bool is_damaged = health_is_damage(health);
    bool is_lost = !table->record_count && !has_boot_signature(mbr);
    if (is_lost || (is_damaged && !lists_others(opened, table))) {
        add_note(changes, LAYER_PARTITIONS, "rebuilt, with the volume at sector %" PRIu64,
                 layout->start);
        fat_layout_make_mbr(layout, mbr);
        return disk_write(copy, 0, 1, mbr, err);
    }

    /* A damaged table that still leads to the volume stays as it is, and so keeps its doubt:
     * nothing says which of its bytes are wrong. */
    bool leads_to_volume = opened->room.is_listed && !table->is_salvaged;
    if (leads_to_volume && is_damaged)
        return true;
    if (leads_to_volume && !needs_longer_entry(opened))
        return restore_signature(mbr, copy, changes, err);

    if (table->is_salvaged)
        mbr_clear_nonsense(mbr, table->disk_sectors);
    bool entry_is_right = opened->room.is_listed && !needs_longer_entry(opened);
    if (!entry_is_right && !enter_volume(opened, table, mbr, err))
        return false;
    put_le16(mbr + BOOT_SIGNATURE_OFFSET, BOOT_SIGNATURE);

    if (leads_to_volume)
        add_note(changes, LAYER_PARTITIONS, "partition %u is lengthened to hold its volume",
                 opened->room.partition.number);
    else
        add_note(changes, LAYER_PARTITIONS, "mended, with the volume at sector %" PRIu64,
                 layout->start);
    if (is_damaged)
        add_damage(changes, LAYER_PARTITIONS,
                   "its other entries are kept as they were read, from a damaged sector");
    return disk_write(copy, 0, 1, mbr, err);
}

static bool starts_volume(struct disk *disk, uint64_t start, bool *is_start, struct error *err)
{
    struct volume_layout layout;
    struct foreign foreign = {0};
    struct partition rest = {.start = start, .sectors = disk->sectors - start};
    bool has_boot_sector = read_boot_sector(disk, start, &layout, err);
    if (!has_boot_sector &&
        (!error_is_content(err) || !foreign_name_partition(disk, &rest, &foreign, err)))
        return false;
    *is_start = has_boot_sector || foreign.name[0];
    return true;
}

/* A new table lists only this volume, but the lost one may have listed more. The next would start
 * where this one ends, rounded as partitioning tools round. */
static bool report_unlisted_neighbour(const struct opened *opened, struct findings *changes,
                                      struct error *err)
{
    static const uint32_t alignments[] = {1, 63, 2048, 8192};
    struct disk *disk = opened->card.disk;
    uint64_t end = range_end(volume_range(&opened->layout));

    /* An inferred length can be a little too great. */
    uint64_t earliest = opened->source == LAYOUT_INFERRED ? opened->layout.grid.data_start : end;
    for (size_t i = 0; i < COUNT_OF(alignments); i++) {
        uint64_t below = end - end % alignments[i];
        const uint64_t starts[] = {below, below + alignments[i]};
        for (size_t k = 0; k < COUNT_OF(starts); k++) {
            bool is_start = false;
            if (starts[k] >= earliest && starts[k] < disk->sectors &&
                !starts_volume(disk, starts[k], &is_start, err))
                return false;
            if (is_start) {
                add_damage(changes, LAYER_PARTITIONS,
                           "another volume starts at sector %" PRIu64
                           ", and the new table does not list it",
                           starts[k]);
                return true;
            }
        }
    }
    return true;
}

bool repair_partition_table(const struct opened *opened, struct disk *copy,
                            struct findings *changes, struct error *err)
{
    const struct fat_layout *layout = &fat_volume_of(opened->volume)->layout;
    AUTO_FREE struct partition_table table = {0};
    if (!layout->start)
        return true;
    if (!partitions_salvage(opened->card.disk, &table, err) ||
        !check_partition_is_ours(opened, &table, err))
        return false;

    if (table.chain_broken)
        add_damage(changes, LAYER_PARTITIONS,
                   "the chain of extended partitions is broken, and is copied as it is");
    bool is_new_table = !opened->room.is_listed && opened->room.limit == NO_LIMIT;
    if (is_new_table && !report_unlisted_neighbour(opened, changes, err))
        return false;
    if (!table.is_gpt)
        return repair_mbr(opened, &table, copy, changes, err);

    if (!opened->room.is_listed)
        return refuse_place(layout, "no partition of the GPT starts there", err);
    if (table.from_backup || table.lacks_mbr)
        add_note(changes, LAYER_PARTITIONS, "the GPT's first sectors are restored");
    return gpt_restore(copy, &table, err);
}

/* The count of clusters decides the type of a FAT, so a shorter volume must not cross a border. */
static bool keeps_its_type(const struct fat_layout *layout, const struct fat_layout *shorter)
{
    if (layout->bits == 32)
        return shorter->clusters > MOST_FAT16_CLUSTERS || layout->clusters <= MOST_FAT16_CLUSTERS;
    return layout->bits == 12 || shorter->clusters > MOST_FAT12_CLUSTERS;
}

static bool can_shorten(const struct fat_volume *volume, uint64_t end, struct fat_layout *shorter)
{
    struct error no_room;
    uint32_t scale = volume->layout.sector_size / SECTOR_SIZE;
    *shorter = volume->layout;
    shorter->sectors = (end - shorter->start) / scale * scale;
    if (!fat_layout_derive(shorter, &no_room) || !keeps_its_type(&volume->layout, shorter))
        return false;
    vec_each (node, &volume->nodes)
        if (!(*node)->common.removed &&
            node_reaches_sector(&(*node)->common, fat_data_end(shorter)))
            return false;
    return true;
}

/* Changes nothing else in the boot sector at POSITION, if there is one. */
static bool write_length(struct disk *disk, uint64_t position, const struct fat_layout *layout,
                         struct error *err)
{
    uint8_t boot[SECTOR_SIZE];
    enum health health;
    struct fat_layout old;
    struct error no_boot_sector;
    if (!disk_read(disk, position, 1, boot, &health, err))
        return false;
    if (!fat_boot_sector_decode(boot, layout->start, &old, &no_boot_sector))
        return true;

    uint32_t sectors = (uint32_t)(layout->sectors / (layout->sector_size / SECTOR_SIZE));
    bool is_few = layout->bits != 32 && sectors <= UINT16_MAX;
    put_le16(boot + BOOT_SECTORS_16, is_few ? sectors : 0);
    put_le32(boot + BOOT_SECTORS_32, is_few ? 0 : sectors);
    return disk_write(disk, position, 1, boot, err);
}

static bool shorten(const struct fat_volume *volume, const struct fat_layout *shorter,
                    struct error *err)
{
    if (!write_length(volume->common.disk, shorter->start, shorter, err) ||
        !write_length(volume->common.disk, shorter->start + shorter->backup_sector, shorter, err))
        return false;
    if (!shorter->info_sector)
        return true;

    uint8_t info[SECTOR_SIZE];
    uint32_t free_clusters = 0;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(shorter); cluster++)
        free_clusters += fat_table_get(&volume->table, cluster) == CLUSTER_FREE;
    info_sector_encode(free_clusters, info);
    return disk_write(volume->common.disk, shorter->start + shorter->info_sector, 1, info, err);
}

bool fit_volume_to_room(const struct opened *opened, struct disk *copy, struct findings *changes,
                        struct error *err)
{
    const struct fat_volume *volume = fat_volume_of(opened->volume);
    struct fat_layout shorter;
    struct room room;
    if (!find_room(copy, &opened->layout, &room, err))
        return false;
    uint64_t end = room_own_end(&room);
    if (fat_data_end(&volume->layout) <= end)
        return true;

    if (can_shorten(volume, end, &shorter)) {
        add_note(changes, LAYER_BOOT,
                 "the volume is shortened from %" PRIu64 " to %" PRIu64
                 " sectors, to fit its partition",
                 volume->layout.sectors, shorter.sectors);
        return shorten(volume, &shorter, err);
    }

    if (room.is_enclosed)
        add_damage(changes, LAYER_PARTITIONS, "the volume still lies within %s",
                   claimant_text(room.encloser).text);
    else
        add_damage(changes, LAYER_PARTITIONS,
                   "the volume still claims more than its partition: to shorten it would cut files "
                   "or change the type of its FAT");
    return true;
}
