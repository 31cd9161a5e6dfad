#include "fs/fat/repair.h"

#include "fs/fat/internal.h"

/* Who gets a cluster that several nodes have. These are ordered on purpose, from the best claim to
 * the worst. */
enum claim { CLAIM_FOLDER, CLAIM_SOUND_FILE, CLAIM_CROSSED_FILE, CLAIM_FAULTY_FILE, CLAIM_COUNT };

struct volume_repair {
    struct fat_volume *volume;
    uint64_t *kept;     /* the clusters that some node has kept */
    enum claim *claims; /* by the index of a node */
    struct findings *changes;
    struct text path;
};

static const char *path_of(struct volume_repair *repair, const struct fat_node *node)
{
    text_cut(&repair->path, 0);
    text_add(&repair->path, "/", 1);
    node_add_path(&node->common, &repair->path);
    return text_string(&repair->path);
}

static const char *reason_to_drop(const struct fat_node *node)
{
    if (fat_is_old_name(node))
        return "it is the old name of an interrupted rename";
    if (node->folder && (node->common.folder_fault == FOLDER_IMPOSSIBLE ||
                         node->common.folder_fault == FOLDER_TOO_DEEP))
        return "the folder cannot be read";
    if (health_is_lost(node->common.damage.entry_health) &&
        (node->common.damage.fault || node->common.damage.crossed))
        return "its entry is unreadable, and the FAT does not bear it out";
    return NULL;
}

static void drop_hopeless(struct volume_repair *repair, struct fat_node *node)
{
    const char *reason = fat_parent(node) ? reason_to_drop(node) : NULL;
    node->common.removed = reason || (fat_parent(node) && fat_parent(node)->common.removed);
    if (reason)
        findings_add(repair->changes, LAYER_FOLDERS,
                     node->common.unlisted ? SEVERITY_NOTE : SEVERITY_DAMAGE,
                     "%s: removed, since %s", path_of(repair, node), reason);
}

/* Keeps the chain up to the first cluster that another node has kept, and the size within that. */
static void keep_chain(struct volume_repair *repair, struct fat_node *node)
{
    struct fat_volume *volume = repair->volume;
    uint32_t limit = chain_length(&node->common.chain);
    if (!node->folder)
        limit = MIN(limit, fat_clusters_for(&volume->layout, node->entry.size));

    uint32_t length = 0;
    for (; length < limit && !bitmap_get(repair->kept, chain_at(&node->common.chain, length));
         length++)
        bitmap_put(repair->kept, chain_at(&node->common.chain, length), true);
    runs_cut(&node->common.chain, length);
    fat_chain_store(&node->common.chain, &volume->table, 0);

    /* As a deleted entry it still gives recovery a start and a size. */
    if (!length && node->entry.size) {
        node->common.removed = true;
        add_damage(repair->changes, LAYER_FILES, "%s: deleted, since no cluster is surely its own",
                   path_of(repair, node));
        return;
    }

    uint32_t size = (uint32_t)node_size_held(&node->common);
    uint32_t cluster = length ? chain_at(&node->common.chain, 0) : 0;
    if (size != node->entry.size)
        add_damage(
            repair->changes, LAYER_FILES,
            "%s: cut from %u to %u bytes, where its chain %s; `ssmfs recover` may guess the rest",
            path_of(repair, node), node->entry.size, size,
            chain_fault_text(chain_is_incomplete(node->common.damage.fault)
                                 ? node->common.damage.fault
                                 : CHAIN_CROSSED));
    else if (node->common.damage.fault)
        add_note(repair->changes, LAYER_FAT, "%s: its chain now ends with its last cluster",
                 path_of(repair, node));
    else if (node->common.damage.crossed)
        add_note(repair->changes, LAYER_FAT,
                 "%s: keeps the clusters that it shared with another entry", path_of(repair, node));

    node->changes.dirty = size != node->entry.size || cluster != node->entry.cluster ||
                          fat_entry_is_leaving(&node->entry);
    node->entry.size = size;
    node->entry.cluster = cluster;
    fat_entry_set_leaving(&node->entry, false);
}

static bool is_lost(const struct volume_repair *repair, uint32_t cluster)
{
    uint32_t value = fat_table_get(&repair->volume->table, cluster);
    return !bitmap_get(repair->kept, cluster) && value != CLUSTER_FREE && value != CLUSTER_BAD;
}

static void free_the_rest(struct volume_repair *repair)
{
    struct fat_volume *volume = repair->volume;
    for (uint32_t first = FIRST_CLUSTER, end; first < fat_cluster_end(&volume->layout);
         first = end + 1) {
        for (end = first; end < fat_cluster_end(&volume->layout) && is_lost(repair, end); end++)
            fat_table_set(&volume->table, end, CLUSTER_FREE);
        if (end > first)
            add_note(repair->changes, LAYER_FAT,
                     "clusters %u-%u, in no file, freed; `ssmfs recover` on the original saves "
                     "what they hold",
                     first, end - 1);
    }
}

/* Whether NODE starts where the old name of a rename does, which has since been made longer. */
static bool was_outgrown(const struct fat_node *node, const struct fat_node *old_name)
{
    return fat_entry_is_leaving(&old_name->entry) && node && !node->folder &&
           node->entry.cluster == old_name->entry.cluster &&
           node->entry.size < old_name->entry.size;
}

/* Folders, then files with sound chains of their own, have the first claim on a cluster. Of the two
 * names of an interrupted rename, the one with more bytes has. */
