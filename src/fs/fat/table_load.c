/* Reading the FAT's copies, and leaving out the sectors that are unreadable or garbage. */
#include "fs/fat/copies.h"

/* A crash leaves a link or two that lead nowhere. More in one sector is noise. */
enum { MOST_STRAY_LINKS = 8 };

/* How many steps all walks of chains may take, in sizes of the FAT. Each chain is walked in three
 * ways, and the rest is room for cross-links. */
enum { WALKING_BUDGET = 16 };

struct cluster_range {
    uint32_t first, end;
};

/* The clusters whose entries lie wholly in SECTOR. */
static struct cluster_range clusters_in(const struct fat_layout *layout, uint32_t sector)
{
    uint64_t bit = (uint64_t)sector * SECTOR_SIZE * 8;
    return (struct cluster_range){
        .first = (uint32_t)MAX(divide_up(bit, layout->bits), FIRST_CLUSTER),
        .end = (uint32_t)MIN((bit + 8 * (uint64_t)SECTOR_SIZE) / layout->bits,
                             fat_cluster_end(layout))};
}

static const uint8_t *sector_of(const uint8_t *bytes, uint32_t sector)
{
    return bytes + (size_t)sector * SECTOR_SIZE;
}

/* Whether a quarter of the sector's entries name no cluster at all. */
static bool is_nonsense(const struct fat_layout *layout, const uint8_t *bytes, uint32_t sector)
{
    struct cluster_range range = clusters_in(layout, sector);
    uint32_t invalid = 0;
    if (is_filled(sector_of(bytes, sector), SECTOR_SIZE, 0))
        return false;
    for (uint32_t cluster = range.first; cluster < range.end; cluster++) {
        uint32_t value = fat_table_decode(bytes, layout->bits, cluster);
        bool is_special = value == CLUSTER_FREE || value == CLUSTER_PENDING || value == CLUSTER_BAD;
        if (!is_special && !fat_is_link(layout, cluster, value))
            invalid++;
    }
    return invalid > 2 && 4 * invalid > range.end - range.first;
}

static bool read_copy(const struct fat_table *table, struct disk *disk, uint32_t index,
                      uint8_t *bytes, enum health *health, struct error *err)
{
    const struct fat_layout *layout = table->layout;
    if (!disk_read(disk, layout->fat_start + (uint64_t)index * layout->fat_sectors, table->sectors,
                   bytes, health, err))
        return false;
    /* A sector that was never written would read as a run of one-cluster files. */
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        if (health[sector] == HEALTH_UNMAPPED || health[sector] == HEALTH_UNWRITTEN)
            health[sector] = HEALTH_MISSING;
    return true;
}

/* A third and a fourth copy only stand in where the second is lost. */
static bool read_second(const struct fat_table *table, struct disk *disk, struct fat_copy *second,
                        struct error *err)
{
    AUTO_FREE uint8_t *bytes = NULL;
    AUTO_FREE enum health *health = NULL;
    for (uint32_t index = 1; index < table->layout->fat_count; index++) {
        if (!bytes) {
            bytes = allocate(table->sectors, SECTOR_SIZE, err);
            health = allocate(table->sectors, 1, err);
        }
        if (!bytes || !health || !read_copy(table, disk, index, bytes, health, err))
            return false;

        for (uint32_t sector = 0; second->bytes && sector < table->sectors; sector++)
            if (health_is_lost(second->health[sector])) {
                memcpy(second->bytes + (size_t)sector * SECTOR_SIZE, sector_of(bytes, sector),
                       SECTOR_SIZE);
                second->health[sector] = health[sector];
            }
        if (!second->bytes) {
            SWAP(second->bytes, bytes);
            SWAP(second->health, health);
        }
    }
    return true;
}

