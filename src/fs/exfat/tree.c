/* Reading every folder of a volume, breadth first, and following every chain. */
#include "base/bounds.h"
#include "fs/exfat/internal.h"
#include "fs/exfat/slots.h"

enum { BITMAP_FLAGS = 1, UPCASE_CHECKSUM = 4 }; /* offsets in their slots */

struct loader {
    struct exfat_volume *volume;
    struct exfat_table *table;
    uint64_t *in_folder;    /* by cluster. No two folders share one, which makes the walk end */
    uint64_t clusters_left; /* that nodes may still claim */

    /* The folder that is being read. */
    struct exfat_node *folder;
    struct exfat_slots slots;
    struct exfat_set set;
    uint64_t set_inode;     /* from the place of the set's first slot */
    enum health set_health; /* the worst among its slots */
    bool has_ended, has_gap;
};

typedef bool set_handler(struct loader *loader, struct error *err);

/* It takes over NAME, which may be the NULL of a call that failed. */
static struct exfat_node *add_node(struct loader *loader, char *name, struct error *err)
{
    struct exfat_volume *volume = loader->volume;
    AUTO_FREE char *owned = name;
    if (volume->nodes.count == MAX_ENTRIES) {
        error_set(err, ENOSPC, "the volume has more than the limit of %d entries", MAX_ENTRIES);
        return NULL;
    }
    if (!name || !vec_reserve(&volume->nodes, volume->nodes.count + 1, err))
        return NULL;
    struct exfat_node *node = allocate(1, sizeof *node, err);
    if (!node)
        return NULL;

    node->common = (struct node){.volume = &volume->common,
                                 .parent = loader->folder ? &loader->folder->common : NULL,
                                 .name = owned,
                                 .inode = loader->set_inode,
                                 .number = volume->nodes.count + 1,
                                 .index = (uint32_t)volume->nodes.count,
                                 .slot = (uint32_t)(loader->slots.count - loader->set.count),
                                 .damage.entry_health = loader->set_health};
    owned = NULL;
    volume->nodes.items[volume->nodes.count++] = node;
    return node;
}

static void keep_from_other_folders(struct loader *loader, struct node *folder)
{
    vec_each (run, &folder->chain)
        for (uint64_t i = 0; i < run->count; i++) {
            if (bitmap_get(loader->in_folder, run->start + i)) {
                runs_cut(&folder->chain, run->index + i);
                folder->damage.fault = CHAIN_CROSSED;
                return;
            }
            bitmap_put(loader->in_folder, run->start + i, true);
        }
}

static bool follow_chain(struct loader *loader, struct exfat_node *node, struct error *err)
{
    struct node *common = &node->common;
    struct exfat_allocation allocation = node->allocation;
    if (common->is_folder)
        allocation.bytes = MIN(allocation.bytes, EXFAT_LARGEST_FOLDER);
    if (!exfat_table_follow(loader->table, allocation, &common->chain, &common->damage, err))
        return false;

    if (common->is_folder)
        keep_from_other_folders(loader, common);

    /* Cross-linked files could otherwise add up to the square of the volume. */
    if (runs_length(&common->chain) > loader->clusters_left) {
        runs_cut(&common->chain, loader->clusters_left);
        common->damage.fault = CHAIN_CROSSED;
    }
    loader->clusters_left -= runs_length(&common->chain);
    return true;
}

/* For clusters that belong to no file: those of a table, or of a vendor's entry. */
static struct exfat_node *add_unlisted(struct loader *loader, char *name, const uint8_t *slot,
                                       struct error *err)
{
    struct exfat_node *node = add_node(loader, name, err);
    if (!node)
        return NULL;

    struct grid grid = loader->volume->layout.grid;
    node->common.unlisted = true;
    node->allocation = exfat_slot_allocation(slot);
    node->entry = (struct file_entry){
        .size = MIN(node->allocation.bytes, (uint64_t)grid.clusters * grid_cluster_bytes(grid)),
        .cluster = node->allocation.cluster};
    return follow_chain(loader, node, err) ? node : NULL;
}

/* Formatters put each table in one run, so that is where it is looked for if its chain is lost. */
static struct exfat_node *add_table(struct loader *loader, const char *name, struct error *err)
{
    struct exfat_node *node =
        add_unlisted(loader, copy_string(name, err), loader->set.slots[0], err);
    if (!node)
        return NULL;

    node->common.is_structure = true;
    if (!chain_is_incomplete(node->common.damage.fault))
        return node;

    enum chain_fault fault = node->common.damage.fault;
    runs_cut(&node->common.chain, 0);
    node->allocation.is_contiguous = true;
    if (!follow_chain(loader, node, err))
        return NULL;
    node->common.damage.fault = fault;
    return node;
}

