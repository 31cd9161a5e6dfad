/* Getting a volume ready for writing: refusing what writing would make worse, and clearing up what
 * a crash left. */
#include "fat/internal.h"
#include "fat/write.h"

/* New inode numbers start above all that slot positions give. */
#define FIRST_NEW_INODE (UINT64_C(1) << 44)

/* Another system's interrupted rename: two entries for one file, and nothing else amiss. */
static bool is_second_name(const struct fat_volume *volume, const struct fat_node *node)
{
    const struct fat_node *first = fat_owner(volume, node->entry.cluster);
    return node->damage.crossed && !volume->lost_clusters && first != node && first &&
           !first->folder && first->entry.cluster == node->entry.cluster &&
           first->entry.size == node->entry.size && first->entry.modified == node->entry.modified &&
           first->entry.created == node->entry.created;
}

static bool check_node(const struct fat_volume *volume, const struct fat_node *node,
                       struct error *err)
{
    if (node->folder && !fat_folder_is_whole(node, err))
        return false;
    if (node->damage.fault > CHAIN_OVERLONG || (node->folder && node->damage.fault))
        return fail(err, EROFS, "its chain %s", chain_fault_text(node->damage.fault));
    if (node->damage.crossed)
        vec_each (extent, &node->chain)
            for (uint32_t i = 0; i < extent->count; i++)
                if (fat_owner(volume, extent->start + i) != node && !is_second_name(volume, node))
                    return fail(err, EROFS, "it is cross-linked with %s",
                                fat_owner(volume, extent->start + i)->name);
    if (node->damage.doubtful)
        return fail(err, EROFS, "the copies of the FAT disagree about its chain");
    return true;
}

bool fat_is_fit_for_writing(const struct fat_volume *volume, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    if (cluster_sector(layout, cluster_end(layout)) > volume->disk->sectors)
        return fail(err, EROFS, "boot sector: the image is shorter than its volume");
    if (volume->table.damaged_sectors)
        return fail(err, EROFS, "FAT: %u sector%s of the FAT unreadable",
                    volume->table.damaged_sectors,
                    volume->table.damaged_sectors == 1 ? " is" : "s are");
    vec_each (node, &volume->nodes) {
        AUTO_FREE struct text path = {0};
        if (check_node(volume, *node, err))
            continue;
        fat_add_path(*node, &path);
        return fail_within(err, "/%s", text_string(&path));
    }
    return true;
}

bool fat_sector_holds_data(const void *context, uint64_t sector)
{
    const struct fat_volume *volume = context;
    const struct fat_layout *layout = &volume->layout;
    uint32_t cluster = sector_cluster(layout, sector);
    const struct fat_node *owner = fat_owner(volume, cluster);
    if (!owner)
        return sector >= layout->start + layout->sectors; /* another partition's, for all we know */
    /* A chain is no longer than its size needs, so only its last cluster can be part full. */
    if (cluster != chain_last(&owner->chain))
        return !owner->folder;
    uint64_t offset = (uint64_t)(chain_length(&owner->chain) - 1) * cluster_bytes(layout) +
                      (sector - cluster_sector(layout, cluster)) * SECTOR_SIZE;
    return offset < owner->entry.size;
}

static bool is_surplus(const struct fat_volume *volume, const struct fat_node *node)
{
    return (node->unlisted && node->entry.flags & FLAG_LEAVING) || is_second_name(volume, node);
}

static bool tidy_entry(struct fat_volume *volume, struct fat_node *node, uint32_t *tidied,
                       struct error *err)
{
    if (is_surplus(volume, node)) {
        ++*tidied;
        node->removed = true;
        return delete_slots(volume, node, err);
    }
    if (node->folder && !slots_set_parent(volume, node, node->parent, err))
        return false;
    bool points_nowhere = node->entry.cluster && !node->chain.count;
    if (!(node->entry.flags & FLAG_LEAVING) && !points_nowhere)
        return true;
    ++*tidied;
    node->entry.flags &= (uint8_t)~FLAG_LEAVING;
    node->entry.cluster = points_nowhere ? 0 : node->entry.cluster;
    return slots_write_entry(volume, node->parent, node->slot, &node->entry, err);
}

static bool tidy_folders(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    vec_each (place, &volume->stray_slots) {
        ++*tidied;
        if (!slots_delete(volume, place->folder, place->slot, 1, err))
            return false;
        place->folder->folder->slots.items[place->slot] = NULL;
    }
    volume->stray_slots.count = 0;
    vec_each (node, &volume->nodes)
        if ((*node)->parent && !tidy_entry(volume, *node, tidied, err))
            return false;
    return true;
}

static void tidy_table(struct fat_volume *volume, uint32_t *tidied)
{
    struct fat_table *table = &volume->table;
    *tidied += table->differing_sectors + volume->lost_clusters;
    vec_each (node, &volume->nodes)
        if ((*node)->damage.fault == CHAIN_OVERLONG && (*node)->chain.count) {
            table_set(table, chain_last(&(*node)->chain), CLUSTER_END);
            ++*tidied;
        }
    for (uint32_t cluster = FIRST_CLUSTER;
         volume->lost_clusters && cluster < cluster_end(&volume->layout); cluster++)
        if (!volume->owners[cluster] && table_get(table, cluster) != CLUSTER_BAD)
            table_set(table, cluster, CLUSTER_FREE);
}

static void forget_opening(struct fat_volume *volume)
{
    for (size_t index = volume->nodes.count; index-- > 0;) {
        struct fat_node *node = volume->nodes.items[index];
        node->damage.crossed = false;
        node->damage.fault = CHAIN_SOUND;
        if (node->removed) {
            node_detach(volume, node);
            node_destroy(volume, node);
        }
    }
    free(volume->owners);
    volume->owners = NULL;
    volume->lost_clusters = volume->table.differing_sectors = 0;
}

bool fat_begin_writing(struct fat_volume *volume, uint32_t *tidied, struct error *err)
{
    if (!tidy_folders(volume, tidied, err) ||
        (*tidied && !disk_flush(volume->disk, FLUSH_BARRIER, err)))
        return false;
    tidy_table(volume, tidied);
    if (!table_flush(&volume->table, volume->disk, err) ||
        !disk_flush(volume->disk, FLUSH_VISIBLE, err))
        return false;
    forget_opening(volume);
    volume->next_inode = FIRST_NEW_INODE;
    return allocator_start(volume, err);
}