static bool find_joins(const struct fat_table *table, struct fat_copy *copy, struct error *err)
{
    const struct fat_layout *layout = table->layout;
    AUTO_FREE uint64_t *reached =
        allocate(bitmap_words(fat_cluster_end(layout)), sizeof *reached, err);
    copy->joined = allocate(bitmap_words(fat_cluster_end(layout)), sizeof *copy->joined, err);
    copy->garbage = allocate(bitmap_words(table->sectors), sizeof *copy->garbage, err);
    if (!reached || !copy->joined || !copy->garbage)
        return false;

    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(layout); cluster++) {
        uint32_t value = fat_table_decode(copy->bytes, layout->bits, cluster);
        if (!fat_cluster_is_valid(layout, value) ||
            health_is_lost(copy->health[link_first_sector(layout->bits, cluster)]))
            continue;
        bitmap_put(copy->joined, value, bitmap_get(reached, value));
        bitmap_put(reached, value, true);
    }
    return true;
}

/* However fragmented a real chain is, each link leads to an allocated cluster of its own. */
static uint32_t count_stray_links(const struct fat_layout *layout, const struct fat_copy *copy,
                                  uint32_t sector)
{
    struct cluster_range range = clusters_in(layout, sector);
    uint32_t strays = 0;
    for (uint32_t cluster = range.first; cluster < range.end; cluster++) {
        uint32_t value = fat_table_decode(copy->bytes, layout->bits, cluster);
        bool leads_elsewhere = value >= FIRST_CLUSTER && value != cluster + 1 &&
                               value != CLUSTER_BAD && value != CLUSTER_END;
        if (!leads_elsewhere)
            continue;
        if (!fat_is_link(layout, cluster, value) || bitmap_get(copy->joined, value) ||
            fat_table_decode(copy->bytes, layout->bits, value) == CLUSTER_FREE)
            strays++;
    }
    return strays;
}

/* A copy's sector is garbage if it is nonsense, or has far more stray links than the other's. */
static void weed_garbage(const struct fat_layout *layout, struct fat_copy stored[2],
                         uint32_t sector)
{
    uint32_t strays[2];
    for (size_t i = 0; i < 2; i++)
        strays[i] = count_stray_links(layout, &stored[i], sector);
    for (size_t i = 0; i < 2; i++) {
        bool far_worse = strays[i] > MOST_STRAY_LINKS + 2 * strays[1 - i];
        bitmap_put(stored[i].garbage, sector,
                   far_worse || is_nonsense(layout, stored[i].bytes, sector));
    }
}

/* The table starts from the first copy, and takes the second's sector only where that is sounder.
 */
static void choose_sector(struct fat_table *table, uint32_t sector)
{
    struct fat_copy *stored = table->copies->stored;
    bool differ = memcmp(sector_of(stored[0].bytes, sector), sector_of(stored[1].bytes, sector),
                         SECTOR_SIZE) != 0;
    enum health health[2];

    if (differ || is_nonsense(table->layout, table->bytes, sector))
        weed_garbage(table->layout, stored, sector);
    for (size_t i = 0; i < 2; i++)
        health[i] = MAX(stored[i].health[sector],
                        bitmap_get(stored[i].garbage, sector) ? HEALTH_UNREADABLE : HEALTH_GOOD);

    bool one_is_lost = health_is_lost(MAX(health[0], health[1]));
    bool second_is_sounder =
        (one_is_lost || !differ) && health[FAT_SECOND_COPY] < health[FAT_FIRST_COPY];
    size_t chosen = second_is_sounder ? FAT_SECOND_COPY : FAT_FIRST_COPY;
    memcpy(table->bytes + (size_t)sector * SECTOR_SIZE, sector_of(stored[chosen].bytes, sector),
           SECTOR_SIZE);
    table->health[sector] = health[chosen];

    if (one_is_lost)
        table->damaged_sectors++;
    else if (differ)
        table->differing_sectors++;
}

