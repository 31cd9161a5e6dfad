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
    if (!original->layout.start)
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

static bool have_same_clusters(const struct node *a, const struct node *b)
{
    if (chain_length(&a->chain) != chain_length(&b->chain))
        return false;
    for (uint32_t index = 0; index < chain_length(&a->chain); index++)
        if (chain_at(&a->chain, index) != chain_at(&b->chain, index))
            return false;
    return true;
}

static bool have_same_name(const struct node *a, const struct node *b)
{
    AUTO_FREE struct text first = {0}, second = {0};
    if (!node_add_short_name(a, &first) || !node_add_short_name(b, &second))
        return equal(a->name, b->name);
    return first.failed || second.failed || equal(text_string(&first), text_string(&second));
}

/* The node in the same slot of FOLDER, if it is the same file. */
static const struct node *find_twin(const struct node *folder, const struct node *node)
{
    size_t slot = node->slot;
    const struct node *twin = folder_next_child(folder, &slot);
    bool is_same = twin && twin->slot == node->slot && twin->is_folder == node->is_folder &&
                   node_size(twin) == node_size(node) && have_same_name(twin, node) &&
                   have_same_clusters(twin, node);
    return is_same ? twin : NULL;
}

/* A folder that was cut short has lost the entries beyond its new end. */
static bool is_expected(const struct node *node)
{
    return node->parent && !node->removed && !node->unlisted &&
           (uint64_t)node->slot * SLOT_SIZE < folder_summarise(node->parent).bytes;
}

static bool compare_files(const struct volume *copy, const struct volume *meant, struct error *err)
{
    AUTO_FREE const struct node **twins = allocate(volume_node_count(meant), sizeof(void *), err);
    if (!twins)
        return false;
    twins[meant->root->index] = copy->root;

    /* Each folder comes before its contents. */
    volume_each_node (node, meant) {
        if (!is_expected(node) || !twins[node->parent->index])
            continue;
        twins[node->index] = find_twin(twins[node->parent->index], node);
        if (!twins[node->index]) {
            AUTO_FREE struct text path = {0};
            node_add_path(node, &path);
            return fail(err, EIO, "/%s is absent or differs", text_string(&path));
        }
    }
    return true;
}

static bool compare_layouts(const struct volume_layout *found, const struct volume_layout *meant,
                            struct error *err)
{
    bool is_same = found->start == meant->start &&
                   found->grid.data_start == meant->grid.data_start &&
                   found->grid.cluster_sectors == meant->grid.cluster_sectors &&
                   found->fat_bits == meant->fat_bits;
    return is_same ||
           fail(err, EIO, "it opens as another volume, at sector %" PRIu64, found->start);
}

bool verify_files(struct opened *copy, const struct opened *original, struct error *err)
{
    if (!has_volume(original))
        return true;
    return (compare_tables(copy, original, err) && open_volume(copy, VOLUME_REQUIRED, err) &&
            compare_layouts(&copy->layout, &original->layout, err) &&
            compare_files(copy->volume, original->volume, err)) ||
           fail_to_verify(err);
}
