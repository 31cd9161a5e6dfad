/* Getting a volume ready for writing: refusing what writing would make worse, and clearing up what
 * a crash of ssmfs left. What another system left stays, for it may lead to someone's only copy. */
#include "fs/fat/internal.h"
#include "fs/fat/write.h"

/* New inode numbers start above all that slot positions give. */
#define FIRST_NEW_INODE (UINT64_C(1) << 44)

static bool check_node(const struct fat_volume *volume, const struct fat_node *node,
                       struct error *err)
{
    if (node->folder && !folder_is_whole(&node->common, err))
        return false;
    if (chain_is_incomplete(node->common.damage.fault) ||
        (node->folder && node->common.damage.fault))
        return fail(err, EROFS, "its chain %s", chain_fault_text(node->common.damage.fault));

    if (node->common.damage.crossed)
        vec_each (extent, &node->common.chain)
            for (uint32_t i = 0; i < extent->count; i++)
                if (fat_owner(volume, extent->start + i) != node)
                    return fail(err, EROFS, "it is cross-linked with %s",
                                fat_owner(volume, extent->start + i)->common.name);

    if (node->common.damage.doubtful)
        return fail(err, EROFS, "the FAT leaves its chain in doubt");
    if (health_is_damage(node->common.damage.entry_health))
        return fail(err, EROFS, "its entry is %s", health_name(node->common.damage.entry_health));
    return true;
}

bool fat_is_fit_for_writing(const struct fat_volume *volume, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    if (fat_cluster_sector(layout, fat_cluster_end(layout)) > volume->common.disk->sectors)
        return fail(err, EROFS, "boot sector: the image is shorter than its volume");
    if (volume->table.damaged_sectors)
        return fail(err, EROFS, "FAT: %u sector%s of the FAT unreadable",
                    volume->table.damaged_sectors,
                    volume->table.damaged_sectors == 1 ? " is" : "s are");
    if (health_is_doubtful(worst_health(volume->table.health, volume->table.sectors)))
        return fail(err, EROFS, "FAT: a sector of it is in doubt in every copy");

    vec_each (node, &volume->nodes) {
        AUTO_FREE struct text path = {0};
        if (check_node(volume, *node, err))
            continue;
        node_add_path(node_of_fat(*node), &path);
        return fail_within(err, "/%s", text_string(&path));
    }
    return true;
}

static bool has_mark(const struct fat_node *node)
{
    return fat_parent(node) && (fat_is_old_name(node) || fat_entry_is_leaving(&node->entry));
}

/* A folder that was on its way may still have the ".." of its old place. */
static bool correct_parent(struct fat_volume *volume, struct fat_node *marked, struct error *err)
{
    struct fat_node *node =
        fat_is_old_name(marked) ? fat_owner(volume, marked->entry.cluster) : marked;
    if (!node || !node->folder || !fat_parent(node))
        return true;
    if (!slots_set_parent(volume, node, fat_parent(node), err))
        return false;
    node->folder->parent_cluster = fat_cluster_as_parent(fat_parent(node));
    return true;
}

/* For a rename whose new name was never written, and for the follower of an exchange. */
static bool write_unmarked(struct fat_volume *volume, struct fat_node *marked, struct error *err)
{
    if (fat_is_old_name(marked))
        return true;
    fat_entry_set_leaving(&marked->entry, false);
    return slots_write_entry(volume, fat_parent(marked), marked->common.slot, &marked->entry, err);
}

static bool delete_old_name(struct fat_volume *volume, struct fat_node *marked, struct error *err)
{
    if (!fat_is_old_name(marked))
        return true;
    marked->common.removed = true;
    return slots_delete_name(volume, marked, err);
}

/* Each step is done for all marked entries before the next begins. A mark is the proof that a ".."
 * is ours to correct, and an old name's slot may hold the only copy of an exchange's follower. */
