/* Comparing a copy's partition table and files. */
#include "repair/verify.h"

static bool lists(const struct partition_table *table, const struct partition *wanted)
{
    vec_each (partition, &table->partitions)
        if (partition->number == wanted->number && partition->type == wanted->type &&
            partition->start == wanted->start && partition->sectors == wanted->sectors)
            return true;
    return false;
}

static bool compare_tables(const struct opened *copy, const struct opened *original,
                           struct error *err)
{
    AUTO_FREE struct partition_table before = {0};
    AUTO_FREE struct partition_table after = {0};
    uint8_t mbr[SECTOR_SIZE];
    enum health health;
    if (!original->volume.layout.start)
        return true;
    if (!partitions_read(original->card.disk, &before, err) ||
        !partitions_read(copy->card.disk, &after, err) ||
        !disk_read(original->card.disk, 0, 1, mbr, &health, err))
        return false;

    /* The only entry of a damaged MBR may be the volume's, whatever it says. */
    if (health_is_damage(health) && before.partitions.count == 1)
        return true;
    vec_each (partition, &before.partitions)
        if (partition->number != original->room.partition.number && !lists(&after, partition))
            return fail(err, EIO, "its table lacks partition %u", partition->number);
    return true;
}

static bool have_same_clusters(const struct fat_node *a, const struct fat_node *b)
{
    if (chain_length(&a->chain) != chain_length(&b->chain))
        return false;
    for (uint32_t index = 0; index < chain_length(&a->chain); index++)
        if (chain_at(&a->chain, index) != chain_at(&b->chain, index))
            return false;
    return true;
}

/* The node in the same slot of FOLDER, if it is the same file. */
static const struct fat_node *find_twin(const struct fat_node *folder, const struct fat_node *node)
{
    const node_list *slots = &folder->folder->slots;
    const struct fat_node *twin = node->slot < slots->count ? slots->items[node->slot] : NULL;
    bool is_same = twin && !twin->folder == !node->folder && twin->entry.size == node->entry.size &&
                   memcmp(twin->entry.name, node->entry.name, SHORT_NAME_SIZE) == 0 &&
                   have_same_clusters(twin, node);
    return is_same ? twin : NULL;
}

/* A folder that was cut short has lost the entries beyond its new end. */
static bool is_expected(const struct fat_volume *volume, const struct fat_node *node)
{
    return node->parent && !node->removed && !node->unlisted &&
           node->slot / SECTOR_SLOTS < fat_folder_sectors(volume, node->parent);
}

static bool compare_files(const struct fat_volume *copy, const struct fat_volume *meant,
                          struct error *err)
{
    AUTO_FREE const struct fat_node **twins = allocate(meant->nodes.count, sizeof(void *), err);
    if (!twins)
        return false;
    twins[meant->root->index] = copy->root;

    /* Each folder comes before its contents. */
    vec_each (item, &meant->nodes) {
        const struct fat_node *node = *item;
        if (!is_expected(meant, node) || !twins[node->parent->index])
            continue;
        twins[node->index] = find_twin(twins[node->parent->index], node);
        if (!twins[node->index]) {
            AUTO_FREE struct text path = {0};
            fat_add_path(node, &path);
            return fail(err, EIO, "/%s is absent or differs", text_string(&path));
        }
    }
    return true;
}

static bool compare_layouts(const struct fat_layout *found, const struct fat_layout *meant,
                            struct error *err)
{
    bool is_same = found->start == meant->start && found->data_start == meant->data_start &&
                   found->cluster_sectors == meant->cluster_sectors && found->bits == meant->bits;
    return is_same ||
           fail(err, EIO, "it opens as another volume, at sector %" PRIu64, found->start);
}

bool verify_files(struct opened *copy, const struct opened *original, struct error *err)
{
    if (!has_volume(original))
        return true;
    return (compare_tables(copy, original, err) && open_volume(copy, VOLUME_REQUIRED, err) &&
            compare_layouts(&copy->volume.layout, &original->volume.layout, err) &&
            compare_files(&copy->volume, &original->volume, err)) ||
           fail_to_verify(err);
}
