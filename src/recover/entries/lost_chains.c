/* Chains that the FAT has but no live entry points at. */
#include "recover/search.h"

static bool is_lost(const struct site *site, uint32_t cluster)
{
    uint32_t value = table_get(&site->volume->table, cluster);
    return !site->volume->owners[cluster] &&
           (value == CLUSTER_END || cluster_is_valid(&site->volume->layout, value));
}

static int by_length_then_unit(const void *left, const void *right)
{
    const struct lost_chain *a = left, *b = right;
    return a->length != b->length ? COMPARE(a->length, b->length) : COMPARE(a->unit, b->unit);
}

/* Only chains that end properly count, and each cluster is walked once. */
bool list_lost_chains(struct site *site, struct error *err)
{
    const struct fat_volume *volume = site->volume;
    uint32_t end = MIN(cluster_end(&volume->layout), site->units + FIRST_CLUSTER);
    if (!volume->lost_clusters)
        return true;
    AUTO_FREE uint64_t *pointed_at =
        allocate(bitmap_words(cluster_end(&volume->layout)), sizeof(uint64_t), err);
    AUTO_FREE uint64_t *walked = allocate(bitmap_words(end), sizeof(uint64_t), err);
    if (!pointed_at || !walked)
        return false;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++)
        if (is_lost(site, cluster) && table_get(&volume->table, cluster) != CLUSTER_END)
            bitmap_put(pointed_at, table_get(&volume->table, cluster), true);
    for (uint32_t head = FIRST_CLUSTER; head < end; head++) {
        uint32_t length = 0, cluster = head;
        for (; !bitmap_get(pointed_at, head) && cluster < end && is_lost(site, cluster) &&
               !bitmap_get(walked, cluster);
             length++) {
            bitmap_put(walked, cluster, true);
            cluster = table_get(&volume->table, cluster);
        }
        if (cluster == CLUSTER_END &&
            !vec_push(&site->lost_chains, err, (struct lost_chain){head - FIRST_CLUSTER, length}))
            return false;
    }
    vec_sort(&site->lost_chains, by_length_then_unit);
    return true;
}

static size_t lower_bound(const struct site *site, struct lost_chain key)
{
    return partition_point(i, site->lost_chains.count,
                           by_length_then_unit(&site->lost_chains.items[i], &key) < 0);
}

/* The chain of LENGTH that starts at UNIT. With ANYWHERE, else the only one of that length. */
static const struct lost_chain *find_chain(const struct site *site, uint32_t unit, uint32_t length,
                                           bool anywhere)
{
    const struct lost_chain *chains = site->lost_chains.items;
    size_t first = lower_bound(site, (struct lost_chain){0, length}),
           end = lower_bound(site, (struct lost_chain){0, length + 1});
    size_t exact = lower_bound(site, (struct lost_chain){unit, length});
    if (exact < end && chains[exact].unit == unit)
        return &chains[exact];
    bool unique = end - first == 1 && unit_is_free(site, chains[first].unit) &&
                  !(site->traits[chains[first].unit] & TRAIT_FOLDER_START);
    return anywhere && unique ? &chains[first] : NULL;
}

static bool take_chain(struct site *site, struct find *find, struct lost_chain chain,
                       struct error *err)
{
    for (uint32_t cluster = chain.unit + FIRST_CLUSTER; cluster != CLUSTER_END;
         cluster = table_get(&site->volume->table, cluster))
        if (!take_unit(site, find, cluster - FIRST_CLUSTER, err))
            return false;
    return true;
}

/* How many clusters a live file has before it jumps into those of another. One that runs on into
 * them without a jump is their rightful owner. */
static uint32_t own_clusters(const struct site *site, const struct find *find)
{
    const struct fat_node *node = find->node;
    if (node && node->crossed)
        vec_each (extent, &node->chain)
            if (bitmap_get(site->volume->crossed, extent->cluster) &&
                (extent->index || fat_owner(site->volume, extent->cluster) != node))
                return extent->index;
    return units_held(site, find);
}

bool mend_from_lost_chain(struct site *site, struct find *find, struct error *err)
{
    uint32_t held = own_clusters(site, find), wanted = units_wanted(site, find), run;
    bool is_live = find->origin == ORIGIN_LIVE;
    if (held >= wanted || !site->lost_chains.count)
        return true;
    uint32_t expected = !held ? cluster_unit(site, find->entry.cluster)
                        : find->node
                            ? chain_at(&find->node->chain, held - 1, &run) + 1 - FIRST_CLUSTER
                            : last_unit(site, find) + 1;
    const struct lost_chain *chain = find_chain(site, expected, wanted - held, is_live);
    if (!chain || !unit_is_free(site, chain->unit))
        return true;
    runs_cut(&find->content.runs, (uint64_t)held * site->unit_sectors);
    find->basis = !held && chain->unit == expected && find->origin == ORIGIN_ORPHAN
                      ? EXTENT_FROM_FAT
                      : EXTENT_FROM_LOST_CHAIN;
    return take_chain(site, find, *chain, err);
}

static bool add_orphan(struct site *site, struct lost_chain chain, struct error *err)
{
    AUTO(content_free)
    struct content content = {.disk = &site->recovery->space.disk,
                              .size = (uint64_t)chain.length * unit_bytes(site)};
    struct find measured = {.content = content};
    struct measurement measurement;
    bool done = take_chain(site, &measured, chain, err);
    content = measured.content;
    if (!done || !media_measure(content_source(&content), &measurement, err))
        return false;
    char *path = format_string(err, "chain-%u.%s", chain.unit + FIRST_CLUSTER,
                               media_extension(measurement.format));
    struct find *find = add_find(site, ORIGIN_ORPHAN, path, NULL, err);
    if (!find)
        return false;
    find->content = content;
    find->basis = EXTENT_FROM_LOST_CHAIN;
    content.runs = (run_list){0};
    bool ends_in_last_unit = measurement.verdict >= VERDICT_PLAUSIBLE &&
                             divide_up(measurement.length, unit_bytes(site)) == chain.length;
    return !ends_in_last_unit || end_at_padding(find, measurement.length, err);
}

bool collect_lost_chains(struct site *site, bool finally, struct error *err)
{
    bool unsettled = false;
    site_each_find (find, site)
        unsettled |= find->basis == EXTENT_UNSETTLED && find->origin != ORIGIN_DELETED;

    vec_each (chain, &site->lost_chains)
        if (unit_is_free(site, chain->unit) &&
            (!unsettled || finally || site->traits[chain->unit] & TRAIT_FILE_START) &&
            !add_orphan(site, *chain, err))
            return false;
    return true;
}
