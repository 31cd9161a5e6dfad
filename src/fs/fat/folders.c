/* Creating, removing and renaming entries. */
#include "base/bounds.h"
#include "fs/fat/internal.h"
#include "fs/fat/write.h"

/* A name and the slots that are ready for it. */
struct placement {
    struct fat_node *folder;
    struct new_name name;
    struct text shown; /* as a listing will have it */
    uint32_t first;    /* its first slot */
};

static void placement_free(struct placement *place)
{
    free(place->shown.items);
}

static bool alias_is_taken(const struct fat_volume *volume, const struct fat_node *folder,
                           const uint8_t *alias)
{
    AUTO_FREE struct text text = {0};
    short_name_text(&volume->charset, alias, 0, &text);
    return index_find_short(volume, folder, alias) ||
           fat_find_collision(volume, folder, text_string(&text));
}

static bool find_place(struct fat_volume *volume, const char *text, struct placement *place,
                       struct error *err)
{
    struct new_name *name = &place->name;
    if (name->needs_tail) {
        uint8_t alias[SHORT_NAME_SIZE];
        uint32_t attempt = 1;
        name_alias(name, attempt, alias);
        while (alias_is_taken(volume, place->folder, alias))
            name_alias(name, ++attempt, alias);
        memcpy(name->short_name, alias, sizeof alias);
    }

    if (name->long_name.length)
        text_add_string(&place->shown, name_as_meant(volume->common.options.names, text).text);
    else
        short_name_text(&volume->charset, name->short_name, name->flags, &place->shown);
    return text_check(&place->shown, err) &&
           slots_find_room(volume, place->folder, name_slots(name), &place->first, err);
}

static bool write_place(struct fat_volume *volume, const struct placement *place,
                        struct fat_entry *entry, struct error *err)
{
    fat_entry_set_name(entry, place->name.short_name, place->name.flags);
    struct name_slots slots = {.folder = place->folder, .first = place->first};
    slots_encode(&slots, &place->name, entry);
    return slots_write_names(volume, &slots, 1, err);
}

static void move_into_place(struct fat_volume *volume, struct placement *place,
                            struct fat_node *node)
{
    uint32_t count = name_slots(&place->name);
    SWAP(node->common.name, place->shown.items);
    node->common.removed = false;
    fat_node_attach(volume, place->folder, node, place->first + count - 1, count);
}

/* NODE may be NULL for a new folder. */
static bool check_depth(const struct fat_volume *volume, const struct fat_node *folder,
                        const struct fat_node *node, struct error *err)
{
    unsigned depth = fat_levels_below(folder, volume->root) + 1;
    unsigned deepest = depth;
    if (node && depth <= fat_levels_below(node, volume->root))
        return true;
    for (const struct fat_node *inner = node; inner; inner = fat_walk(node, inner))
        if (inner->folder)
            deepest = MAX(deepest, depth + fat_levels_below(inner, node));
    return deepest <= MAX_FOLDER_DEPTH ||
           fail(err, EMLINK, "folders may be at most %d levels deep", MAX_FOLDER_DEPTH);
}

static bool check_destination(const struct fat_volume *volume, const struct fat_node *folder,
                              struct error *err)
{
    if (!folder->folder)
        return fail(err, ENOTDIR, "%s is not a folder", folder->common.name);
    if (folder->common.removed)
        return fail(err, ENOENT, "the folder has been removed");
    return fat_is_changeable(volume, NULL, err) && folder_is_whole(&folder->common, err);
}

/* OTHER is what NAME collides with, or NULL. */
static bool check_vacant(const struct fat_node *other, const char *name, struct error *err)
{
    if (!other)
        return true;
    bool has_last_dot = *name && name[strlen(name) - 1] == '.';
    return fail(err, EEXIST, "%s exists already%s", other->common.name,
                has_last_dot ? ", and dots at the end of a name do not count" : "");
}

