#include "fs/fat/format.h"

#include "base/bounds.h"
#include "fs/fat/table.h"

enum {
    NAND_ROOT_ENTRIES = 256,
    USUAL_ROOT_ENTRIES = 512,
    FAT32_RESERVED = 32,
    LARGEST_CLUSTER = 64 /* sectors */
};

/* The types that an MBR gives a partition. */
enum {
    TYPE_FAT12 = 0x01,
    TYPE_SMALL_FAT16 = 0x04,
    TYPE_FAT16 = 0x06,
    TYPE_FAT32 = 0x0B,
    TYPE_FAT32_LBA = 0x0C,
    TYPE_FAT16_LBA = 0x0E
};

enum { MOST_HEADS = 255, MOST_TRACK_SECTORS = 63 };

/* Systems disagree about the FAT type within a few clusters of each limit, so we stay clear. */
enum { BORDER = 16 };

static struct fat_layout common_fields(struct chs chs)
{
    return (struct fat_layout){.reserved_sectors = 1,
                               .fat_count = 2,
                               .sector_size = SECTOR_SIZE,
                               .media = MEDIA_FIXED,
                               .heads = chs.heads,
                               .track_sectors = chs.sectors};
}

/* Moves the volume's start so that its data begins at the first multiple of ALIGNMENT that leaves
 * GAP sectors before the boot sector. */
static bool place(struct fat_layout *layout, uint64_t sectors, uint32_t gap, uint32_t alignment,
                  struct error *err)
{
    uint64_t system = layout->reserved_sectors + 2 * (uint64_t)layout->fat_sectors +
                      layout->root_entries / SECTOR_SLOTS;
    layout->start = divide_up(gap + system, alignment) * alignment - system;
    layout->hidden_sectors = (uint32_t)layout->start;
    layout->sectors = sectors - MIN(sectors, layout->start);
    return fat_layout_derive(layout, err);
}

bool fat_layout_for_nand(uint64_t sectors, uint32_t block_sectors, struct chs chs,
                         struct fat_layout *layout, struct error *err)
{
    *layout = common_fields(chs);
    layout->root_entries = NAND_ROOT_ENTRIES;
    layout->cluster_sectors = block_sectors;
    while (sectors / layout->cluster_sectors > MOST_FAT16_CLUSTERS)
        layout->cluster_sectors *= 2;
    uint64_t clusters = sectors / layout->cluster_sectors;
    layout->bits = clusters <= MOST_FAT12_CLUSTERS ? 12 : 16;
    layout->fat_sectors = fat_sectors_needed(layout->bits, clusters);
    return place(layout, sectors, layout->cluster_sectors, layout->cluster_sectors, err);
}

struct cluster_limits fat_cluster_limits(unsigned bits)
{
    if (bits == 12)
        return (struct cluster_limits){.least = 1, .most = MOST_FAT12_CLUSTERS - BORDER};
    if (bits == 16)
        return (struct cluster_limits){.least = MOST_FAT12_CLUSTERS + BORDER,
                                       .most = MOST_FAT16_CLUSTERS - BORDER};
    return (struct cluster_limits){.least = MOST_FAT16_CLUSTERS + BORDER, .most = MAX_CLUSTERS};
}

static void set_fat32_fields(struct fat_layout *layout)
{
    layout->root_entries = 0;
    layout->reserved_sectors = FAT32_RESERVED;
    layout->root_cluster = FIRST_CLUSTER;
    layout->info_sector = 1;
    layout->backup_sector = USUAL_BACKUP_SECTOR;
}

