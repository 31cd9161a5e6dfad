/* Reading every folder of a volume, breadth first, and settling who owns each cluster. */
#include "base/bounds.h"
#include "fs/fat/copies.h"
#include "fs/fat/exchange.h"
#include "fs/fat/internal.h"
#include "fs/fat/listing.h"

enum { READ_SECTORS = 32 };

/* All chains together may be so many times as long as the volume has clusters. */
enum { SHARED_BUDGET = 4 };

/* An inode number comes from where the entry lies on the disk, and so is the same at every opening.
 */
enum { ROOT_INODE = 1, FIRST_ENTRY_INODE = 2 };

struct loader {
    struct fat_volume *volume;
    struct listing listing;

    /* Entries that may be the old name of a rename claim their clusters last. Those with our mark
     * come after those in which another system may have set the same bit. */
    fat_node_list maybe_leaving, leaving;

    /* Files that wait until all starts are known, which helps to choose between copies of the FAT.
     */
    fat_node_list waiting;

    fat_node_list tied;     /* see CHOICE_TIED */
    uint64_t shared_budget; /* cross-linked chains could otherwise cost the square of the FAT */
};

static bool mark_crossed(struct fat_volume *volume, struct fat_node *node, uint32_t cluster,
                         struct error *err)
{
    if (!volume->crossed)
        volume->crossed =
            allocate(bitmap_words(fat_cluster_end(&volume->layout)), sizeof(uint64_t), err);
    if (!volume->crossed)
        return false;
    bitmap_put(volume->crossed, cluster, true);
    node->common.damage.crossed = true;
    fat_owner(volume, cluster)->common.damage.crossed = true;
    return true;
}

/* Once a file has all its clusters, whatever is wrong beyond them only makes its chain overlong. */
static void judge_length(struct fat_node *node, uint32_t length, uint32_t wanted)
{
    if (node->folder)
        return;
    if (length == wanted && node->common.damage.fault != CHAIN_SOUND)
        node->common.damage.fault = wanted || node->entry.cluster ? CHAIN_OVERLONG : CHAIN_SOUND;
    else if (length < wanted && node->common.damage.fault == CHAIN_SOUND)
        node->common.damage.fault = CHAIN_SHORT;
}

static uint32_t clusters_wanted(const struct fat_layout *layout, const struct fat_node *node)
{
    if (node->folder)
        return fat_clusters_for(layout, MAX_FOLDER_SLOTS * SLOT_SIZE);
    /* Some writers give an empty file a cluster. */
    if (!node->entry.size && fat_cluster_is_valid(layout, node->entry.cluster))
        return 1;
    return fat_clusters_for(layout, node->entry.size);
}

/* A folder never shares a cluster, which is what makes the walk of the tree end. */
static bool claim_chain(struct loader *loader, struct fat_node *node, struct error *err)
{
    struct fat_volume *volume = loader->volume;
    uint32_t wanted = clusters_wanted(&volume->layout, node);
    uint32_t cluster = node->entry.cluster;
    uint32_t limit = (uint32_t)MIN(wanted, loader->shared_budget + 1);

    enum chain_choice choice;
    if (!copies_choose_chain(&volume->table, cluster, limit, node->folder, &choice, err) ||
        (choice == CHOICE_TIED && !vec_push(&loader->tied, err, node)))
        return false;
    node->common.damage.doubtful = choice == CHOICE_DOUBTFUL;

    uint32_t length = fat_chain_measure(&volume->table, cluster, limit, &node->common.damage.fault);
    loader->shared_budget -= MIN(loader->shared_budget, length);
    if (limit < wanted && node->common.damage.fault == CHAIN_OVERLONG)
        node->common.damage.fault = CHAIN_CROSSED;
    judge_length(node, length, wanted);

    for (uint32_t index = 0; index < length;
         index++, cluster = fat_table_get(&volume->table, cluster)) {
        if (volume->owners[cluster] && (node->folder || !node->entry.size)) {
            node->common.damage.fault = node->folder ? CHAIN_CROSSED : CHAIN_OVERLONG;
            break;
        }
        if (!volume->owners[cluster])
            volume->owners[cluster] = node->common.index + 1;
        else if (!mark_crossed(volume, node, cluster, err))
            return false;
        if (!runs_append(&node->common.chain, cluster, 1, err))
            return false;
        node->common.damage.doubtful |=
            index + 1 < length && fat_table_is_doubtful(&volume->table, cluster);
    }
    node->changes.linked = chain_length(&node->common.chain);
    return true;
}

