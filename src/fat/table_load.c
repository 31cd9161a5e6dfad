/* Reading the FAT: each sector comes from the healthier and more plausible copy. */
#include "fat/table.h"

/* A sector's worth of nonsense, as implausibility() counts. */
enum { INVALID_WEIGHT = 8, GARBAGE = 100, MARGIN = 8 };

struct copy {
    uint8_t *bytes;
    enum health *health;
};

struct cluster_range {
    uint32_t first, end;
};

/* The clusters whose entries lie wholly in SECTOR. */
static struct cluster_range clusters_in(const struct fat_layout *layout, uint32_t sector)
{
    uint64_t bit = (uint64_t)sector * SECTOR_SIZE * 8;
    return (struct cluster_range){
        (uint32_t)MAX(divide_up(bit, layout->bits), FIRST_CLUSTER),
        (uint32_t)MIN((bit + 8 * (uint64_t)SECTOR_SIZE) / layout->bits, cluster_end(layout))};
}

static bool is_link(const struct fat_layout *layout, uint32_t cluster, uint32_t value)
{
    return value == CLUSTER_END || (cluster_is_valid(layout, value) && value != cluster);
}

/* Real tables are mostly free entries, ends, and links to the next cluster. */
static unsigned implausibility(const struct fat_layout *layout, const uint8_t *bytes,
                               uint32_t sector, unsigned *invalid)
{
    struct cluster_range span = clusters_in(layout, sector);
    unsigned jumps = 0;
    *invalid = 0;
    for (uint32_t cluster = span.first; cluster < span.end; cluster++) {
        uint32_t value = table_decode(bytes, layout->bits, cluster);
        if (value == CLUSTER_FREE || value == cluster + 1 || value >= CLUSTER_BAD)
            continue;
        ++*(is_link(layout, cluster, value) ? &jumps : invalid);
    }
    return jumps + INVALID_WEIGHT * *invalid;
}

static bool read_copy(const struct fat_table *table, struct disk *disk, uint32_t index,
                      struct copy copy, struct error *err)
{
    const struct fat_layout *layout = table->layout;
    if (!disk_read(disk, layout->fat_start + (uint64_t)index * layout->fat_sectors, table->sectors,
                   copy.bytes, copy.health, err))
        return false;
    for (uint32_t sector = 0; sector < table->sectors; sector++) {
        unsigned invalid = 0;
        /* A sector that was never written would read as a run of one-cluster files. */
        if (copy.health[sector] == HEALTH_UNMAPPED || copy.health[sector] == HEALTH_UNWRITTEN)
            copy.health[sector] = HEALTH_MISSING;
        if (!is_filled(copy.bytes + (size_t)sector * SECTOR_SIZE, SECTOR_SIZE, 0))
            implausibility(layout, copy.bytes, sector, &invalid);
        struct cluster_range span = clusters_in(layout, sector);
        if (invalid > 2 && 4 * invalid > span.end - span.first)
            copy.health[sector] = MAX(copy.health[sector], HEALTH_UNREADABLE);
    }
    return true;
}

static uint8_t *sector_of(struct copy copy, uint32_t sector)
{
    return copy.bytes + (size_t)sector * SECTOR_SIZE;
}

static void swap_sectors(struct copy a, struct copy b, uint32_t sector)
{
    uint8_t bytes[SECTOR_SIZE];
    enum health health = a.health[sector];
    memcpy(bytes, sector_of(a, sector), SECTOR_SIZE);
    memcpy(sector_of(a, sector), sector_of(b, sector), SECTOR_SIZE);
    memcpy(sector_of(b, sector), bytes, SECTOR_SIZE);
    a.health[sector] = b.health[sector];
    b.health[sector] = health;
}

static bool is_erased_beside(struct copy copy, struct copy other, uint32_t sector)
{
    size_t erased = 0;
    for (size_t i = 0; i < SECTOR_SIZE; i++)
        erased += sector_of(other, sector)[i] == 0xFF;
    return erased < SECTOR_SIZE / 2 && is_filled(sector_of(copy, sector), SECTOR_SIZE, 0xFF);
}

/* Of two readable sectors that differ, declares one unreadable if it is plainly garbage. */
static void weed_garbage(const struct fat_layout *layout, struct copy copies[2], uint32_t sector)
{
    unsigned score[2], invalid;
    for (size_t i = 0; i < 2; i++)
        score[i] = implausibility(layout, copies[i].bytes, sector, &invalid);
    for (size_t i = 0; i < 2; i++)
        if (score[i] > 2 * score[!i] + GARBAGE || is_erased_beside(copies[i], copies[!i], sector)) {
            copies[i].health[sector] = HEALTH_UNREADABLE;
            return;
        }
    bool second_is_healthier = copies[1].health[sector] < copies[0].health[sector];
    if (score[0] > score[1] + MARGIN || (second_is_healthier && score[1] <= score[0] + MARGIN))
        swap_sectors(copies[0], copies[1], sector);
}

