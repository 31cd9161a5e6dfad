/* Harmless to a PC, but reasons for a camera or a synthesizer to refuse a card. */
#include "base/bounds.h"
#include "check/check.h"

enum { NAMES_LISTED = 20 };

static void compare_with_standard(const struct fat_layout *layout,
                                  const struct fat_layout *standard, const char *profile,
                                  struct findings *findings)
{
    const struct {
        const char *name;
        uint64_t is, should_be;
    } fields[] = {
        {"the boot sector's position", layout->start, standard->start},
        {"bytes per sector", layout->sector_size, standard->sector_size},
        {"sectors per cluster", layout->cluster_sectors, standard->cluster_sectors},
        {"reserved sectors", layout->reserved_sectors, standard->reserved_sectors},
        {"number of FATs", layout->fat_count, standard->fat_count},
        {"root entries", layout->root_entries, standard->root_entries},
        {"total sectors", layout->sectors, standard->sectors},
        {"media byte", layout->media, standard->media},
        {"sectors per FAT", layout->fat_sectors, standard->fat_sectors},
        {"sectors per track", layout->track_sectors, standard->track_sectors},
        {"heads", layout->heads, standard->heads},
        {"hidden sectors", layout->hidden_sectors, standard->hidden_sectors},
        {"FAT type", layout->bits, standard->bits},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (fields[i].is != fields[i].should_be)
            add_note(findings, LAYER_FORMAT, "%s: %" PRIu64 ", where %s has %" PRIu64,
                     fields[i].name, fields[i].is, profile, fields[i].should_be);
}

static void compare_with_profile(const struct opened *opened, struct findings *findings)
{
    const struct fat_layout *layout = &opened->volume.layout;
    uint32_t write_block = opened->card.identity.write_block;
    struct profile profile;
    struct fat_layout standard;
    struct error unfit;
    if (!card_profile(&opened->card, &profile) ||
        !profile_layout(&profile, write_block, &standard, &unfit))
        return;
    if (profile.geometry && !layout->start)
        add_note(findings, LAYER_FORMAT, "there is no MBR, as when a PC formats the card");
    if (profile.geometry)
        compare_with_standard(layout, &standard, profile.name, findings);
    if (profile.family == FAMILY_SSM && layout->bits != standard.bits)
        add_note(findings, LAYER_FORMAT, "FAT type: %u, where %s has %u", layout->bits,
                 profile.name, standard.bits);
    if (write_block && layout->data_start % write_block)
        add_note(findings, LAYER_FORMAT,
                 "the data area is not aligned to the write block of %u sectors", write_block);
}

static bool type_suits(uint8_t type, unsigned bits)
{
    type &= (uint8_t)~0x10; /* hidden */
    if (bits == 16)
        return type == 0x04 || type == 0x06 || type == 0x0E;
    return bits == 12 ? type == 0x01 : type == 0x0B || type == 0x0C;
}

static bool check_partitions(const struct opened *opened, struct findings *findings,
                             struct error *err)
{
    const struct fat_layout *layout = &opened->volume.layout;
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
    if (table.unit > 1)
        add_note(findings, LAYER_PARTITIONS, "it counts in sectors of %u bytes",
                 table.unit * SECTOR_SIZE);
    vec_each (partition, &table.partitions)
        if (partition->start == layout->start && !table.is_gpt &&
            !type_suits(partition->type, layout->bits))
            add_note(findings, LAYER_PARTITIONS, "the partition's type is %02X, but it holds FAT%u",
                     partition->type, layout->bits);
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

static bool check_free_count(const struct fat_volume *volume, struct findings *findings,
                             struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(volume->disk, volume->layout.start + volume->layout.info_sector, 1, sector,
                   &health, err))
        return false;
    uint32_t count = get_le32(sector + INFO_FREE_COUNT);
    if (is_info_sector(sector) && count != UINT32_MAX && count != volume->table.free_count)
        add_note(findings, LAYER_FAT, "the free count is %u, but %u clusters are free", count,
                 volume->table.free_count);
    return true;
}

static bool check_names(const struct fat_volume *volume, struct findings *findings,
                        struct error *err)
{
    AUTO_FREE struct text path = {0};
    size_t count = 0;
    for (const struct fat_node *node = volume->root; (node = fat_walk(volume->root, node));) {
        if (is_ssm_name(node->name, node->folder) || ++count > NAMES_LISTED)
            continue;
        text_cut(&path, 0);
        fat_add_path(node, &path);
        add_note(findings, LAYER_NAMES, "/%s is not an SSM name", text_string(&path));
    }
    if (count > NAMES_LISTED)
        add_note(findings, LAYER_NAMES, "and %zu more names break the SSM rules",
                 count - NAMES_LISTED);
    return text_check(&path, err);
}

bool list_departures(const struct opened *opened, struct findings *findings, struct error *err)
{
    const struct fat_volume *volume = &opened->volume;
    compare_with_profile(opened, findings);
    if (opened->source == LAYOUT_BOOT_SECTOR &&
        (!check_signature(volume->disk, volume->layout.start, LAYER_BOOT, findings, err) ||
         (volume->layout.start &&
          !check_signature(volume->disk, 0, LAYER_PARTITIONS, findings, err))))
        return false;
    return check_partitions(opened, findings, err) && check_free_count(volume, findings, err) &&
           check_names(volume, findings, err);
}
