#include "fat/table.h"

enum { FAT32_MASK = 0x0FFFFFFF };

uint32_t table_decode(const uint8_t *bytes, unsigned bits, uint32_t cluster)
{
    const uint8_t *at = bytes + (size_t)cluster * bits / 8;
    uint32_t mask = bits == 32 ? FAT32_MASK : (1U << bits) - 1;
    uint32_t value = (bits == 32 ? get_le32(at)
                                 : (uint32_t)get_le16(at) >> (bits == 12 && cluster % 2 ? 4 : 0)) &
                     mask;
    if (value < mask - 8)
        return value;
    return value == mask - 8 ? CLUSTER_BAD : CLUSTER_END;
}

void table_encode(uint8_t *bytes, unsigned bits, uint32_t cluster, uint32_t value)
{
    uint8_t *at = bytes + (size_t)cluster * bits / 8;
    if (bits == 32)
        put_le32(at, (get_le32(at) & ~(uint32_t)FAT32_MASK) | value);
    else if (bits == 16)
        put_le16(at, value);
    else if (cluster % 2)
        put_le16(at, (at[0] & 0x0FU) | value << 4);
    else
        put_le16(at, (get_le16(at) & 0xF000U) | (value & 0x0FFF));
}

static enum health entry_health(const struct fat_table *table, uint32_t cluster)
{
    unsigned bits = table->layout->bits;
    return MAX(table->health[entry_first_sector(bits, cluster)],
               table->health[entry_last_sector(bits, cluster)]);
}

uint32_t table_get(const struct fat_table *table, uint32_t cluster)
{
    if (table->lost_sectors && health_is_lost(entry_health(table, cluster)))
        return CLUSTER_UNKNOWN;
    return table_decode(table->bytes, table->layout->bits, cluster);
}

bool table_is_doubtful(const struct fat_table *table, uint32_t cluster)
{
    return health_is_doubtful(entry_health(table, cluster)) ||
           (table->disputed && bitmap_get(table->disputed, cluster));
}

void table_mark_dirty(struct fat_table *table, uint32_t sector)
{
    bitmap_put(table->dirty, sector, true);
    table->dirty_first = table->dirty_end ? MIN(table->dirty_first, sector) : sector;
    table->dirty_end = MAX(table->dirty_end, sector + 1);
}

void table_set(struct fat_table *table, uint32_t cluster, uint32_t value)
{
    unsigned bits = table->layout->bits;
    uint32_t old = table_get(table, cluster);
    if (old == value)
        return;
    table->free_count += (uint32_t)((value == CLUSTER_FREE) - (old == CLUSTER_FREE));
    table->split_link_made |=
        old == CLUSTER_END && entry_first_sector(bits, cluster) != entry_last_sector(bits, cluster);
    table_encode(table->bytes, bits, cluster, value);
    table_mark_dirty(table, entry_first_sector(bits, cluster));
    table_mark_dirty(table, entry_last_sector(bits, cluster));
}

void table_renew(struct fat_table *table)
{
    const struct fat_layout *layout = table->layout;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < cluster_end(layout); cluster++)
        if (table_get(table, cluster) == CLUSTER_UNKNOWN) {
            table_encode(table->bytes, layout->bits, cluster, CLUSTER_FREE);
            table->free_count++;
        }
    table_encode(table->bytes, layout->bits, 0, (CLUSTER_END & ~0xFFU) | layout->media);
    table_encode(table->bytes, layout->bits, 1, CLUSTER_END);
    table->lost_sectors = 0;
    memset(table->health, HEALTH_GOOD, table->sectors);
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        table_mark_dirty(table, sector);
}

static bool write_copy(const struct fat_table *table, struct disk *disk, uint32_t copy,
                       struct error *err)
{
    uint64_t start = table->layout->fat_start + (uint64_t)copy * table->layout->fat_sectors;
    for (uint32_t first = table->dirty_first, end; first < table->dirty_end; first = end + 1) {
        for (end = first; end < table->dirty_end && bitmap_get(table->dirty, end);)
            end++;
        if (end > first && !disk_write(disk, start + first, end - first,
                                       table->bytes + (size_t)first * SECTOR_SIZE, err))
            return false;
    }
    return true;
}

static bool write_free_count(const struct fat_table *table, struct disk *disk, struct error *err)
{
    uint64_t position = table->layout->start + table->layout->info_sector;
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!table->layout->info_sector)
        return true;
    if (!disk_read(disk, position, 1, sector, &health, err))
        return false;
    if (health_is_lost(health) || !is_info_sector(sector) ||
        get_le32(sector + INFO_FREE_COUNT) == table->free_count)
        return true;
    put_le32(sector + INFO_FREE_COUNT, table->free_count);
    return disk_write(disk, position, 1, sector, err);
}

bool table_flush(struct fat_table *table, struct disk *disk, struct error *err)
{
    /* A crash can leave half of a split link, so one copy must always be whole. */
    for (uint32_t copy = 0; copy < table->layout->fat_count; copy++)
        if ((copy && table->split_link_made && !disk_flush(disk, FLUSH_BARRIER, err)) ||
            !write_copy(table, disk, copy, err))
            return false;
    table->split_link_made = false;
    for (uint32_t sector = table->dirty_first; sector < table->dirty_end; sector++)
        bitmap_put(table->dirty, sector, false);
    table->dirty_first = table->dirty_end = 0;
    return write_free_count(table, disk, err);
}

void table_close(struct fat_table *table)
{
    free(table->bytes);
    free(table->health);
    free(table->dirty);
    free(table->disputed);
    *table = (struct fat_table){0};
}