/* Whether the card gets a count of clusters that suits this type of FAT. */
static bool try_type(struct fat_layout *layout, uint64_t sectors, uint32_t alignment, unsigned bits,
                     uint32_t cluster_sectors, struct error *err)
{
    uint64_t least = fat_cluster_limits(bits).least;
    uint64_t most = fat_cluster_limits(bits).most;

    layout->bits = bits;
    layout->cluster_sectors = cluster_sectors;
    layout->fat_sectors = fat_sectors_needed(bits, MIN(sectors / cluster_sectors, most));
    layout->root_entries = USUAL_ROOT_ENTRIES;
    if (bits == 32)
        set_fat32_fields(layout);
    if (!place(layout, sectors, layout->track_sectors, MAX(alignment, cluster_sectors), err))
        return false;

    /* A card of just 2 GB gives up its last clusters sooner than take 64 KB ones. */
    if (bits == 16 && cluster_sectors == LARGEST_CLUSTER && layout->clusters_claimed > most) {
        layout->sectors -= (layout->clusters_claimed - most) * cluster_sectors;
        return fat_layout_derive(layout, err);
    }
    return layout->clusters_claimed >= least && layout->clusters_claimed <= most;
}

bool fat_layout_for_controller(uint64_t sectors, uint32_t alignment, struct chs chs,
                               struct fat_layout *layout, struct error *err)
{
    *layout = common_fields(chs);
    if (sectors > 2 * GIB / SECTOR_SIZE) {
        for (uint32_t cluster = LARGEST_CLUSTER; cluster; cluster /= 2)
            if (try_type(layout, sectors, alignment, 32, cluster, err))
                return true;
    } else {
        /* From 4 KB up until the count fits, then down for the smallest cards. */
        static const uint32_t clusters[] = {8, 16, 32, 64, 4, 2, 1};
        for (size_t i = 0; i < COUNT_OF(clusters); i++)
            if (try_type(layout, sectors, alignment, 16, clusters[i], err))
                return true;
        if (try_type(layout, sectors, alignment, 12, 2, err))
            return true;
    }
    return fail(err, EINVAL, "no FAT volume fits a card of %s",
                size_text(sectors * SECTOR_SIZE).text);
}

uint32_t fat_data_alignment(uint32_t alignment)
{
    enum { LARGEST = 32768 };
    if (alignment <= LARGEST)
        return alignment;

    uint32_t divisor = LARGEST;
    while (alignment % divisor)
        divisor /= 2;
    return divisor;
}

/* The layout of just so many clusters, without the members that fat_layout_derive sets. */
static struct fat_layout lay_out(const struct fat_plan *plan, uint64_t clusters)
{
    struct fat_layout layout = common_fields(plan->chs);
    layout.start = plan->start;
    layout.hidden_sectors = (uint32_t)plan->start;
    layout.bits = plan->bits;
    layout.cluster_sectors = plan->cluster_sectors;
    layout.fat_sectors = fat_sectors_needed(plan->bits, clusters);
    layout.root_entries = plan->root_entries;
    layout.media = plan->media;
    layout.has_boot_code = true;
    if (plan->bits == 32)
        set_fat32_fields(&layout);

    uint32_t alignment = fat_data_alignment(plan->alignment);
    uint64_t tables_end = layout.start + layout.reserved_sectors +
                          2 * (uint64_t)layout.fat_sectors + layout.root_entries / SECTOR_SLOTS;
    uint64_t data_start = divide_up(tables_end, alignment) * alignment;
    layout.reserved_sectors += (uint32_t)(data_start - tables_end);
    layout.sectors = data_start + clusters * plan->cluster_sectors - layout.start;
    return layout;
}

uint64_t fat_plan_end(const struct fat_plan *plan, uint64_t clusters)
{
    return plan->start + lay_out(plan, clusters).sectors;
}

uint64_t fat_plan_clusters(const struct fat_plan *plan, uint64_t end)
{
    uint64_t fits = 0;
    for (uint64_t too_many = end / plan->cluster_sectors + 1; too_many - fits > 1;) {
        uint64_t middle = fits + (too_many - fits) / 2;
        if (fat_plan_end(plan, middle) <= end)
            fits = middle;
        else
            too_many = middle;
    }
    return fits;
}

