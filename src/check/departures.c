/* A departure is a difference from the standard that is harmless to a PC, but may be a reason for a
 * camera or a synthesizer to refuse the card. Damage to the partition table is found here too. */
#include "base/bounds.h"
#include "check/check.h"

/* The types of the EFI system partition and the boot loader's are for any FAT. */
static bool type_suits(const struct volume_layout *layout, uint8_t type)
{
    enum { EFI_SYSTEM = 0xEF, BOOT_LOADER = 0xEA };
    __auto_type suits = layout->system->suits_partition_type;
    if (layout->fat_bits && (type == EFI_SYSTEM || type == BOOT_LOADER))
        return true;
    return !suits || suits(layout, type);
}

static bool check_partitions(const struct opened *opened, struct findings *findings,
                             struct error *err)
{
    const struct volume_layout *layout = &opened->layout;
    AUTO_FREE struct partition_table table = {0};
    if (layout->start && !partitions_read(opened->card.disk, &table, err))
        return false;

    if (table.chain_broken)
        add_damage(findings, LAYER_PARTITIONS,
                   "the chain of extended partitions loops, breaks off, or is longer than %d",
                   MAX_PARTITION_TABLES);
    if (table.from_backup)
        add_damage(findings, LAYER_PARTITIONS, "the GPT is damaged, and its backup is used");
    if (table.lacks_mbr)
        add_damage(findings, LAYER_PARTITIONS, "the MBR that should protect the GPT is gone");
    if (table.scale > 1)
        add_note(findings, LAYER_PARTITIONS, "it counts in sectors of %u bytes",
                 table.scale * SECTOR_SIZE);

    vec_each (partition, &table.partitions)
        if (partition->start == layout->start && !table.is_gpt &&
            !type_suits(layout, partition->type))
            add_note(findings, LAYER_PARTITIONS, "the partition's type is %02X, but it holds %s",
                     partition->type, layout->type);
    return true;
}

static bool check_signature(struct disk *disk, uint64_t position, enum layer layer,
                            struct findings *findings, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(disk, position, 1, sector, &health, err))
        return false;
    if (!has_boot_signature(sector))
        add_note(findings, layer, "it does not end in 55 AA");
    return true;
}

bool check_departures(const struct opened *opened, struct findings *findings, struct error *err)
{
    const struct volume *volume = opened->volume;
    struct profile profile;
    if (card_profile(&opened->card, &profile))
        profile_list_departures(&profile, opened->card.identity.write_block, &volume->layout,
                                findings);

    if (opened->source == LAYOUT_BOOT_SECTOR) {
        uint64_t start = volume->layout.start;
        if (!check_signature(volume->disk, start, LAYER_BOOT, findings, err))
            return false;
        if (start && !check_signature(volume->disk, 0, LAYER_PARTITIONS, findings, err))
            return false;
    }

    return check_partitions(opened, findings, err) && volume_list_departures(volume, findings, err);
}