/* The node is in no folder, like one that was removed, and the caller holds it once. */
static struct fat_node *create_node(struct fat_volume *volume, uint8_t attributes, int64_t time,
                                    struct error *err)
{
    fat_stamp stamp = dos_time_pack(volume->common.options.zone, time);
    struct fat_entry entry = {.attributes = attributes,
                              .created = stamp,
                              .modified = stamp,
                              .accessed = stamp_date(stamp)};
    struct fat_node *node =
        fat_is_changeable(volume, NULL, err) ? fat_node_create(volume, &entry, "", err) : NULL;
    if (node) {
        node->common.inode = volume->next_inode++;
        node->common.removed = true;
        node->changes.holds = 1;
    }
    return node;
}

struct fat_node *fat_create_nameless(struct fat_volume *volume, int64_t time, struct error *err)
{
    return create_node(volume, ATTRIBUTE_ARCHIVE, time, err);
}

/* Gives a new folder its first cluster, with "." and ".." in it. */
static bool start_folder(struct fat_volume *volume, struct fat_node *node,
                         const struct fat_node *parent, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    struct fat_entry dots = node->entry;
    uint8_t sector[SECTOR_SIZE] = {0};
    if (!clusters_take(volume, node, 1, err))
        return false;

    memset(dots.name, ' ', SHORT_NAME_SIZE);
    for (size_t slot = 0; slot < 2; slot++) {
        dots.name[slot] = '.';
        dots.cluster = slot ? fat_cluster_as_parent(parent) : chain_last(&node->common.chain);
        fat_entry_encode(&dots, sector + slot * SLOT_SIZE);
        if (!vec_push(&node->folder->slots, err, node))
            return false;
    }

    node->entry.cluster = chain_last(&node->common.chain);
    node->folder->has_dots = true;
    node->folder->end_mark = (uint32_t)node->folder->slots.count;
    node->folder->parent_cluster = dots.cluster;

    uint64_t position = fat_cluster_sector(layout, chain_last(&node->common.chain));
    return disk_write(volume->common.disk, position, 1, sector, err) &&
           disk_write_zeros(volume->common.disk, position + 1, layout->cluster_sectors - 1, err);
}

static void draft_in_place(struct fat_volume *volume, struct fat_node *node,
                           struct placement *place)
{
    fat_entry_set_name(&node->entry, place->name.short_name, place->name.flags);
    move_into_place(volume, place, node);
    drafts_add(volume, node, &place->name);
}

static bool prepare_new_name(struct fat_volume *volume, const char *name, bool is_folder,
                             struct placement *place, struct error *err)
{
    if (!check_destination(volume, place->folder, err) ||
        (is_folder && !check_depth(volume, place->folder, NULL, err)) ||
        !name_prepare(&volume->charset, volume->common.options.names, name, is_folder, &place->name,
                      err))
        return false;
    return check_vacant(fat_find_collision(volume, place->folder, name), name, err) &&
           drafts_make_room(volume, err) && find_place(volume, name, place, err);
}

bool fat_draft_name(struct fat_volume *volume, struct fat_node *node, struct fat_node *folder,
                    const char *name, struct error *err)
{
    AUTO(placement_free) struct placement place = {.folder = folder};
    if (!prepare_new_name(volume, name, false, &place, err))
        return false;
    draft_in_place(volume, node, &place);
    return true;
}

struct fat_node *fat_draft(struct fat_volume *volume, struct fat_node *folder, const char *name,
                           uint8_t attributes, int64_t time, struct error *err)
{
    AUTO(placement_free) struct placement place = {.folder = folder};
    bool is_folder = attributes & ATTRIBUTE_FOLDER;
    if (!prepare_new_name(volume, name, is_folder, &place, err))
        return NULL;
    struct fat_node *node = create_node(volume, attributes, time, err);
    if (!node)
        return NULL;

    bool done = !is_folder || start_folder(volume, node, folder, err);
    if (done)
        draft_in_place(volume, node, &place);
    fat_let_go(volume, node, 1);
    return done ? node : NULL;
}

/* For a node that has no entry and no chain on the disk. */
static void discard(struct fat_volume *volume, struct fat_node *node)
{
    if (node->changes.is_draft)
        drafts_withdraw(volume, node);
    fat_node_detach(volume, node);
    node->common.removed = true;
    node->changes.linked = 0;
    fat_release_if_unused(volume, node);
    fat_let_go(volume, node, 0);
}