/* Leaves the better version of the sector in the first copy. */
static void choose_sector(struct fat_table *table, struct copy copies[2], uint32_t sector)
{
    bool differ =
        memcmp(sector_of(copies[0], sector), sector_of(copies[1], sector), SECTOR_SIZE) != 0;
    if (differ && !health_is_lost(MAX(copies[0].health[sector], copies[1].health[sector])))
        weed_garbage(table->layout, copies, sector);
    bool one_is_lost = health_is_lost(MAX(copies[0].health[sector], copies[1].health[sector]));
    if ((one_is_lost || !differ) && copies[1].health[sector] < copies[0].health[sector])
        swap_sectors(copies[0], copies[1], sector);
    table->damaged_sectors += one_is_lost;
    table->differing_sectors += differ && !one_is_lost;
    if (differ || one_is_lost)
        table_mark_dirty(table, sector);
}

/* Whether VALUE is what remains when a crash lets only one of a FAT12 entry's two sectors change
 * from END to a link. */
static bool is_half_written(const struct fat_layout *layout, uint32_t cluster, uint32_t value)
{
    uint32_t first_part = cluster % 2 ? 0x00F : 0x0FF;
    return entry_first_sector(layout->bits, cluster) != entry_last_sector(layout->bits, cluster) &&
           ((value & first_part) == first_part || (value | first_part) == 0xFFF);
}

/* A cluster that either copy allocates is allocated: at worst that gives lost clusters. */
static void reconcile_entry(struct fat_table *table, struct copy other, uint32_t cluster)
{
    const struct fat_layout *layout = table->layout;
    uint32_t ours = table_decode(table->bytes, layout->bits, cluster);
    uint32_t theirs = table_decode(other.bytes, layout->bits, cluster);
    bool half_written = theirs == CLUSTER_END && is_half_written(layout, cluster, ours & 0xFFF);
    if (ours == theirs || (ours == CLUSTER_BAD && !half_written) ||
        !is_link(layout, cluster, theirs) ||
        health_is_lost(other.health[entry_first_sector(layout->bits, cluster)]) ||
        health_is_lost(other.health[entry_last_sector(layout->bits, cluster)]))
        return;
    bool both_lead_on =
        is_link(layout, cluster, ours) && ours != CLUSTER_END && theirs != CLUSTER_END;
    if (!is_link(layout, cluster, ours) || theirs == cluster + 1 || half_written)
        table_encode(table->bytes, layout->bits, cluster, theirs);
    bitmap_put(table->disputed, cluster, both_lead_on);
}

static bool merge_copy(struct fat_table *table, struct disk *disk, uint32_t index,
                       struct error *err)
{
    AUTO_FREE uint8_t *bytes = allocate(table->sectors, SECTOR_SIZE, err);
    AUTO_FREE enum health *health = allocate(table->sectors, 1, err);
    struct copy copies[2] = {{table->bytes, table->health}, {bytes, health}};
    if (!bytes || !health || !read_copy(table, disk, index, copies[1], err))
        return false;
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        choose_sector(table, copies, sector);
    if (!table->differing_sectors)
        return true;
    if (!table->disputed)
        table->disputed = allocate(bitmap_words(cluster_end(table->layout)), sizeof(uint64_t), err);
    for (uint32_t cluster = FIRST_CLUSTER; table->disputed && cluster < cluster_end(table->layout);
         cluster++)
        reconcile_entry(table, copies[1], cluster);
    return table->disputed;
}

static void count_entries(struct fat_table *table)
{
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        table->lost_sectors += health_is_lost(table->health[sector]);
    table->damaged_sectors = MAX(table->damaged_sectors, table->lost_sectors);
    for (uint32_t cluster = FIRST_CLUSTER; cluster < cluster_end(table->layout); cluster++)
        table->free_count += table_get(table, cluster) == CLUSTER_FREE;
}

bool table_load(struct fat_table *table, struct disk *disk, const struct fat_layout *layout,
                struct error *err)
{
    uint32_t sectors = fat_sectors_needed(layout->bits, layout->clusters);
    *table = (struct fat_table){
        .layout = layout,
        .sectors = sectors,
        .bytes = allocate(sectors, SECTOR_SIZE, err),
        .health = allocate(sectors, 1, err),
        .dirty = allocate(bitmap_words(sectors), sizeof(uint64_t), err),
    };
    if (!table->bytes || !table->health || !table->dirty)
        return false;
    memset(table->health, HEALTH_MISSING, sectors);
    if (layout->fat_count && !read_copy(table, disk, layout->active_fat,
                                        (struct copy){table->bytes, table->health}, err))
        return false;
    for (uint32_t index = 1; index < layout->fat_count && !layout->unmirrored; index++)
        if (!merge_copy(table, disk, index, err))
            return false;
    count_entries(table);
    return true;
}