/* Two entries of one name are damage, but both must stay within reach. */
static void make_name_unique(const struct fat_volume *volume, const struct fat_node *folder,
                             uint32_t slot, struct text *name)
{
    for (const struct fat_node *other;
         !name->failed && (other = fat_find_collision(volume, folder, text_string(name))) &&
         charset_compare(&volume->charset, other->common.name, name->items) == 0;)
        text_printf(name, "~%u", slot);
}

/* Whether only the new name has been written to since the rename. A later time and a larger size
 * say so, but an old name that a device with an unset clock has cut short looks the same. That
 * shows in a time before the file's creation, or in a chain that is too short for the new name. */
static bool has_moved_on(const struct fat_entry *old, const struct fat_node *renamed)
{
    if (old->modified < old->created || chain_is_incomplete(renamed->common.damage.fault))
        return false;
    return old->modified < renamed->entry.modified && old->size <= renamed->entry.size;
}

/* Whether deleting the old name would lose nothing, though another system may have written under
 * either name since: both are as the rename left them, or only the new one has moved on. */
static bool is_superseded(const struct fat_entry *old, const struct fat_node *renamed)
{
    const struct fat_entry *entry = &renamed->entry;
    if (old->cluster != entry->cluster || old->created != entry->created ||
        fat_entry_is_folder(old) != fat_entry_is_folder(entry))
        return false;

    bool is_untouched = old->modified == entry->modified && old->size == entry->size;
    return fat_entry_is_folder(old) || is_untouched || has_moved_on(old, renamed);
}

static bool is_old_name_of(const struct fat_node *leaving, const struct fat_node *other)
{
    if (!other || !is_superseded(&leaving->entry, other))
        return false;
    /* Release 1.0 could set its mark among another system's bits, and gave the new name none. */
    return fat_entry_is_leaving(&leaving->entry) ||
           (!(other->entry.flags & FLAGS_NOT_OURS) && other->entry.size == leaving->entry.size);
}

static bool may_be_leaving(const struct fat_node *node)
{
    return fat_entry_is_leaving(&node->entry) || node->entry.flags & FLAG_LEAVING;
}

static bool add_entry(struct loader *loader, struct fat_node *folder, uint32_t slot,
                      uint64_t sector, enum health health, struct error *err)
{
    struct fat_volume *volume = loader->volume;
    struct listing *listing = &loader->listing;
    if (!(listing->entry.attributes & ATTRIBUTE_LABEL))
        make_name_unique(volume, folder, slot, &listing->name);
    if (!text_check(&listing->name, err) || !fat_node_make_room(volume, folder, slot + 1, err))
        return false;

    struct fat_node *node = fat_node_create(volume, &listing->entry, listing->name.items, err);
    if (!node)
        return false;
    node->common.inode = FIRST_ENTRY_INODE + sector * SECTOR_SLOTS + slot % SECTOR_SLOTS;
    node->common.damage.entry_health = health;
    fat_node_attach(volume, folder, node, slot, listing->slots);

    struct fat_copies *copies = volume->table.copies;
    if (copies && fat_cluster_is_valid(&volume->layout, node->entry.cluster))
        bitmap_put(copies->starts, node->entry.cluster, true);
    if (fat_entry_is_leaving(&node->entry))
        return vec_push(&loader->leaving, err, node);
    if (may_be_leaving(node))
        return vec_push(&loader->maybe_leaving, err, node);
    if (copies && !node->folder)
        return vec_push(&loader->waiting, err, node);
    return claim_chain(loader, node, err);
}

static bool note_deleted(struct fat_volume *volume, const struct fat_entry *entry,
                         struct error *err)
{
    uint32_t length =
        fat_entry_is_folder(entry) ? 1 : fat_clusters_for(&volume->layout, entry->size);
    if (!fat_cluster_is_valid(&volume->layout, entry->cluster) ||
        volume->deleted.count == MAX_ENTRIES)
        return true;
    return vec_push(&volume->deleted, err, (struct run){.start = entry->cluster, .count = length});
}