struct fat_node *fat_create(struct fat_volume *volume, struct fat_node *folder, const char *name,
                            uint8_t attributes, int64_t time, struct error *err)
{
    struct fat_node *node = fat_draft(volume, folder, name, attributes, time, err);
    if (!node || drafts_publish_alone(volume, node, err))
        return node;
    discard(volume, node);
    return NULL;
}

static bool check_removable(const struct fat_volume *volume, const struct fat_node *node,
                            struct error *err)
{
    if (!fat_parent(node))
        return fail(err, EBUSY, "the root folder cannot be removed");
    if (node->folder && node->folder->children)
        return fail(err, ENOTEMPTY, "the folder %s is not empty", node->common.name);
    return fat_is_changeable(volume, node, err);
}

static bool write_removal(struct fat_volume *volume, const struct fat_node *node, struct error *err)
{
    return clusters_announce_unlink(volume, node, 0, err) && slots_delete_name(volume, node, err) &&
           clusters_unlink(volume, node, 0, err);
}

bool fat_remove(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    if (!check_removable(volume, node, err) || !drafts_publish_before_loss(volume, node, err))
        return false;
    if (!node->changes.is_draft &&
        !(change_begin(volume, err) && change_end(volume, write_removal(volume, node, err), err)))
        return false;
    discard(volume, node);
    return true;
}