static bool take_volume_entry(struct loader *loader, struct error *err)
{
    struct exfat_volume *volume = loader->volume;
    const uint8_t *slot = loader->set.slots[0];
    if (slot[0] == TYPE_LABEL && !volume->common.label) {
        struct text label = {0};
        exfat_add_label(slot, &label);
        volume->common.label = text_take(&label, err);
        return volume->common.label;
    }
    if (slot[0] == TYPE_UPCASE && !volume->upcase_node) {
        volume->upcase_checksum = get_le32(slot + UPCASE_CHECKSUM);
        volume->upcase_node = add_table(loader, "(up-case table)", err);
        return volume->upcase_node;
    }
    if (slot[0] != TYPE_BITMAP)
        return true;

    struct exfat_node *bitmap = add_table(loader, "(allocation bitmap)", err);
    if (!volume->bitmap_node || (slot[BITMAP_FLAGS] & 1) == volume->layout.active_fat)
        volume->bitmap_node = bitmap;
    return bitmap;
}

/* OWNER is the name of the file whose set this is, or of nothing. */
static bool add_vendors_clusters(struct loader *loader, const char *owner, struct error *err)
{
    for (unsigned index = 0; index < loader->set.count; index++) {
        const uint8_t *slot = loader->set.slots[index];
        struct exfat_allocation allocation = exfat_slot_allocation(slot);
        if (!(slot[0] & TYPE_BIT_BENIGN) || !allocation.cluster || !allocation.bytes)
            continue;

        char *name = format_string(err, "%s.vendor-%u", owner, allocation.cluster);
        if (!add_unlisted(loader, name, slot, err))
            return false;
    }
    return true;
}

static bool add_file(struct loader *loader, const struct exfat_file *file, struct error *err)
{
    struct exfat_node *folder = loader->folder;
    struct text name = {0};
    exfat_add_name(file, &name);
    struct exfat_node *node = add_node(loader, text_take(&name, err), err);
    if (!node)
        return false;

    node->entry = file->entry;
    node->allocation = file->allocation;
    node->has_wrong_checksum = !file->has_right_checksum;
    node->has_wrong_hash = !exfat_has_right_hash(loader->volume, file);
    node->has_impossible_length = file->has_impossible_length;
    node->has_unknown_slot = file->has_unknown_slot;
    node->common.is_folder = file_entry_is_folder(&file->entry);
    node->common.damage.doubtful =
        node->has_wrong_checksum || node->has_impossible_length || node->has_unknown_slot;

    folder->subfolders += node->common.is_folder;
    return vec_push(&folder->children, err, &node->common) && exfat_index_name(folder, node, err) &&
           follow_chain(loader, node, err) && add_vendors_clusters(loader, node->common.name, err);
}

static bool take_entry(struct loader *loader, struct error *err)
{
    struct exfat_set *set = &loader->set;
    struct exfat_file file;
    uint8_t type = exfat_set_type(set);
    if (exfat_set_is_deleted(set)) {
        loader->volume->tally.slots_deleted += set->count;
        return true;
    }

    /* From a sector that is unreadable, only what a checksum vouches for is taken. */
    bool is_salvaged = health_is_lost(loader->set_health);
    if (exfat_set_decode(set, &file))
        return (is_salvaged && !file.has_right_checksum) || add_file(loader, &file, err);
    if (is_salvaged)
        return true;

    /* Noise makes such sets too, but hardly in a folder that has been sound so far. */
    if (type & TYPE_BIT_BENIGN)
        return set->strays || add_vendors_clusters(loader, "entry", err);
    bool describes_volume = type >= TYPE_BITMAP && type <= TYPE_LABEL;
    if (!describes_volume || loader->folder->common.parent)
        set->strays += set->count;
    return true;
}

static bool take_slot(struct loader *loader, set_handler *handle, struct error *err)
{
    const struct exfat_slots *slots = &loader->slots;
    bool is_lost = health_is_lost(slots->health) || slots->health == HEALTH_UNMAPPED;
    loader->has_gap |= is_lost;
    loader->has_ended = slots->slot[0] == TYPE_END && !is_lost;
    if (is_lost && !loader->volume->common.options.salvage) {
        exfat_set_abandon(&loader->set);
        return true;
    }

    bool is_complete = exfat_set_feed(&loader->set, slots->slot);
    if (loader->set.count == 1) {
        uint64_t place = (slots->count - 1) % EXFAT_SECTOR_SLOTS;
        loader->set_inode = 2 + slots->sector * EXFAT_SECTOR_SLOTS + place;
        loader->set_health = HEALTH_GOOD;
    }
    loader->set_health = MAX(loader->set_health, slots->health);
    return !is_complete || handle(loader, err);
}

static bool read_sets(struct loader *loader, struct exfat_node *folder, set_handler *handle,
                      struct error *err)
{
    const struct exfat_volume *volume = loader->volume;
    loader->folder = folder;
    loader->has_ended = loader->has_gap = false;
    loader->set.strays = 0;
    exfat_slots_begin(&loader->slots, volume->common.disk, volume->layout.grid,
                      &folder->common.chain);

