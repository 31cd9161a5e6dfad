#include "fs/fat/table.h"

#include "fs/fat/copies.h"

/* The top four bits of a FAT32 entry are reserved, and are left as they are. */
enum { FAT32_MASK = 0x0FFFFFFF };

/* The highest values of an entry end a chain, and the one below them marks a bad cluster. */
enum { END_VALUES = 8 };

static uint32_t entry_mask(unsigned bits)
{
    return bits == 32 ? FAT32_MASK : (1U << bits) - 1;
}

/* Two FAT12 entries share three bytes, and the odd one starts in the middle of the second. */
static uint32_t decode_stored(const uint8_t *bytes, unsigned bits, uint32_t cluster)
{
    const uint8_t *at = bytes + (size_t)cluster * bits / 8;
    unsigned shift = bits == 12 && cluster % 2 ? 4 : 0;
    return (bits == 32 ? get_le32(at) : (uint32_t)get_le16(at) >> shift) & entry_mask(bits);
}

uint32_t fat_table_decode(const uint8_t *bytes, unsigned bits, uint32_t cluster)
{
    uint32_t value = decode_stored(bytes, bits, cluster);
    uint32_t bad = entry_mask(bits) - END_VALUES;
    if (value < bad)
        return value;
    return value == bad ? CLUSTER_BAD : CLUSTER_END;
}

bool fat_table_is_signed(const uint8_t *bytes, unsigned bits, uint32_t cluster)
{
    return decode_stored(bytes, bits, cluster) == (SIGNED_END & entry_mask(bits));
}

void fat_table_encode(uint8_t *bytes, unsigned bits, uint32_t cluster, uint32_t value)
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
    return MAX(table->health[link_first_sector(bits, cluster)],
               table->health[link_last_sector(bits, cluster)]);
}

uint32_t fat_table_get(const struct fat_table *table, uint32_t cluster)
{
    if (table->lost_sectors && health_is_lost(entry_health(table, cluster)))
        return CLUSTER_UNKNOWN;
    return fat_table_decode(table->bytes, table->layout->bits, cluster);
}

bool fat_table_is_doubtful(const struct fat_table *table, uint32_t cluster)
{
    return health_is_doubtful(entry_health(table, cluster));
}

static void add_dirty(struct dirty_sectors *dirty, uint32_t first, uint32_t last)
{
    for (uint32_t sector = first; sector <= last; sector++)
        bitmap_put(dirty->bitmap, sector, true);
    dirty->first = dirty->end ? MIN(dirty->first, first) : first;
    dirty->end = MAX(dirty->end, last + 1);
}

static void add_dirty_entry(struct fat_table *table, enum dirty_set set, uint32_t cluster)
{
    unsigned bits = table->layout->bits;
    add_dirty(&table->dirty[set], link_first_sector(bits, cluster),
              link_last_sector(bits, cluster));
}

bool fat_table_announce(struct fat_table *table, uint32_t cluster, struct error *err)
{
    if (table->layout->fat_count < 2 || table->layout->unmirrored)
        return true;

    struct table_entry mark = {.cluster = cluster, .value = CLUSTER_PENDING};
    add_dirty_entry(table, DIRTY_IN_SECOND, cluster);
    return vec_push(&table->pending, err, mark);
}

void fat_table_sign(struct fat_table *table, uint32_t last, bool is_one_run)
{
    const struct dirty_sectors *dirty = &table->dirty[DIRTY_IN_OTHERS];
    bool is_one_sector = dirty->end - dirty->first == 1;
    if (!table->pending.count)
        return;
    if (is_one_run && is_one_sector && !table->signed_end)
        table->signed_end = last;
    else
        table->needs_barrier = true;
}

bool fat_table_foresee_conclusion(const struct fat_table *table, struct disk *disk,
                                  struct error *err)
{
    const struct fat_layout *layout = table->layout;
    uint32_t last = UINT32_MAX;
    vec_each (entry, &table->pending) {
        uint32_t sector = link_first_sector(layout->bits, entry->cluster);
        if (sector != last &&
            !disk_foresee(disk, layout->fat_start + layout->fat_sectors + sector, err))
            return false;
        last = sector;
    }