static bool compare_copies(struct fat_table *table, struct error *err)
{
    struct fat_copies *copies = table->copies;
    struct fat_copy *first = &copies->stored[FAT_FIRST_COPY];
    first->bytes = allocate(table->sectors, SECTOR_SIZE, err);
    first->health = allocate(table->sectors, 1, err);
    copies->starts = allocate(bitmap_words(fat_cluster_end(table->layout)), sizeof(uint64_t), err);
    copies->overruled = allocate(bitmap_words(table->sectors), sizeof(uint64_t), err);
    copies->upheld = allocate(bitmap_words(table->sectors), sizeof(uint64_t), err);
    if (!first->bytes || !first->health || !copies->starts || !copies->overruled || !copies->upheld)
        return false;

    memcpy(first->bytes, table->bytes, (size_t)table->sectors * SECTOR_SIZE);
    memcpy(first->health, table->health, table->sectors);
    copies->steps_left = WALKING_BUDGET * (uint64_t)table->layout->clusters;
    if (!find_joins(table, first, err) || !find_joins(table, &copies->stored[FAT_SECOND_COPY], err))
        return false;
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        choose_sector(table, sector);
    return true;
}

/* For one copy, or two with the same bytes. SECOND is the other's health, or NULL. */
static void judge_alone(struct fat_table *table, const enum health *second)
{
    for (uint32_t sector = 0; sector < table->sectors; sector++) {
        enum health own = table->health[sector];
        enum health other = second ? second[sector] : own;
        bool nonsense = is_nonsense(table->layout, table->bytes, sector);
        table->health[sector] = MAX(MIN(own, other), nonsense ? HEALTH_UNREADABLE : HEALTH_GOOD);
        if (nonsense || health_is_lost(MAX(own, other)))
            table->damaged_sectors++;
    }
}

static bool read_copies(struct fat_table *table, struct disk *disk, struct error *err)
{
    const struct fat_layout *layout = table->layout;
    table->copies = allocate(1, sizeof *table->copies, err);
    if (!table->copies ||
        !read_copy(table, disk, layout->active_fat, table->bytes, table->health, err))
        return false;
    struct fat_copy *second = &table->copies->stored[FAT_SECOND_COPY];
    if (!layout->unmirrored && !read_second(table, disk, second, err))
        return false;

    if (second->bytes &&
        memcmp(second->bytes, table->bytes, (size_t)table->sectors * SECTOR_SIZE) != 0)
        return compare_copies(table, err);
    judge_alone(table, second->health);
    copies_close(&table->copies);
    return true;
}

static void count_entries(struct fat_table *table)
{
    for (uint32_t sector = 0; sector < table->sectors; sector++)
        if (health_is_lost(table->health[sector]))
            table->lost_sectors++;
    table->damaged_sectors = MAX(table->damaged_sectors, table->lost_sectors);
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(table->layout); cluster++)
        if (fat_table_get(table, cluster) == CLUSTER_FREE)
            table->free_count++;
}

bool fat_table_load(struct fat_table *table, struct disk *disk, const struct fat_layout *layout,
                    struct error *err)
{
    uint32_t sectors = fat_sectors_needed(layout->bits, layout->clusters);
    *table = (struct fat_table){
        .layout = layout,
        .sectors = sectors,
        .bytes = allocate(sectors, SECTOR_SIZE, err),
        .health = allocate(sectors, 1, err),
    };
    for (size_t set = 0; set < COUNT_OF(table->dirty); set++)
        table->dirty[set].bitmap = allocate(bitmap_words(sectors), sizeof(uint64_t), err);
    if (!table->bytes || !table->health || !table->dirty[DIRTY_IN_OTHERS].bitmap ||
        !table->dirty[DIRTY_IN_SECOND].bitmap)
        return false;

    /* A layout that recovery inferred may have no FAT, and then all of it stays missing. */
    memset(table->health, HEALTH_MISSING, sectors);
    if (layout->fat_count && !read_copies(table, disk, err))
        return false;
    count_entries(table);
    return true;
}
