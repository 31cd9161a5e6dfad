/* The files that the volume's folders list. */
#include "recover/search.h"

static bool add_live(struct site *site, const struct fat_node *node, struct error *err)
{
    struct text path = {0};
    fat_add_host_path(node, &path);
    struct find *find = add_find(site, node->unlisted ? ORIGIN_ORPHAN : ORIGIN_LIVE,
                                 text_take(&path, err), &node->entry, err);
    if (!find)
        return false;
    find->node = site->volume == &site->recovery->opened->volume ? node : NULL;
    if (node->fault <= CHAIN_OVERLONG)
        find->basis = node->crossed || node->doubtful || health_is_damage(node->entry_health)
                          ? EXTENT_GUESSED
                          : EXTENT_FROM_FAT;
    return runs_append_chain(&find->content.runs, &node->chain, &site->volume->layout, err);
}

/* For the site of another volume: what the main one uses has been written over it. */
void claim_main_volume(struct site *site)
{
    const struct fat_volume *volume = &site->recovery->opened->volume;
    for (uint32_t unit = 0; unit < site->units; unit++)
        if (fat_owner(volume, sector_cluster(&volume->layout, unit_sector(site, unit))))
            bitmap_put(site->claimed, unit, true);
}

bool collect_live(struct site *site, struct error *err)
{
    const struct fat_volume *volume = site->volume;
    for (uint32_t cluster = FIRST_CLUSTER; cluster_unit(site, cluster) != NO_UNIT; cluster++)
        if (volume->owners[cluster])
            bitmap_put(site->claimed, cluster_unit(site, cluster), true);
    /* A label that owns clusters is a way to hide a file. */
    vec_each (node, &volume->nodes)
        if (!(*node)->folder && (!(*node)->unlisted || (*node)->chain.count) &&
            !add_live(site, *node, err))
            return false;
    return true;
}
