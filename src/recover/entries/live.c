/* The files that the volume's folders list. */
#include "recover/search.h"

/* The length of the chain from CLUSTER, as far as no file owns it; 0 if it does not end so. */
static uint32_t lost_chain_length(const struct fat_volume *volume, uint32_t cluster,
                                  uint32_t *budget)
{
    uint32_t length = 0;
    for (; *budget && cluster_is_valid(&volume->layout, cluster) && !volume->owners[cluster];
         --*budget, length++)
        cluster = table_get(&volume->table, cluster);
    return cluster == CLUSTER_END ? length : 0;
}

/* A chain that jumps over a lost one of just the length that it still needs may have a wrong link.
 */
static bool has_second_ending(const struct fat_volume *volume, const struct fat_node *node,
                              uint32_t *budget)
{
    uint32_t left = chain_length(&node->chain);
    vec_each (run, &node->chain) {
        left -= (uint32_t)run->count;
        if (left && lost_chain_length(volume, (uint32_t)(run->start + run->count), budget) == left)
            return true;
    }
    return false;
}

static bool add_live(struct search *search, const struct fat_node *node, uint32_t *budget,
                     struct error *err)
{
    struct text path = {0};
    fat_add_host_path(node, &path);
    struct recovered *file = add_file(search, node->unlisted ? ORIGIN_ORPHAN : ORIGIN_LIVE,
                                      text_take(&path, err), &node->entry, err);
    if (!file)
        return false;
    file->node = search->volume == &search->recovery->opened->volume ? node : NULL;
    struct node_damage damage = node->damage;
    bool in_doubt =
        damage.fault || damage.crossed || damage.doubtful || health_is_damage(damage.entry_health);
    file->has_second_ending = !in_doubt && has_second_ending(search->volume, node, budget);
    in_doubt = in_doubt || file->has_second_ending;
    file->entry_health = damage.entry_health;
    file->has_chain = damage.fault <= CHAIN_OVERLONG;
    if (file->has_chain)
        file->basis = in_doubt && node->entry.size ? EXTENT_GUESSED : EXTENT_FROM_FAT;
    return runs_append_chain(&file->content.runs, &node->chain, &search->volume->layout, err);
}

/* For the search of another volume: what the main one uses has been written over it. */
void claim_main_volume(struct search *search)
{
    const struct fat_volume *volume = &search->recovery->opened->volume;
    for (uint32_t unit = 0; unit < search->units; unit++)
        if (fat_owner(volume, sector_cluster(&volume->layout, unit_sector(search, unit))))
            bitmap_put(search->claimed, unit, true);
}

bool collect_live(struct search *search, struct error *err)
{
    const struct fat_volume *volume = search->volume;
    for (uint32_t cluster = FIRST_CLUSTER; cluster_unit(search, cluster) != NO_UNIT; cluster++)
        if (volume->owners[cluster])
            bitmap_put(search->claimed, cluster_unit(search, cluster), true);
    uint32_t budget = volume->layout.clusters; /* links to follow: lost chains may run into one */
    vec_each (node, &volume->nodes) {
        struct text path = {0};
        if (!(*node)->folder || !(*node)->parent || (*node)->unlisted || (*node)->folder->children)
            continue;
        fat_add_host_path(*node, &path);
        if (!add_folder(search, ORIGIN_LIVE, text_take(&path, err), err))
            return false;
    }
    /* A label that owns clusters is a way to hide a file. */
    vec_each (node, &volume->nodes)
        if (!(*node)->folder && (!(*node)->unlisted || (*node)->chain.count) &&
            !add_live(search, *node, &budget, err))
            return false;
    return true;
}