    return !table->signed_end ||
           disk_foresee(
               disk, layout->fat_start + link_first_sector(layout->bits, table->signed_end), err);
}

void fat_table_conclude(struct fat_table *table)
{
    vec_each (entry, &table->pending)
        add_dirty_entry(table, DIRTY_IN_SECOND, entry->cluster);
    if (table->signed_end)
        add_dirty_entry(table, DIRTY_IN_OTHERS, table->signed_end);
    table->pending.count = 0;
    table->signed_end = 0;
}

static void add_to_journal(struct fat_table *table, uint32_t cluster)
{
    struct table_entry entry = {.cluster = cluster,
                                .value = decode_stored(table->bytes, table->layout->bits, cluster)};
    struct error ignored;
    if (table->journal.is_open && !vec_push(&table->journal.entries, &ignored, entry))
        table->journal.is_incomplete = true;
}

void fat_table_rewrite(struct fat_table *table, uint32_t cluster, uint32_t value)
{
    unsigned bits = table->layout->bits;
    uint32_t old = fat_table_get(table, cluster);
    add_to_journal(table, cluster);

    if (value == CLUSTER_FREE)
        table->free_count++;
    if (old == CLUSTER_FREE)
        table->free_count--;

    /* A crash can leave half of a split link, so one copy must always be whole. */
    if (old == CLUSTER_END && link_is_split(bits, cluster))
        table->needs_barrier = true;

    fat_table_encode(table->bytes, bits, cluster, value);
    add_dirty_entry(table, DIRTY_IN_OTHERS, cluster);
    add_dirty_entry(table, DIRTY_IN_SECOND, cluster);
}

void fat_table_set(struct fat_table *table, uint32_t cluster, uint32_t value)
{
    if (fat_table_get(table, cluster) != value)
        fat_table_rewrite(table, cluster, value);
}

void fat_table_renew(struct fat_table *table)
{
    const struct fat_layout *layout = table->layout;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(layout); cluster++)
        if (fat_table_get(table, cluster) == CLUSTER_UNKNOWN) {
            fat_table_encode(table->bytes, layout->bits, cluster, CLUSTER_FREE);
            table->free_count++;
        }

    /* The two entries before the first cluster's hold the media byte and an end mark. */
    fat_table_encode(table->bytes, layout->bits, 0, (CLUSTER_END & ~0xFFU) | layout->media);
    fat_table_encode(table->bytes, layout->bits, 1, CLUSTER_END);

    table->lost_sectors = 0;
    memset(table->health, HEALTH_GOOD, table->sectors);
    for (size_t set = 0; set < COUNT_OF(table->dirty); set++)
        add_dirty(&table->dirty[set], 0, table->sectors - 1);
}

static bool write_copy(const struct fat_table *table, struct disk *disk, uint32_t copy,
                       struct error *err)
{
    const struct dirty_sectors *dirty =
        &table->dirty[copy == FAT_SECOND_COPY ? DIRTY_IN_SECOND : DIRTY_IN_OTHERS];
    uint64_t start = table->layout->fat_start + (uint64_t)copy * table->layout->fat_sectors;

    /* Each run of dirty sectors is one write. */
    for (uint32_t first = dirty->first, end; first < dirty->end; first = end + 1) {
        end = first;
        while (end < dirty->end && bitmap_get(dirty->bitmap, end))
            end++;
        if (end > first && !disk_write(disk, start + first, end - first,
                                       table->bytes + (size_t)first * SECTOR_SIZE, err))
            return false;
    }
    return true;
}

/* Exchanges an entry with the value that is kept for it, exactly as stored. */
static void exchange(struct fat_table *table, struct table_entry *entry)
{
    uint32_t stored = decode_stored(table->bytes, table->layout->bits, entry->cluster);
    fat_table_encode(table->bytes, table->layout->bits, entry->cluster, entry->value);
    entry->value = stored;
}

