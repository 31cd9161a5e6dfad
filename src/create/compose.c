#include "create/compose.h"

#include "fs/fat/write.h"

static uint64_t end_of(const struct composition *composition, const struct placed_file *file)
{
    return file->sector +
           (uint64_t)fat_clusters_for(&composition->layout, (uint32_t)file->item->size) *
               composition->layout.cluster_sectors;
}

/* The index of the first file that ends after SECTOR. */
static size_t first_file_reaching(const struct composition *composition, uint64_t sector)
{
    return partition_point(i, composition->placed.count,
                           end_of(composition, &composition->placed.items[i]) <= sector);
}

static bool read_file(const struct composition *composition, const struct placed_file *file,
                      uint64_t sector, size_t size, uint8_t *data, struct error *err)
{
    uint64_t offset = (sector - file->sector) * SECTOR_SIZE;
    size_t held = offset < file->item->size ? MIN(size, file->item->size - offset) : 0;
    memset(data + held, 0, size - held);
    return !held || payload_read(composition->payload, file->item, offset, data, held, err);
}

static bool read_files(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct composition *composition = (struct composition *)disk;
    const struct fat_layout *layout = &composition->layout;

    /* The volume is zeros up to the end of its root folder, which on FAT32 is a cluster. */
    uint64_t zeros_end = layout->data_start + (layout->bits == 32 ? layout->cluster_sectors : 0);
    memset(health, HEALTH_GOOD, count);

    /* Each turn fills one stretch of the same kind, which ends at `stop`. */
    for (uint64_t sector = first, end = first + count, stop; sector < end; sector = stop) {
        size_t index = first_file_reaching(composition, sector);
        const struct placed_file *file =
            index < composition->placed.count ? &composition->placed.items[index] : NULL;
        uint8_t *at = data + (sector - first) * SECTOR_SIZE;
        if (file && file->sector <= sector) {
            stop = MIN(end, end_of(composition, file));
            if (!read_file(composition, file, sector, (stop - sector) * SECTOR_SIZE, at, err))
                return false;
            continue;
        }

        bool is_zeros = sector >= layout->start && sector < zeros_end;
        stop = file ? MIN(end, file->sector) : end;
        if (sector < zeros_end)
            stop = MIN(end, sector < layout->start ? layout->start : zeros_end);
        memset(at, is_zeros ? 0 : composition->blank, (stop - sector) * SECTOR_SIZE);
    }
    return true;
}

static bool add_entry(struct fat_volume *volume, const struct item *item, struct fat_node **nodes,
                      struct error *err)
{
    uint8_t attributes = item->kind == MEMBER_FOLDER ? ATTRIBUTE_FOLDER : ATTRIBUTE_ARCHIVE;
    nodes[item->order + 1] =
        fat_create(volume, nodes[item->parent], item->name,
                   attributes | (item->read_only ? ATTRIBUTE_READ_ONLY : 0), item->modified, err);
    return nodes[item->order + 1] || fail_within(err, "%s", item->path);
}

/* NODES is numbered like an item's parent, with the root first. A name with a tilde is added as
 * soon as its folder exists, or some long name could take it as its alias. */
static bool add_entries(struct fat_volume *volume, const struct payload *payload,
                        struct fat_node **nodes, struct error *err)
{
    const struct item *items = payload->items.items;
    size_t count = payload->items.count;
    for (size_t folder = 0; folder <= count; folder++) {
        if (folder && !nodes[folder] && !add_entry(volume, &items[folder - 1], nodes, err))
            return false;
        if (volume->common.options.names != NAMES_VFAT || !nodes[folder] || !nodes[folder]->folder)
            continue;
        for (size_t i = folder; i < count && items[i].parent >= folder; i++)
            if (items[i].parent == folder && strchr(items[i].name, '~') &&
                !add_entry(volume, &items[i], nodes, err))
                return false;
    }
    return true;
}

static bool place_files(struct composition *composition, struct fat_volume *volume,
                        struct fat_node **nodes, struct error *err)
{
    vec_each (item, &composition->payload->items) {
        struct fat_node *node = nodes[item->order + 1];
        if (!item->size)
            continue;
        if (!fat_reserve(volume, node, (uint32_t)item->size, err) || !fat_commit(volume, node, err))
            return fail_within(err, "%s", item->path);
        struct placed_file placed = {
            .sector = fat_cluster_sector(&volume->layout, node->entry.cluster), .item = item};
        if (!vec_push(&composition->placed, err, placed))
            return false;
    }

