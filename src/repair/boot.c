/* Repairing what lies before the folders: the boot sector and the room around the FATs. */
#include "repair/boot.h"

#include "fs/fat/format.h"
#include "fs/fat/volume.h"

enum { USUAL_RESERVED_SECTORS = 32 }; /* the most that common formatters set aside */

static bool is_damaged(struct disk *disk, uint64_t position, bool *damaged, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health = HEALTH_GOOD;
    bool done = disk_read(disk, position, 1, sector, &health, err);
    *damaged = health_is_damage(health);
    return done;
}

/* Only for sectors that a format defines to be zeros. */
static bool zero_damaged(struct disk *disk, uint64_t first, uint64_t end, struct error *err)
{
    for (uint64_t position = first; position < end; position++) {
        bool damaged;
        if (!is_damaged(disk, position, &damaged, err) ||
            (damaged && !disk_write_zeros(disk, position, 1, err)))
            return false;
    }
    return true;
}

static bool copy_sector(struct disk *disk, uint64_t from, uint64_t to, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    return disk_read(disk, from, 1, sector, &health, err) && disk_write(disk, to, 1, sector, err);
}

static bool write_new_boot_sector(const struct opened *opened, struct disk *disk, struct error *err)
{
    const struct fat_volume *volume = fat_volume_of(opened->volume);
    struct fat_layout layout = volume->layout;

    /* Other systems expect the label in both places. */
    vec_each (node, &volume->root->folder->slots)
        if (*node && (*node)->entry.attributes & ATTRIBUTE_LABEL && !layout.has_serial) {
            layout.has_serial = true;
            memcpy(layout.label, (*node)->entry.name, SHORT_NAME_SIZE);
        }

    /* The volume may once have begun earlier, so damage in its old reserved sectors is cleared too.
     */
    uint64_t oldest_start = layout.fat_start - MIN(layout.fat_start - 1, USUAL_RESERVED_SECTORS);
    uint64_t first = MAX(opened->room.first, MIN(layout.start, oldest_start));
    return zero_damaged(disk, first, layout.fat_start, err) &&
           fat_write_boot_sectors(disk, &layout, volume->table.free_count, err);
}

static bool rebuild_boot_sector(const struct opened *opened, struct disk *disk,
                                struct findings *changes, struct error *err)
{
    const struct fat_layout *layout = &fat_volume_of(opened->volume)->layout;
    struct volume_layout found;
    if (opened->source == LAYOUT_BOOT_SECTOR || read_boot_sector(disk, layout->start, &found, err))
        return true;
    if (!error_is_content(err))
        return false;
    add_note(changes, LAYER_BOOT, "rebuilt at sector %" PRIu64 ", from %s", layout->start,
             layout_source_text(opened));
    if (opened->source == LAYOUT_BACKUP)
        return copy_sector(disk, layout->start + layout->backup_sector, layout->start, err);
    return write_new_boot_sector(opened, disk, err);
}

/* FAT32's free count and backup boot sector say nothing that the rest of the volume does not. */
static bool rebuild_fat32_sectors(const struct fat_volume *volume, struct disk *disk,
                                  struct findings *changes, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    uint8_t info[SECTOR_SIZE];
    bool no_info = false, no_backup = false;
    if (layout->info_sector &&
        !is_damaged(disk, layout->start + layout->info_sector, &no_info, err))
        return false;
    if (layout->backup_sector &&
        !is_damaged(disk, layout->start + layout->backup_sector, &no_backup, err))
        return false;

    if (no_info || no_backup)
        add_note(changes, LAYER_BOOT, "FAT32's %s rebuilt", no_info ? "free count" : "backup");
    info_sector_encode(volume->table.free_count, info);
    if (no_info && !disk_write(disk, layout->start + layout->info_sector, 1, info, err))
        return false;
    return !no_backup ||
           copy_sector(disk, layout->start, layout->start + layout->backup_sector, err);
}

bool repair_system_area(const struct opened *opened, struct disk *disk, struct findings *changes,
                        struct error *err)
{
    const struct fat_volume *volume = fat_volume_of(opened->volume);
    const struct fat_layout *layout = &volume->layout;
    if (!rebuild_boot_sector(opened, disk, changes, err) ||
        !rebuild_fat32_sectors(volume, disk, changes, err))
        return false;

    /* Each FAT may be longer than its entries need. */
    for (uint64_t start = layout->fat_start; start < layout->root_start;
         start += layout->fat_sectors)
        if (!zero_damaged(disk, start + volume->table.sectors, start + layout->fat_sectors, err))
            return false;
    return true;
}
