/* exFAT as a file system behind volume/. It is only ever read. */
#include "fs/exfat/internal.h"

static void close_volume(struct volume *common)
{
    struct exfat_volume *volume = exfat_volume_of(common);
    exfat_free_tree(volume);
    charset_close(&volume->charset);
    free(volume->capitals);
    free(volume->allocated);
    free(volume->owned.items);
    free(volume->crossed.items);
    free(volume->unowned.items);
    free(common->label);
    free(volume);
}

static size_t count_nodes(const struct volume *volume)
{
    return exfat_volume_of(volume)->nodes.count;
}

static struct node *node_at(const struct volume *volume, size_t index)
{
    return &exfat_volume_of(volume)->nodes.items[index]->common;
}

static struct volume_usage usage_of(const struct volume *volume)
{
    return exfat_volume_of(volume)->usage;
}

/* The up-case table's checksum proves its place, as an entry's proves that of its folder. */
static struct volume_tally tally_of(const struct volume *common)
{
    const struct exfat_volume *volume = exfat_volume_of(common);
    struct volume_tally tally = volume->tally;
    tally.faults = exfat_count_faults(volume);
    tally.proven_folders += volume->capitals != NULL;
    return tally;
}

static const char *area_of(const struct volume *volume, uint64_t sector, uint64_t *end)
{
    const struct exfat_layout *layout = &exfat_volume_of(volume)->layout;
    const struct {
        const char *name;
        uint64_t end;
    } areas[] = {
        {.name = "boot region", .end = layout->start + layout->region_sectors},
        {.name = "backup boot region", .end = layout->start + 2 * (uint64_t)layout->region_sectors},
        {.name = "reserved sectors", .end = layout->fat_start},
        {.name = "FAT", .end = layout->fat_start + layout->fat_count * layout->fat_sectors},
        {.name = "reserved sectors", .end = layout->grid.data_start}};
    for (size_t i = 0; i < COUNT_OF(areas); i++)
        if (sector < areas[i].end) {
            *end = areas[i].end;
            return areas[i].name;
        }
    return NULL;
}

static struct file_entry entry_of(const struct node *node)
{
    return exfat_node_of(node)->entry;
}

static uint64_t size_of(const struct node *node)
{
    return exfat_node_of(node)->entry.size;
}

static struct folder_summary summarise(const struct node *node)
{
    const struct exfat_node *folder = exfat_node_of(node);
    uint64_t bytes = runs_length(&node->chain) * grid_cluster_bytes(node->volume->layout.grid);

    /* The end mark is the first byte of the slot after the last. */
    return (struct folder_summary){.children = (uint32_t)folder->children.count,
                                   .subfolders = folder->subfolders,
                                   .bytes = bytes,
                                   .bytes_used = (uint64_t)folder->slots_used * SLOT_SIZE + 1};
}

static struct node *next_child(const struct node *folder, size_t *slot)
{
    const node_list *children = &exfat_node_of(folder)->children;
    size_t index = partition_point(i, children->count, children->items[i]->slot < *slot);
    if (index == children->count)
        return NULL;
    *slot = (size_t)children->items[index]->slot + 1;
    return children->items[index];
}

static const struct volume_ops volume_ops = {
    .close = close_volume,
    .node_count = count_nodes,
    .node = node_at,
    .owner = exfat_owner,
    .is_crossed = exfat_is_crossed,
    .link = exfat_link,
    .usage = usage_of,
    .tally = tally_of,
    .area = area_of,
    .audit = exfat_audit,
    .entry = entry_of,
    .size = size_of,
    .summarise = summarise,
    .next_child = next_child,
    .match = exfat_match,
    .find_traces = exfat_find_traces,
};

/* With no checksum to vouch for the layout, the root could be in its place and all else not. */
static void doubt_unproven_layout(struct exfat_volume *volume)
{
    if (volume->layout.regions == REGIONS_BOTH_BAD && !volume->capitals)
        vec_each (node, &volume->nodes)
            (*node)->common.damage.doubtful = true;
}

static bool open_volume(struct volume **volume, struct disk *disk,
                        const struct volume_layout *layout, struct volume_options options,
                        struct error *err)
{
    struct exfat_volume *opened = allocate(1, sizeof *opened, err);
    if (!opened)
        return false;
    opened->common =
        (struct volume){.ops = &volume_ops, .disk = disk, .layout = *layout, .options = options};
    opened->layout = exfat_layout_of(layout);
    *volume = &opened->common;

    AUTO(exfat_table_close) struct exfat_table table = {.disk = disk, .layout = &opened->layout};
    if (!charset_open(&opened->charset, options.codepage, err) ||
        !exfat_load_tree(opened, &table, err) || !exfat_account_clusters(opened, &table, err))
        return false;
    doubt_unproven_layout(opened);
    return true;
}

static bool last_use(struct disk *disk, const struct volume_layout *layout, uint64_t *used_at,
                     struct error *err)
{
    enum { SECTORS_READ = 4 };
    uint8_t slots[SECTORS_READ * SECTOR_SIZE];
    enum health health[SECTORS_READ];
    uint64_t root = grid_sector(layout->grid, exfat_layout_of(layout).root_cluster);
    if (!disk_read(disk, root, SECTORS_READ, slots, health, err))
        return false;

    struct exfat_set set = {0};
    struct exfat_file file;
    for (const uint8_t *slot = slots; slot < slots + sizeof slots && *slot; slot += SLOT_SIZE)
        if (exfat_set_feed(&set, slot) && exfat_set_decode(&set, &file) && file.has_right_checksum)
            *used_at = MAX(*used_at, file_entry_newest(&file.entry) + 1);
    return true;
}

static bool suits_partition_type(const struct volume_layout *layout, uint8_t type)
{
    (void)layout;
    return type == EXFAT_PARTITION_TYPE;
}

/* Nothing marks the first cluster of a folder, so any that holds entries may be one. */
static enum trait folder_trait(const uint8_t *sector, uint64_t card_bytes)
{
    (void)card_bytes;
    return exfat_sector_has_entries(sector) ? TRAIT_FOLDER_START : 0;
}

const struct file_system exfat_file_system = {
    .claims_boot_sector = exfat_claims_boot_sector,
    .read_layout = exfat_read_layout,
    .open = open_volume,
    .backup_text = "exFAT's backup boot region",
    .inference_text = "its folders and the files that they point at",
    .has_chainless_files = true,
    .suits_partition_type = suits_partition_type,
    .last_use = last_use,
    .infer_layout = exfat_infer_layout,
    .infer_earlier_layout = exfat_infer_earlier_layout,
    .folder_trait = folder_trait,
};
