/* Handing out clusters in memory, and linking and unlinking them in the table. */
#include "fs/fat/internal.h"

#include "fs/fat/write.h"

static bool is_usable(const struct fat_volume *volume, uint32_t cluster)
{
    const struct fat_layout *layout = &volume->layout;
    return zones_protection(volume->common.options.zones, fat_cluster_sector(layout, cluster),
                            layout->cluster_sectors) == PROTECTION_NONE;
}

bool allocator_start(struct fat_volume *volume, struct error *err)
{
    size_t words = bitmap_words(fat_cluster_end(&volume->layout));
    volume->allocator.taken = allocate(words, sizeof(uint64_t), err);
    volume->allocator.parked = allocate(words, sizeof(uint64_t), err);
    if (!volume->allocator.taken || !volume->allocator.parked)
        return false;

    memset(volume->allocator.taken, 0xFF, words * sizeof(uint64_t));
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(&volume->layout); cluster++)
        if (fat_table_get(&volume->table, cluster) == CLUSTER_FREE && !volume->owners[cluster] &&
            is_usable(volume, cluster)) {
            bitmap_put(volume->allocator.taken, cluster, false);
            volume->allocator.available++;
        }

    /* A chain that was cut off may end in a cluster that the FAT calls free. */
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(&volume->layout); cluster++) {
        uint32_t next = fat_table_get(&volume->table, cluster);
        if (fat_cluster_is_valid(&volume->layout, next) &&
            !bitmap_get(volume->allocator.taken, next)) {
            bitmap_put(volume->allocator.taken, next, true);
            volume->allocator.available--;
        }
    }
    return true;
}

/* The first free cluster from FROM on, wrapping round. There must be one. */
static uint32_t next_free(const struct fat_volume *volume, uint32_t from)
{
    size_t words = bitmap_words(fat_cluster_end(&volume->layout));
    size_t word = from / 64;
    uint64_t free_bits = ~volume->allocator.taken[word] & ~UINT64_C(0) << from % 64;
    while (!free_bits) {
        word = word + 1 == words ? 0 : word + 1;
        free_bits = ~volume->allocator.taken[word];
    }
    return (uint32_t)(word * 64) + (uint32_t)__builtin_ctzll(free_bits);
}

bool fat_has_room(const struct fat_volume *volume, uint32_t needed, struct error *err)
{
    uint64_t size = fat_cluster_bytes(&volume->layout);
    return needed <= volume->allocator.available ||
           fail(err, ENOSPC, "the card is full: %s more is needed, and %s is free",
                size_text(needed * size).text, size_text(volume->allocator.available * size).text);
}

static void hand_out(struct fat_volume *volume, uint32_t cluster)
{
    struct allocator *allocator = &volume->allocator;
    if (bitmap_get(allocator->parked, cluster)) {
        memset(allocator->parked, 0,
               bitmap_words(fat_cluster_end(&volume->layout)) * sizeof(uint64_t));
        allocator->epoch++;
    }
    bitmap_put(allocator->taken, cluster, true);
    allocator->available--;
}

/* Adds one free cluster to CHAIN. There must be one. */
static bool append_free_cluster(struct fat_volume *volume, run_list *chain, struct error *err)
{
    /* The cluster after the last keeps the file in one piece. */
    uint32_t cluster = chain_last(chain) + 1;
    if (bitmap_get(volume->allocator.taken, cluster)) {
        cluster = next_free(volume, volume->allocator.cursor);
        volume->allocator.cursor = cluster;
    }

    if (!runs_append(chain, cluster, 1, err))
        return false;
    hand_out(volume, cluster);
    return true;
}

/* Lengthens CHAIN to LENGTH: with the clusters of MODEL, as far as that reaches, and then with free
 * ones. MODEL and CHAIN must agree in all the clusters that both have. */
static bool extend_along(struct fat_volume *volume, run_list *chain, const run_list *model,
                         uint32_t length, struct error *err)
{
    uint32_t held = MAX(chain_length(chain), chain_length(model));
    if (length > held && !fat_has_room(volume, length - held, err))
        return false;

    for (uint32_t index = chain_length(chain); index < length; index++) {
        bool is_added = index < held ? runs_append(chain, chain_at(model, index), 1, err)
                                     : append_free_cluster(volume, chain, err);
        if (!is_added)
            return false;
    }
    return true;
}

/* Shortens CHAIN to LENGTH, and frees the clusters that it loses, unless MODEL has them too. */
static void cut_along(struct fat_volume *volume, run_list *chain, const run_list *model,
                      uint32_t length)
{
    for (uint32_t index = MAX(length, chain_length(model)); index < chain_length(chain); index++) {
        bitmap_put(volume->allocator.taken, chain_at(chain, index), false);
        volume->allocator.available++;
    }
    runs_cut(chain, length);
}