static bool tidy_renames(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    static bool (*const steps[])(struct fat_volume *, struct fat_node *, struct error *) = {
        correct_parent, write_unmarked, delete_old_name};
    AUTO_FREE fat_node_list marked = {0};
    vec_each (node, &volume->nodes)
        if (has_mark(*node) && !vec_push(&marked, err, *node))
            return false;
    *tidied += (uint32_t)marked.count;

    for (size_t step = 0; step < COUNT_OF(steps) && marked.count; step++) {
        vec_each (node, &marked)
            if (!steps[step](volume, *node, err))
                return false;
        if (!disk_flush(volume->common.disk, FLUSH_BARRIER, err))
            return false;
    }
    return true;
}

/* Deletes what is ours of the RUN stray pieces that end with LAST. */
static bool tidy_stray_run(struct fat_volume *volume, const struct slot_place *last, uint32_t run,
                           uint32_t *tidied, struct error *err)
{
    uint32_t end = last->slot + 1;
    uint32_t count;
    if (!slots_measure_cut_name(volume, last->folder, end, run, &count, err) ||
        !slots_delete(volume, last->folder, end - count, count, err))
        return false;

    for (uint32_t slot = end - count; slot < end; slot++)
        last->folder->folder->slots.items[slot] = NULL;
    *tidied += count;
    return true;
}

static bool tidy_long_names(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    uint32_t run = 0;
    vec_each (place, &volume->stray_slots) {
        run++;
        bool goes_on = place != vec_last(&volume->stray_slots) &&
                       place[1].folder == place->folder && place[1].slot == place->slot + 1;
        if (goes_on)
            continue;
        if (!tidy_stray_run(volume, place, run, tidied, err))
            return false;
        run = 0;
    }
    return true;
}

/* In the order of any other change, so that a crash here leaves the proof for the next time. */
static bool tidy_table(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    struct fat_table *table = &volume->table;
    if (!table->leftovers.count)
        return true;
    ++*tidied;

    vec_each (entry, &table->leftovers) {
        bool is_freed =
            entry->value == CLUSTER_FREE && fat_table_get(table, entry->cluster) != CLUSTER_FREE;
        if (is_freed && volume->lost_clusters)
            volume->lost_clusters--;
        fat_table_rewrite(table, entry->cluster, entry->value);
        if (!fat_table_announce(table, entry->cluster, err))
            return false;
    }
    table->needs_barrier = true;
    return fat_table_flush(table, volume->common.disk, err) && change_conclude(volume, err);
}

bool fat_tidy(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    return tidy_long_names(volume, tidied, err) && tidy_renames(volume, tidied, err) &&
           tidy_table(volume, tidied, err);
}

/* An empty file may name a cluster that the FAT calls free, or the start of a recording that never
 * got its size. That stays out of the allocator's reach, and new bytes go elsewhere. */
static void disown_doubtful_start(const struct fat_volume *volume, struct fat_node *node)
{
    if (node->folder || node->entry.size || !node->common.chain.count ||
        fat_table_get(&volume->table, node->entry.cluster) == CLUSTER_END)
        return;
    runs_cut(&node->common.chain, 0);
    node->changes.linked = 0;
}

bool fat_begin_writing(struct fat_volume *volume, struct error *err)
{
    if (!allocator_start(volume, err))
        return false;

    /* Backwards, since destroying a node moves the last one into its place. */
    for (size_t index = volume->nodes.count; index > 0; index--) {
        struct fat_node *node = volume->nodes.items[index - 1];
        node->common.damage.fault = CHAIN_SOUND;
        disown_doubtful_start(volume, node);
        if (node->folder)
            node->folder->end_mark = (uint32_t)node->folder->slots.count;
        if (node->common.removed) {
            fat_node_detach(volume, node);
            fat_node_destroy(volume, node);
        }
    }

    free(volume->owners);
    volume->owners = NULL;
    volume->next_inode = FIRST_NEW_INODE;
    return true;
}