bool fat_mark_leaving(struct fat_volume *volume, const struct fat_node *node, struct error *err)
{
    struct fat_entry entry = node->entry;
    fat_entry_set_leaving(&entry, true);
    return slots_write_entry(volume, fat_parent(node), node->common.slot, &entry, err) &&
           disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

/* The last step, once the new entry is written. The old one shows that a folder's ".." is ours to
 * correct, so it goes last. */
static bool delete_old_name(struct fat_volume *volume, struct fat_node *node,
                            const struct fat_node *folder, struct error *err)
{
    clusters_restore_path(volume, folder);

    bool changes_parent = node->folder && folder != fat_parent(node);
    if (!disk_flush(volume->common.disk, FLUSH_BARRIER, err))
        return false;
    if (changes_parent && (!slots_set_parent(volume, node, folder, err) ||
                           !disk_flush(volume->common.disk, FLUSH_BARRIER, err)))
        return false;
    return slots_delete_name(volume, node, err);
}

void fat_note_new_parent(struct fat_node *node, const struct fat_node *folder)
{
    if (node->folder && folder != fat_parent(node))
        node->folder->parent_cluster = fat_cluster_as_parent(folder);
}

/* Takes NODE out of its old place in memory, once the disk has it in FOLDER with ENTRY. */
static void note_left(struct fat_volume *volume, struct fat_node *node,
                      const struct fat_node *folder, const struct fat_entry *entry)
{
    fat_note_new_parent(node, folder);
    if (fat_parent(node))
        fat_node_detach(volume, node);
    node->entry = *entry;
}

static bool check_replaceable(const struct fat_volume *volume, const struct fat_node *node,
                              const struct fat_node *old, struct error *err)
{
    if (old->folder && !node->folder)
        return fail(err, EISDIR, "%s is a folder", old->common.name);
    if (node->folder && !old->folder)
        return fail(err, ENOTDIR, "%s is not a folder", old->common.name);
    return check_removable(volume, old, err);
}

/* One write of one slot switches the name from the old content to the new. Fills in ENTRY. */
static bool write_takeover(struct fat_volume *volume, struct fat_node *node,
                           const struct fat_node *old, struct fat_entry *entry, struct error *err)
{
    clusters_restore_path(volume, fat_parent(old));

    bool is_prepared = fat_parent(node) ? fat_mark_leaving(volume, node, err)
                                        : fat_link_clusters(volume, node, err);
    if (!is_prepared || !clusters_announce_unlink(volume, old, 0, err))
        return false;

    *entry = node->entry;
    fat_entry_set_name(entry, old->entry.name, old->entry.flags);
    if (!slots_write_entry(volume, fat_parent(old), old->common.slot, entry, err))
        return false;

    if (fat_parent(node) && !delete_old_name(volume, node, fat_parent(old), err))
        return false;
    return clusters_unlink(volume, old, 0, err);
}

static bool take_over_name(struct fat_volume *volume, struct fat_node *node, struct fat_node *old,
                           struct error *err)
{
    AUTO_FREE char *name = copy_string(old->common.name, err);
    if (!name || !check_replaceable(volume, node, old, err) ||
        !index_make_room(&volume->names, err))
        return false;
    if (!fat_commit(volume, node, err) || (old->changes.is_draft && !fat_commit(volume, old, err)))
        return false;
    if (!drafts_publish_before_loss(volume, old, err))
        return false;

    struct fat_entry entry = {0};
    if (!change_begin(volume, err) ||
        !change_end(volume, write_takeover(volume, node, old, &entry, err), err))
        return false;

    struct fat_node *folder = fat_parent(old);
    uint32_t slot = old->common.slot;
    uint32_t slot_count = old->slot_count;
    discard(volume, old);
    note_left(volume, node, folder, &entry);
    SWAP(node->common.name, name);
    node->common.removed = false;
    fat_node_attach(volume, folder, node, slot, slot_count);
    fat_note_written(node);
    return true;
}

/* Nothing on the disk leads to a draft, so no order of writes matters. */
static bool move_draft(struct fat_volume *volume, struct fat_node *node, const char *name,
                       struct placement *place, struct error *err)
{
    if (!find_place(volume, name, place, err) ||
        (node->folder && !slots_set_parent(volume, node, place->folder, err)))
        return false;

    struct fat_entry entry = node->entry;
    fat_entry_set_name(&entry, place->name.short_name, place->name.flags);
    note_left(volume, node, place->folder, &entry);
    move_into_place(volume, place, node);
    drafts_rename(volume, node, &place->name);
    return true;
}

static bool move(struct fat_volume *volume, struct fat_node *node, const char *name,
                 struct placement *place, struct error *err)
{
    if (fat_may_wait(volume, node))
        return move_draft(volume, node, name, place, err);

    if (!drafts_publish_before_loss(volume, node, err) ||
        (place->folder->changes.is_draft && !fat_publish(volume, err)))
        return false;
    if (!fat_commit(volume, node, err) || !find_place(volume, name, place, err) ||
        !slots_move_end_mark(volume, place->folder, place->first, err) ||
        !change_begin(volume, err))
        return false;

    struct fat_entry entry = node->entry;
    bool is_written = fat_mark_leaving(volume, node, err) &&
                      write_place(volume, place, &entry, err) &&
                      delete_old_name(volume, node, place->folder, err);
    if (!change_end(volume, is_written, err))
        return false;

    note_left(volume, node, place->folder, &entry);
    move_into_place(volume, place, node);
    fat_note_written(node);
    return true;
}

bool fat_check_movable(const struct fat_volume *volume, const struct fat_node *node,
                       const struct fat_node *folder, struct error *err)
{
    if (!check_destination(volume, folder, err))
        return false;
    for (const struct fat_node *above = folder; above; above = fat_parent(above))
        if (above == node)
            return fail(err, EINVAL, "a folder cannot move into itself");
    return fat_is_changeable(volume, node, err) &&
           (!node->folder || check_depth(volume, folder, node, err));
}

static bool is_called(const struct fat_volume *volume, const struct fat_node *node,
                      const char *name)
{
    return equal(node->common.name, name) ||
           equal(node->common.name, name_as_meant(volume->common.options.names, name).text);
}

bool fat_rename(struct fat_volume *volume, struct fat_node *node, struct fat_node *folder,
                const char *name, bool replace, struct error *err)
{
    AUTO(placement_free) struct placement place = {.folder = folder};
    struct error ignored;
    if (!fat_check_movable(volume, node, folder, err))
        return false;

    struct fat_node *other = fat_find_collision(volume, folder, name);
    if (other == node && is_called(volume, node, name))
        return true;

    /* The policy is for new names, and one that a look-up finds is not new. */
    if (other && other != node && folder_find(&folder->common, name, &ignored))
        return replace ? take_over_name(volume, node, other, err) : check_vacant(other, name, err);

    if (!fat_parent(node))
        return fail(err, ENOENT, "there is no %s to replace", name);
    if (!name_prepare(&volume->charset, volume->common.options.names, name, node->folder,
                      &place.name, err))
        return false;
    return (other == node || check_vacant(other, name, err)) &&
           move(volume, node, name, &place, err);
}
