/* What is harmless to a PC, but may make a camera or a synthesizer refuse a FAT volume. */
#include "fs/fat/interface.h"

enum { NAMES_LISTED = 20 };

bool fat_suits_partition_type(const struct volume_layout *layout, uint8_t type)
{
    enum { HIDDEN = 0x10 };
    type &= (uint8_t)~HIDDEN;
    if (layout->fat_bits == 12)
        return type == 0x01;
    if (layout->fat_bits == 16)
        return type == 0x04 || type == 0x06 || type == 0x0E;
    return type == 0x0B || type == 0x0C;
}

static bool check_free_count(const struct fat_volume *volume, struct findings *findings,
                             struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(volume->common.disk, volume->layout.start + volume->layout.info_sector, 1,
                   sector, &health, err))
        return false;

    uint32_t count = get_le32(sector + INFO_FREE_COUNT);
    if (info_sector_is_valid(sector) && count != UINT32_MAX && count != volume->table.free_count)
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
        if (name_is_ssm(node->common.name, node->folder) || ++count > NAMES_LISTED)
            continue;
        text_cut(&path, 0);
        node_add_path(&node->common, &path);
        add_note(findings, LAYER_NAMES, "/%s is not an SSM name", text_string(&path));
    }

    if (count > NAMES_LISTED)
        add_note(findings, LAYER_NAMES, "and %zu more names break the SSM rules",
                 count - NAMES_LISTED);
    return text_check(&path, err);
}

bool fat_list_departures(const struct volume *volume, struct findings *findings, struct error *err)
{
    return check_free_count(fat_volume_of(volume), findings, err) &&
           check_names(fat_volume_of(volume), findings, err);
}