bool clusters_take(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                   struct error *err)
{
    uint32_t before = chain_length(&node->common.chain);
    if (extend_along(volume, &node->common.chain, &node->changes.planned, length, err))
        return true;
    clusters_release(volume, node, before);
    return false;
}

bool clusters_plan(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                   struct error *err)
{
    uint32_t before = chain_length(&node->changes.planned);
    if (extend_along(volume, &node->changes.planned, &node->common.chain, length, err))
        return true;
    cut_along(volume, &node->changes.planned, &node->common.chain, before);
    return false;
}

void clusters_drop_plan(struct fat_volume *volume, struct fat_node *node)
{
    cut_along(volume, &node->changes.planned, &node->common.chain, 0);
}

bool clusters_take_run(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                       struct error *err)
{
    uint32_t run = 0;
    uint32_t cluster = volume->allocator.cursor;
    for (; run < length && cluster < fat_cluster_end(&volume->layout); cluster++)
        run = bitmap_get(volume->allocator.taken, cluster) ? 0 : run + 1;
    if (run < length)
        return fail(err, ENOSPC, "the card has no run of %u free clusters", length);

    volume->allocator.cursor = cluster - run;
    if (!clusters_take(volume, node, length, err))
        return false;
    volume->allocator.cursor = cluster;
    return true;
}

void clusters_release(struct fat_volume *volume, struct fat_node *node, uint32_t length)
{
    cut_along(volume, &node->common.chain, &node->changes.planned, length);
}

static void set_parked(struct allocator *allocator, const run_list *chain, bool parked)
{
    vec_each (run, chain)
        for (uint64_t cluster = run->start; cluster < run->start + run->count; cluster++) {
            bitmap_put(allocator->parked, cluster, parked);
            bitmap_put(allocator->taken, cluster, !parked);
        }
    if (parked)
        allocator->available += chain_length(chain);
    else
        allocator->available -= chain_length(chain);
}

void clusters_park(struct fat_volume *volume, struct fat_node *node)
{
    clusters_drop_plan(volume, node);
    if (!node->common.chain.count)
        return;
    set_parked(&volume->allocator, &node->common.chain, true);
    SWAP(node->common.chain, node->changes.parked);
    node->changes.parked_in = volume->allocator.epoch;
}

bool fat_revive(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    if (!node->changes.parked.count)
        return true;
    if (node->changes.parked_in != volume->allocator.epoch)
        return fail(err, ESTALE,
                    "the file was removed, and other files may have taken its clusters");
    SWAP(node->common.chain, node->changes.parked);
    set_parked(&volume->allocator, &node->common.chain, false);
    return true;
}

/* A disk with no flush lies in memory, and no crash can leave it behind. */
static bool announce(struct fat_volume *volume, const run_list *chain, uint32_t from, uint32_t end,
                     struct error *err)
{
    bool can_crash = volume->undo.below->ops->flush != NULL;
    for (uint32_t index = from; index < end && can_crash; index++)
        if (!fat_table_announce(&volume->table, chain_at(chain, index), err))
            return false;
    return true;
}

bool clusters_link(struct fat_volume *volume, const run_list *chain, uint32_t from, uint32_t added,
                   struct error *err)
{
    if (!announce(volume, chain, from, chain_length(chain), err))
        return false;
    fat_chain_store(chain, &volume->table, from);
    bool adds_one_run = added && added <= vec_last(chain)->count;
    fat_table_sign(&volume->table, chain_last(chain), adds_one_run);
    return true;
}

void clusters_restore_path(struct fat_volume *volume, const struct fat_node *node)
{
    struct fat_table *table = &volume->table;
    for (; table->borrowed && node; node = fat_parent(node))
        for (uint32_t index = 0; index < node->changes.linked; index++) {
            uint32_t cluster = chain_at(&node->common.chain, index);
            if (bitmap_get(table->borrowed, cluster))
                fat_table_rewrite(table, cluster, fat_table_get(table, cluster));
        }
}

bool clusters_announce_unlink(struct fat_volume *volume, const struct fat_node *node,
                              uint32_t length, struct error *err)
{
    if (node->changes.linked <= length)
        return true;
    return announce(volume, &node->common.chain, length ? length - 1 : 0, node->changes.linked,
                    err) &&
           fat_table_flush(&volume->table, volume->common.disk, err) &&
           disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

bool clusters_unlink(struct fat_volume *volume, const struct fat_node *node, uint32_t length,
                     struct error *err)
{
    if (node->changes.linked <= length)
        return true;
    if (!disk_flush(volume->common.disk, FLUSH_BARRIER, err))
        return false;

    if (length)
        fat_table_set(&volume->table, chain_at(&node->common.chain, length - 1), CLUSTER_END);
    for (uint32_t index = length; index < node->changes.linked; index++)
        fat_table_set(&volume->table, chain_at(&node->common.chain, index), CLUSTER_FREE);
    return fat_table_flush_under_marks(&volume->table, volume->common.disk, err);
}
