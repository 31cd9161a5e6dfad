#include "fs/fat/interface.h"

#include "fs/fat/internal.h"

static void close_volume(struct volume *volume)
{
    fat_close(fat_volume_of(volume));
    free(volume);
}

static size_t count_nodes(const struct volume *volume)
{
    return fat_volume_of(volume)->nodes.count;
}

static struct node *node_at(const struct volume *volume, size_t index)
{
    return &fat_volume_of(volume)->nodes.items[index]->common;
}

static struct node *owner_of(const struct volume *volume, uint32_t cluster)
{
    return node_of_fat(fat_owner(fat_volume_of(volume), cluster));
}

static bool is_crossed(const struct volume *volume, uint32_t cluster)
{
    const uint64_t *crossed = fat_volume_of(volume)->crossed;
    return crossed && bitmap_get(crossed, cluster);
}

static uint32_t link_of(const struct volume *volume, uint32_t cluster)
{
    return fat_table_get(&fat_volume_of(volume)->table, cluster);
}

static struct volume_usage usage_of(const struct volume *common)
{
    const struct fat_volume *volume = fat_volume_of(common);
    bool is_being_written = volume->allocator.taken;
    return (struct volume_usage){.free_clusters = is_being_written ? volume->allocator.available
                                                                   : volume->table.free_count,
                                 .lost_clusters = volume->lost_clusters};
}

/* A folder's "." entry names its own cluster, which proves where it was read from. */
static struct volume_tally tally_of(const struct volume *common)
{
    const struct fat_volume *volume = fat_volume_of(common);
    struct volume_tally tally = {.faults = fat_count_faults(volume),
                                 .slots_used = volume->slots_used,
                                 .slots_deleted = volume->slots_deleted};
    vec_each (node, &volume->nodes)
        if ((*node)->folder && (*node)->folder->has_dots)
            tally.proven_folders++;
    return tally;
}

static const char *area_of(const struct volume *volume, uint64_t sector, uint64_t *end)
{
    const struct fat_layout *layout = &fat_volume_of(volume)->layout;
    const struct {
        const char *name;
        uint64_t end;
    } areas[] = {{.name = "boot sector", .end = layout->start + 1},
                 {.name = "reserved sectors", .end = layout->fat_start},
                 {.name = "FAT", .end = layout->root_start},
                 {.name = "root folder", .end = layout->data_start}};
    for (size_t i = 0; i < COUNT_OF(areas); i++)
        if (sector < areas[i].end) {
            *end = areas[i].end;
            return areas[i].name;
        }
    return NULL;
}

static bool audit(const struct volume *volume, struct findings *findings, struct error *err)
{
    return fat_audit(fat_volume_of(volume), findings, err);
}

static void mark_uses(const struct volume *volume, struct use_map map)
{
    fat_mark_uses(fat_volume_of(volume), map);
}

static struct file_entry entry_of(const struct node *node)
{
    return fat_entry_for_readers(&fat_node_of(node)->entry);
}

static uint64_t size_of(const struct node *node)
{
    return fat_node_of(node)->entry.size;
}

static struct folder_summary summarise(const struct node *node)
{
    const struct fat_node *folder = fat_node_of(node);
    uint64_t sectors = fat_folder_sectors(fat_volume_of(node->volume), folder);

    /* The end mark is the first byte of the slot after the last. */
    return (struct folder_summary){.children = folder->folder->children,
                                   .subfolders = folder->folder->subfolders,
                                   .bytes = sectors * SECTOR_SIZE,
                                   .bytes_used = folder->folder->slots.count * SLOT_SIZE + 1};
}

static struct node *next_child(const struct node *folder, size_t *slot)
{
    return node_of_fat(fat_next_child(fat_node_of(folder), slot));
}

static struct node *match(const struct node *folder, const char *name)
{
    return node_of_fat(
        fat_find_collision(fat_volume_of(folder->volume), fat_node_of(folder), name));
}

static void add_short_name(const struct node *node, struct text *name)
{
    short_name_text(&fat_volume_of(node->volume)->charset, fat_node_of(node)->entry.name, 0, name);
}

/* SSM's look-ups are case-sensitive. */
static bool accepts_name(const struct node *node, const char *name)
{
    AUTO_FREE struct text short_name = {0};
    if (node->volume->options.names != NAMES_SSM || equal(node->name, name))
        return true;

    /* A name that differs only in case is no alias, or a rename to it would do nothing. */
    add_short_name(node, &short_name);
    return equal(text_string(&short_name), name) &&
           charset_compare(&fat_volume_of(node->volume)->charset, node->name, name) != 0;
}

const struct volume_ops fat_volume_ops = {
    .close = close_volume,
    .node_count = count_nodes,
    .node = node_at,
    .owner = owner_of,
    .is_crossed = is_crossed,
    .link = link_of,
    .usage = usage_of,
    .tally = tally_of,
    .area = area_of,
    .audit = audit,
    .entry = entry_of,
    .size = size_of,
    .summarise = summarise,
    .next_child = next_child,
    .match = match,
    .accepts_name = accepts_name,
    .add_short_name = add_short_name,
    .list_departures = fat_list_departures,
    .find_traces = fat_find_traces,
    .mark_uses = mark_uses,
};

/* A FAT boot sector has no signature that every formatter writes. */
static bool claims_boot_sector(const uint8_t *sector)
{
    (void)sector;
    return true;
}

static bool read_layout(struct disk *disk, uint64_t start, const uint8_t *sector,
                        struct volume_layout *layout, struct error *err)
{
    struct fat_layout own;
    (void)disk;
    if (!fat_boot_sector_decode(sector, start, &own, err))
        return fail_within(err, "sector %" PRIu64 " starts no FAT volume", start);
    *layout = fat_layout_for_readers(&own);
    return true;
}

static bool open_volume(struct volume **volume, struct disk *disk,
                        const struct volume_layout *layout, struct volume_options options,
                        struct error *err)
{
    struct fat_layout own = fat_layout_of(layout);
    struct fat_volume *opened = allocate(1, sizeof *opened, err);
    if (!opened)
        return false;
    *volume = &opened->common;
    return fat_open(opened, disk, &own, options, err);
}

const struct file_system fat_file_system = {
    .claims_boot_sector = claims_boot_sector,
    .read_layout = read_layout,
    .open = open_volume,
    .backup_text = "FAT32's backup boot sector",
    .inference_text = "the positions of its FATs and folders",
    .suits_partition_type = fat_suits_partition_type,
    .last_use = fat_last_use,
    .infer_layout = fat_infer_layout,
    .infer_earlier_layout = fat_infer_earlier_layout,
    .folder_trait = fat_folder_trait,
    .read_loose_entries = fat_read_loose_entries,
};