/* Slots that are in use but belong to no entry count as the folder's own, so that they stay. */
static bool occupy_slot(struct loader *loader, struct fat_node *folder, const uint8_t *slot,
                        struct error *err)
{
    struct fat_folder *contents = folder->folder;
    bool is_free = slot[0] == SLOT_DELETED || is_filled(slot, SLOT_SIZE, 0xFF);
    loader->volume->slots_used++;
    if (slot[0] == SLOT_DELETED)
        loader->volume->slots_deleted++;

    if (contents->slots.count == 1 && slot_dots(slot) == 2) {
        contents->has_dots = true;
        contents->parent_cluster = fat_entry_decode(slot, loader->volume->layout.bits).cluster;
    }

    /* Each piece of a long name counts as stray until its entry has turned up. */
    struct slot_place place = {.folder = folder, .slot = (uint32_t)contents->slots.count};
    if (!is_free && slot_is_long_name(slot) && !vec_push(&loader->volume->stray_slots, err, place))
        return false;
    return vec_push(&contents->slots, err, is_free ? NULL : folder);
}

/* A sector that read well is garbage only if most of its slots are. In any other, one is enough. */
static bool is_garbage(const uint8_t *sector, enum health health)
{
    unsigned implausible = 0;
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE && slot[0] != SLOT_END;
         slot += SLOT_SIZE)
        if (!slot_is_plausible(slot) && slot[0] != SLOT_DELETED &&
            !is_filled(slot, SLOT_SIZE, 0xFF))
            implausible++;

    bool starts_with_noise =
        sector[0] == SLOT_END && health != HEALTH_GOOD && !is_filled(sector, SLOT_SIZE, 0);
    return starts_with_noise || implausible > (health == HEALTH_GOOD ? SECTOR_SLOTS / 2 : 0);
}

/* One random slot in fifty looks plausible, but hardly any also fits the volume. */
static bool is_worth_salvaging(const struct fat_layout *layout, const uint8_t *slot)
{
    struct fat_entry entry = fat_entry_decode(slot, 32);
    return slot_is_plausible(slot) &&
           (slot_is_long_name(slot) ||
            ((!entry.cluster || fat_cluster_is_valid(layout, entry.cluster)) &&
             fat_clusters_for(layout, entry.size) <= layout->clusters));
}

static bool load_sector(struct loader *loader, struct fat_node *folder, uint64_t position,
                        const uint8_t *sector, enum health health, bool *ended, struct error *err)
{
    static const uint8_t unknown_slot[SLOT_SIZE] = {'?'};
    struct fat_volume *volume = loader->volume;
    if (health == HEALTH_UNMAPPED || (health != HEALTH_MISSING && is_garbage(sector, health)))
        health = HEALTH_UNREADABLE;
    bool damaged = health_is_lost(health);
    if (damaged)
        folder->common.folder_fault = FOLDER_PARTIAL;

    for (const uint8_t *at = sector; at < sector + SECTOR_SIZE; at += SLOT_SIZE) {
        uint32_t number = (uint32_t)folder->folder->slots.count;
        bool usable =
            !damaged || (volume->common.options.salvage && is_worth_salvaging(&volume->layout, at));
        const uint8_t *slot = usable ? at : unknown_slot;
        *ended = slot[0] == SLOT_END && !damaged;
        if (*ended || (!folder->common.chain.count && number == volume->layout.root_entries))
            break;

        if (!occupy_slot(loader, folder, slot, err))
            return false;
        if (!usable)
            listing_restart(&loader->listing);
        if (!usable || !listing_feed(&loader->listing, slot))
            continue;
        bool done = loader->listing.deleted
                        ? note_deleted(volume, &loader->listing.entry, err)
                        : add_entry(loader, folder, number, position, health, err);
        if (!done)
            return false;
    }
    return true;
}

static bool read_folder(struct loader *loader, struct fat_node *folder, bool *ended,
                        struct error *err)
{
    struct fat_volume *volume = loader->volume;
    uint32_t sectors = fat_folder_sectors(volume, folder);
    listing_restart(&loader->listing);

    /* Most folders end in their first sector, so the reads start small and double. */
    for (uint64_t index = 0, count; index < sectors && !*ended; index += count) {
        uint8_t data[READ_SECTORS][SECTOR_SIZE];
        enum health health[READ_SECTORS];
        uint64_t position = fat_locate(volume, folder, index, &count);
        count = MIN(MIN(count, READ_SECTORS), index + 1);
        if (zones_protection(volume->common.options.zones, position, count) == PROTECTION_HIDDEN) {
            folder->common.folder_fault = FOLDER_HIDDEN;
            break;
        }
        if (!disk_read(volume->common.disk, position, count, data[0], health, err))
            return false;
        for (size_t i = 0; i < count && !*ended; i++)
            if (!load_sector(loader, folder, position + i, data[i], health[i], ended, err))
                return false;
    }
    return true;
}