    composition->used = volume->layout.data_start;
    vec_each (node, &volume->nodes)
        vec_each (run, &(*node)->common.chain)
            composition->used = MAX(composition->used,
                                    fat_cluster_sector(&volume->layout, run->start + run->count));
    return true;
}

/* A read-only zone is there to protect what is put on the card now, so only hidden ones are
 * avoided. */
static struct protection_zones hidden_zones(const struct protection_zones *zones)
{
    struct protection_zones hidden = {0};
    for (size_t i = 0; i < zones->count; i++)
        if (zones->items[i].protection == PROTECTION_HIDDEN)
            hidden.items[hidden.count++] = zones->items[i];
    return hidden;
}

/* Other file systems are known by signatures in a card's first megabyte. So that is needed up to
 * the volume, and within it too, except on NAND and in a standard format. */
static bool list_needed(struct composition *composition, const struct design *design,
                        struct error *err)
{
    run_list *needed = &composition->needed;
    uint64_t start = design->layout.start;
    uint64_t megabyte = MIB / SECTOR_SIZE;
    uint64_t end = composition->used;
    if (!design->is_standard && !composition->blank)
        end = MAX(end, MIN(megabyte, start + design->layout.sectors));

    if (start && !runs_append(needed, 0, MIN(start, megabyte), err))
        return false;
    return runs_append(needed, start, end - start, err) &&
           (design->table != TABLE_GPT ||
            runs_append(needed, design->sectors - GPT_COPY_SECTORS, GPT_COPY_SECTORS, err));
}

/* Opening a volume takes time and memory for each of its clusters, so a large one is opened only as
 * far as the payload will reach. How far that is round hidden zones is not known beforehand. */
static struct fat_layout part_to_fill(const struct design *design,
                                      const struct protection_zones *hidden)
{
    struct fat_layout part = design->layout;
    if (part.bits == 32 && !hidden->count)
        part.clusters = (uint32_t)MIN(part.clusters, design->needed_clusters + 1);
    return part;
}

/* FAT32's count of free clusters must include those beyond that part. */
static bool correct_free_count(struct composition *composition, const struct fat_volume *volume,
                               struct error *err)
{
    const struct fat_layout *whole = &composition->layout;
    uint8_t sector[SECTOR_SIZE];
    info_sector_encode(volume->table.free_count + (whole->clusters - volume->layout.clusters),
                       sector);
    return !whole->info_sector || disk_write(&composition->overlay.disk,
                                             whole->start + whole->info_sector, 1, sector, err);
}

bool compose(struct composition *composition, const struct recipe *recipe,
             const struct payload *payload, const struct design *design, struct error *err)
{
    static const struct disk_ops ops = {.read = read_files};
    AUTO(fat_close) struct fat_volume volume = {0};
    struct protection_zones zones = hidden_zones(&recipe->identity.zones);
    struct volume_options options = recipe->fat;
    const struct fat_layout *layout = &design->layout;
    struct disk *disk = &composition->overlay.disk;

    struct fat_layout part = part_to_fill(design, &zones);
    bool is_nand = recipe->profile.geometry && design->sectors <= recipe->profile.sectors;
    options.zones = &zones;
    *composition = (struct composition){.files = {.ops = &ops, .sectors = design->sectors},
                                        .layout = *layout,
                                        .payload = payload,
                                        .blank = is_nand ? 0xFF : 0x00};

    AUTO_FREE struct fat_node **nodes =
        allocate(payload->items.count + 1, sizeof(struct fat_node *), err);
    if (!nodes || !overlay_open(&composition->overlay, &composition->files, design->sectors, err) ||
        !design_write_table(design, disk, err) ||
        !fat_format(disk, layout, dos_time_pack(options.zone, payload->now), err) ||
        !fat_open(&volume, disk, &part, options, err) || !fat_begin_writing(&volume, err))
        return false;

    nodes[0] = volume.root;
    return add_entries(&volume, payload, nodes, err) &&
           place_files(composition, &volume, nodes, err) &&
           correct_free_count(composition, &volume, err) && list_needed(composition, design, err);
}

void composition_close(struct composition *composition)
{
    overlay_close(&composition->overlay);
    free(composition->placed.items);
    free(composition->needed.items);
}