/* The marks are in the table only while it is written. A cluster may be pending twice, so they are
 * taken out in the opposite order. */
static bool write_second_copy(struct fat_table *table, struct disk *disk, struct error *err)
{
    vec_each (entry, &table->pending)
        exchange(table, entry);
    bool done = write_copy(table, disk, FAT_SECOND_COPY, err);
    for (size_t i = table->pending.count; i > 0; i--)
        exchange(table, &table->pending.items[i - 1]);
    return done;
}

static bool write_other_copies(struct fat_table *table, struct disk *disk, struct error *err)
{
    struct table_entry signature = {.cluster = table->signed_end, .value = SIGNED_END};
    if (signature.cluster)
        exchange(table, &signature);

    bool done = true;
    for (uint32_t copy = 0; copy < table->layout->fat_count && done; copy++)
        if (copy != FAT_SECOND_COPY)
            done = write_copy(table, disk, copy, err);

    if (signature.cluster)
        exchange(table, &signature);
    return done;
}

/* The second copy goes first, so that its marks are there before what they announce. */
static bool write_mirrored(struct fat_table *table, struct disk *disk, struct error *err)
{
    if (!write_second_copy(table, disk, err))
        return false;
    if (table->needs_barrier && !disk_flush(disk, FLUSH_BARRIER, err))
        return false;
    return write_other_copies(table, disk, err);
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

    if (health_is_damage(health) || !info_sector_is_valid(sector) ||
        get_le32(sector + INFO_FREE_COUNT) == table->free_count)
        return true;
    put_le32(sector + INFO_FREE_COUNT, table->free_count);
    return disk_write(disk, position, 1, sector, err);
}

static void forget_dirty(struct fat_table *table)
{
    for (size_t set = 0; set < COUNT_OF(table->dirty); set++) {
        struct dirty_sectors *dirty = &table->dirty[set];
        for (uint32_t sector = dirty->first; sector < dirty->end; sector++)
            bitmap_put(dirty->bitmap, sector, false);
        dirty->first = dirty->end = 0;
    }
    table->needs_barrier = false;
}

bool fat_table_flush(struct fat_table *table, struct disk *disk, struct error *err)
{
    const struct fat_layout *layout = table->layout;
    bool mirrored = layout->fat_count > 1 && !layout->unmirrored;
    bool is_written = mirrored ? write_mirrored(table, disk, err)
                               : write_copy(table, disk, layout->active_fat, err);
    if (!is_written)
        return false;
    forget_dirty(table);
    return write_free_count(table, disk, err);
}

bool fat_table_flush_under_marks(struct fat_table *table, struct disk *disk, struct error *err)
{
    if (!table->pending.count)
        return fat_table_flush(table, disk, err);
    if (!write_other_copies(table, disk, err))
        return false;
    forget_dirty(table);
    return write_free_count(table, disk, err);
}

void fat_table_start_journal(struct fat_table *table)
{
    table->journal.is_open = true;
    table->journal.free_count = table->free_count;
}

void fat_table_drop_journal(struct fat_table *table)
{
    table->journal.entries.count = 0;
    table->journal.is_open = false;
    table->journal.is_incomplete = false;
}

bool fat_table_revert(struct fat_table *table)
{
    struct table_journal *journal = &table->journal;
    bool is_complete = !journal->is_incomplete;
    for (size_t i = journal->entries.count; i > 0; i--)
        exchange(table, &journal->entries.items[i - 1]);

    table->free_count = journal->free_count;
    table->pending.count = 0;
    table->signed_end = 0;
    forget_dirty(table);
    fat_table_drop_journal(table);
    return is_complete;
}

void fat_table_close(struct fat_table *table)
{
    free(table->bytes);
    free(table->health);
    free(table->dirty[DIRTY_IN_OTHERS].bitmap);
    free(table->dirty[DIRTY_IN_SECOND].bitmap);
    free(table->pending.items);
    free(table->journal.entries.items);
    free(table->leftovers.items);
    free(table->borrowed);
    copies_close(&table->copies);
    *table = (struct fat_table){0};
}