/* Keeps those stray pieces, from index FROM on, that no entry has taken. */
static void forget_attached_slots(struct fat_volume *volume, size_t from)
{
    size_t kept = from;
    for (size_t i = from; i < volume->stray_slots.count; i++) {
        struct slot_place place = volume->stray_slots.items[i];
        if (place.folder->folder->slots.items[place.slot] == place.folder)
            volume->stray_slots.items[kept++] = place;
    }
    volume->stray_slots.count = kept;
}

static bool load_folder(struct loader *loader, struct fat_node *folder, struct error *err)
{
    size_t strays_before = loader->volume->stray_slots.count;
    bool ended = false;
    if (!fat_folder_sectors(loader->volume, folder))
        folder->common.folder_fault = FOLDER_IMPOSSIBLE;
    else if (fat_levels_below(folder, loader->volume->root) > MAX_FOLDER_DEPTH)
        folder->common.folder_fault = FOLDER_TOO_DEEP;
    else if (!read_folder(loader, folder, &ended, err))
        return false;
    if (!ended && folder->common.damage.fault != CHAIN_SOUND &&
        folder->common.folder_fault == FOLDER_SOUND)
        folder->common.folder_fault = FOLDER_PARTIAL;
    forget_attached_slots(loader->volume, strays_before);
    return true;
}

/* If the new name of an interrupted rename has turned up, the old one is not shown. */
static bool settle_leaving(struct loader *loader, struct fat_node *node, struct error *err)
{
    struct fat_volume *volume = loader->volume;
    if (!is_old_name_of(node, fat_owner(volume, node->entry.cluster)))
        return claim_chain(loader, node, err) && (!node->folder || load_folder(loader, node, err));
    fat_node_unlist(volume, node);
    return true;
}

static bool load_folders(struct loader *loader, struct error *err)
{
    const fat_node_list *nodes = &loader->volume->nodes;
    size_t next = 0;
    size_t maybe_settled = 0;
    size_t settled = 0;

    /* A marked entry that is no old name may be a folder, so settling one can bring more to read.
     */
    for (;;) {
        while (next < nodes->count) {
            struct fat_node *node = nodes->items[next++];
            if (node->folder && !may_be_leaving(node) && !load_folder(loader, node, err))
                return false;
        }

        vec_each (file, &loader->waiting)
            if (!claim_chain(loader, *file, err))
                return false;
        loader->waiting.count = 0;

        struct fat_node *marked;
        if (maybe_settled < loader->maybe_leaving.count)
            marked = loader->maybe_leaving.items[maybe_settled++];
        else if (settled < loader->leaving.count)
            marked = loader->leaving.items[settled++];
        else
            break;
        if (!settle_leaving(loader, marked, err))
            return false;
    }

    vec_each (node, &loader->leaving)
        exchange_settle_spare(loader->volume, *node);
    return true;
}

static int by_start(const void *a, const void *b)
{
    return COMPARE(((const struct run *)a)->start, ((const struct run *)b)->start);
}

bool fat_load_tree(struct fat_volume *volume, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    struct loader loader = {.volume = volume,
                            .listing = {.charset = &volume->charset, .bits = layout->bits},
                            .shared_budget = SHARED_BUDGET * (uint64_t)layout->clusters};
    struct fat_entry entry = {.attributes = ATTRIBUTE_FOLDER, .cluster = layout->root_cluster};
    volume->root = fat_node_create(volume, &entry, "", err);
    if (!volume->root)
        return false;
    volume->root->common.inode = ROOT_INODE;

    bool done = (layout->bits != 32 || claim_chain(&loader, volume->root, err)) &&
                load_folders(&loader, err);
    vec_each (node, &loader.tied)
        (*node)->common.damage.doubtful |= !copies_break_ties(volume->table.copies);
    vec_sort(&volume->deleted, by_start);

    listing_close(&loader.listing);
    free((void *)loader.waiting.items);
    free((void *)loader.tied.items);
    free((void *)loader.maybe_leaving.items);
    free((void *)loader.leaving.items);
    return done && copies_finish(&volume->table, volume->owners, err);
}