bool fat_layout_for_plan(const struct fat_plan *plan, uint64_t end, struct fat_layout *layout)
{
    struct cluster_limits limits = fat_cluster_limits(plan->bits);
    end = MIN(end, plan->start + UINT32_MAX);
    uint64_t clusters = fat_plan_clusters(plan, end);
    if (clusters < limits.least || clusters > limits.most + limits.most / FAT_EXCESS_DIVISOR)
        return false;

    /* The volume takes what is left over too, unless that would count as a further cluster. */
    *layout = lay_out(plan, MIN(clusters, limits.most));
    if (end - plan->start - layout->sectors < plan->cluster_sectors)
        layout->sectors = end - plan->start;

    struct error ignored;
    return fat_layout_derive(layout, &ignored);
}

unsigned fat_bits_of_partition_type(uint8_t type)
{
    if (type == TYPE_FAT12)
        return 12;
    if (type == TYPE_SMALL_FAT16 || type == TYPE_FAT16 || type == TYPE_FAT16_LBA)
        return 16;
    return type == TYPE_FAT32 || type == TYPE_FAT32_LBA ? 32 : 0;
}

static uint8_t partition_type(const struct fat_layout *layout)
{
    if (layout->bits == 12)
        return TYPE_FAT12;
    if (layout->bits == 16)
        return layout->sectors <= UINT16_MAX ? TYPE_SMALL_FAT16 : TYPE_FAT16;
    return TYPE_FAT32_LBA;
}

void fat_layout_make_mbr(const struct fat_layout *layout, uint8_t *sector)
{
    struct partition partition = {.type = partition_type(layout),
                                  .active = true,
                                  .start = layout->start,
                                  .sectors = layout->sectors};
    struct chs chs = {.heads = layout->heads, .sectors = layout->track_sectors};
    if (!chs.heads || chs.heads > MOST_HEADS || !chs.sectors || chs.sectors > MOST_TRACK_SECTORS)
        chs = (struct chs){.heads = MOST_HEADS, .sectors = MOST_TRACK_SECTORS};
    mbr_make(&partition, chs, sector);
}

bool fat_write_boot_sectors(struct disk *disk, const struct fat_layout *layout,
                            uint32_t free_clusters, struct error *err)
{
    uint8_t boot[SECTOR_SIZE], info[SECTOR_SIZE];
    fat_boot_sector_encode(layout, boot);
    info_sector_encode(free_clusters, info);
    const uint64_t starts[] = {layout->start, layout->start + layout->backup_sector};
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (!disk_write(disk, starts[i], 1, boot, err) ||
            (layout->info_sector &&
             !disk_write(disk, starts[i] + layout->info_sector, 1, info, err)))
            return false;
    return true;
}

static bool write_label(struct disk *disk, const struct fat_layout *layout, fat_stamp stamp,
                        struct error *err)
{
    uint8_t sector[SECTOR_SIZE] = {0};
    struct fat_entry entry = {.attributes = ATTRIBUTE_LABEL, .modified = stamp};
    memcpy(entry.name, layout->label, SHORT_NAME_SIZE);
    if (entry.name[0] == SLOT_DELETED)
        entry.name[0] = SLOT_STANDS_FOR_E5;
    fat_entry_encode(&entry, sector);
    return disk_write(disk, layout->root_start, 1, sector, err);
}

bool fat_format(struct disk *disk, const struct fat_layout *layout, fat_stamp stamp,
                struct error *err)
{
    uint8_t table[SECTOR_SIZE] = {0};
    bool root_has_cluster = layout->bits == 32;

    /* The two entries before the first cluster's hold the media byte and an end mark. */
    fat_table_encode(table, layout->bits, 0, (CLUSTER_END & ~0xFFU) | layout->media);
    fat_table_encode(table, layout->bits, 1, CLUSTER_END);
    fat_table_encode(table, layout->bits, FIRST_CLUSTER,
                     root_has_cluster ? CLUSTER_END : CLUSTER_FREE);
    for (uint64_t copy = 0; copy < layout->fat_count; copy++)
        if (!disk_write(disk, layout->fat_start + copy * layout->fat_sectors, 1, table, err))
            return false;

    uint32_t free_clusters = root_has_cluster ? layout->clusters - 1 : layout->clusters;
    return fat_write_boot_sectors(disk, layout, free_clusters, err) &&
           (!layout->label[0] || write_label(disk, layout, stamp, err));
}