    do {
        if (!exfat_slots_next(&loader->slots, err) ||
            (loader->slots.slot && !take_slot(loader, handle, err)))
            return false;
    } while (loader->slots.slot && !loader->has_ended);
    exfat_set_abandon(&loader->set);
    return true;
}

static bool is_hidden(const struct exfat_volume *volume, const struct node *folder)
{
    struct grid grid = volume->layout.grid;
    vec_each (run, &folder->chain)
        if (zones_protection(volume->common.options.zones, grid_sector(grid, run->start),
                             run->count * grid.cluster_sectors) == PROTECTION_HIDDEN)
            return true;
    return false;
}

static enum folder_fault fault_before_reading(const struct exfat_volume *volume,
                                              const struct node *folder)
{
    unsigned depth = 0;
    for (const struct node *above = folder->parent; above; above = above->parent)
        depth++;

    if (!folder->chain.count && folder->damage.fault)
        return FOLDER_IMPOSSIBLE;
    if (depth > MAX_FOLDER_DEPTH)
        return FOLDER_TOO_DEEP;
    return is_hidden(volume, folder) ? FOLDER_HIDDEN : FOLDER_SOUND;
}

/* The card may have been pulled out after a folder grew, and before its entry was written. */
static bool has_outgrown_entry(const struct exfat_node *folder)
{
    return folder->common.damage.fault == CHAIN_OVERLONG ||
           (folder->allocation.cluster && !folder->allocation.bytes);
}

static bool load_folder(struct loader *loader, struct exfat_node *folder, struct error *err)
{
    struct exfat_volume *volume = loader->volume;
    struct node *common = &folder->common;
    common->folder_fault = fault_before_reading(volume, common);
    if (common->folder_fault)
        return true;
    if (!read_sets(loader, folder, take_entry, err))
        return false;

    folder->slots_used = (uint32_t)loader->slots.count - loader->has_ended;
    folder->stray_slots = (uint32_t)loader->set.strays;
    bool is_cut_off = chain_is_incomplete(common->damage.fault) || has_outgrown_entry(folder) ||
                      loader->slots.count * SLOT_SIZE < loader->slots.content.size;
    if (loader->has_gap || folder->stray_slots || (is_cut_off && !loader->has_ended))
        common->folder_fault = FOLDER_PARTIAL;

    volume->tally.slots_used += folder->slots_used;
    if (folder->children.count && !exfat_node_of(folder->children.items[0])->has_wrong_checksum)
        volume->tally.proven_folders++;
    return true;
}

/* The root has no entry to give its size, so its chain may end anywhere. */
static bool add_root(struct loader *loader, struct error *err)
{
    struct exfat_volume *volume = loader->volume;
    struct exfat_node *root = add_node(loader, copy_string("", err), err);
    if (!root)
        return false;

    uint32_t cluster = volume->layout.root_cluster;
    volume->common.root = &root->common;
    root->common.inode = 1;
    root->common.is_folder = true;
    root->entry = (struct file_entry){.cluster = cluster, .attributes = ATTRIBUTE_FOLDER};
    root->allocation = (struct exfat_allocation){.bytes = EXFAT_LARGEST_FOLDER, .cluster = cluster};
    if (!follow_chain(loader, root, err))
        return false;
    if (root->common.damage.fault == CHAIN_SHORT)
        root->common.damage.fault = CHAIN_SOUND;

    /* Names cannot be compared until the up-case table is known, wherever the root lists it. */
    if (!fault_before_reading(volume, &root->common) &&
        !read_sets(loader, root, take_volume_entry, err))
        return false;
    if (!volume->common.label)
        volume->common.label = copy_string("", err);
    return volume->common.label && exfat_load_upcase(volume, err);
}

bool exfat_load_tree(struct exfat_volume *volume, struct exfat_table *table, struct error *err)
{
    AUTO_FREE uint64_t *in_folder =
        allocate(bitmap_words(grid_end(volume->layout.grid)), sizeof *in_folder, err);
    struct loader loader = {.volume = volume,
                            .table = table,
                            .in_folder = in_folder,
                            .clusters_left =
                                EXFAT_MOST_CLAIMS * (uint64_t)volume->layout.grid.clusters};
    if (!in_folder || !add_root(&loader, err))
        return false;

    for (size_t next = 0; next < volume->nodes.count; next++) {
        struct exfat_node *node = volume->nodes.items[next];
        if (node->common.is_folder && !load_folder(&loader, node, err))
            return false;
    }
    return true;
}

void exfat_free_tree(struct exfat_volume *volume)
{
    vec_each (item, &volume->nodes) {
        struct exfat_node *node = *item;
        exfat_free_names(node);
        free((void *)node->children.items);
        free(node->common.chain.items);
        free(node->common.name);
        free(node);
    }
    free((void *)volume->nodes.items);
}