static enum claim claim_of(const struct fat_volume *volume, const struct fat_node *node)
{
    if (node->folder)
        return CLAIM_FOLDER;
    if (node->common.damage.fault != CHAIN_SOUND)
        return CLAIM_FAULTY_FILE;
    if (node->common.damage.crossed && !was_outgrown(fat_owner(volume, node->entry.cluster), node))
        return CLAIM_CROSSED_FILE;
    return CLAIM_SOUND_FILE;
}

static void repair_table(struct volume_repair *repair)
{
    struct fat_volume *volume = repair->volume;
    struct fat_table *table = &volume->table;
    uint32_t unsound = table->damaged_sectors + table->differing_sectors;
    if (unsound)
        add_note(repair->changes, LAYER_FAT,
                 "rebuilt: %u sector%s unreadable or different in some copy", unsound,
                 unsound == 1 ? " was" : "s were");
    if (unsound || table->bytes[0] != volume->layout.media)
        fat_table_renew(table);

    /* All claims are judged before any is met, since keeping a chain changes its node. */
    vec_each (node, &volume->nodes)
        repair->claims[(*node)->common.index] = claim_of(volume, *node);
    for (enum claim claim = 0; claim < CLAIM_COUNT; claim++)
        vec_each (node, &volume->nodes)
            if (!(*node)->common.removed && repair->claims[(*node)->common.index] == claim)
                keep_chain(repair, *node);

    free_the_rest(repair);
}

/* Makes slot 0 of a folder ".", or slot 1 "..", unless it is right already. */
static void repair_dots(const struct fat_node *folder, uint32_t number, uint8_t *slot)
{
    uint32_t cluster = number ? fat_cluster_as_parent(fat_parent(folder)) : folder->entry.cluster;
    if (slot_dots(slot) == number + 1 && fat_entry_decode(slot, 16).cluster == (uint16_t)cluster)
        return;

    struct fat_entry dots = {.name = "..         ",
                             .attributes = ATTRIBUTE_FOLDER,
                             .modified = folder->entry.modified,
                             .cluster = cluster};
    dots.name[1] = number ? '.' : ' ';
    fat_entry_encode(&dots, slot);
}

static void repair_slot(const struct fat_node *folder, uint32_t number, bool sector_is_suspect,
                        uint8_t *slot)
{
    const fat_node_list *slots = &folder->folder->slots;
    bool is_before_end = number < slots->count;
    const struct fat_node *node = is_before_end ? slots->items[number] : NULL;

    if (node && node != folder && !node->common.removed) {
        if (number == node->common.slot && node->changes.dirty)
            fat_entry_encode(&node->entry, slot);
        return;
    }
    if (fat_parent(folder) && number < 2) {
        repair_dots(folder, number, slot);
        return;
    }

    /* A deleted entry stays for recovery, but what may be garbage is wiped. */
    bool is_deleted_entry = is_before_end && slot[0] == SLOT_DELETED && slot_is_plausible(slot);
    if (sector_is_suspect && !is_deleted_entry) {
        memset(slot, 0, SLOT_SIZE);
        slot[0] = is_before_end ? SLOT_DELETED : SLOT_END;
    } else if (node) {
        slot[0] = SLOT_DELETED;
    }
}

static bool repair_folder(struct volume_repair *repair, const struct fat_node *folder,
                          struct error *err)
{
    struct fat_volume *volume = repair->volume;
    bool partial = folder->common.folder_fault == FOLDER_PARTIAL;
    bool changed = false;
    for (uint32_t index = 0; index < fat_folder_sectors(volume, folder); index++) {
        uint8_t before[SECTOR_SIZE], sector[SECTOR_SIZE];
        enum health health;
        uint64_t run;
        uint64_t position = fat_locate(volume, folder, index, &run);
        if (!disk_read(volume->common.disk, position, 1, before, &health, err))
            return false;

        memcpy(sector, before, SECTOR_SIZE);
        for (uint32_t i = 0; i < SECTOR_SLOTS; i++)
            repair_slot(folder, index * SECTOR_SLOTS + i, partial || health_is_lost(health),
                        sector + (size_t)i * SLOT_SIZE);

        bool rewrite = health_is_damage(health) || memcmp(sector, before, SECTOR_SIZE) != 0;
        changed |= rewrite && health != HEALTH_CONTESTED && health != HEALTH_UNWRITTEN;
        if (rewrite && !disk_write(volume->common.disk, position, 1, sector, err))
            return false;
    }

    if (partial)
        add_damage(repair->changes, LAYER_FOLDERS,
                   "%s: rewritten from what could be read, so entries may be gone",
                   path_of(repair, folder));
    else if (changed)
        add_note(repair->changes, LAYER_FOLDERS, "%s: entries brought up to date",
                 path_of(repair, folder));
    return true;
}

bool fat_repair(struct fat_volume *volume, struct findings *changes, struct error *err)
{
    AUTO_FREE uint64_t *kept =
        allocate(bitmap_words(fat_cluster_end(&volume->layout)), sizeof *kept, err);
    AUTO_FREE enum claim *claims = allocate(volume->nodes.count, sizeof *claims, err);
    struct volume_repair repair = {
        .volume = volume, .kept = kept, .claims = claims, .changes = changes};
    if (!kept || !claims)
        return false;

    vec_each (node, &volume->nodes)
        drop_hopeless(&repair, *node);
    repair_table(&repair);

    bool done = true;
    vec_each (node, &volume->nodes)
        if (done && (*node)->folder && !(*node)->common.removed)
            done = repair_folder(&repair, *node, err);
    done = done && text_check(&repair.path, err) &&
           fat_table_flush(&volume->table, volume->common.disk, err);
    free(repair.path.items);
    return done;
}
