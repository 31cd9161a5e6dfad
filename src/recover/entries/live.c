/* The files that the volume's folders list. */
#include "recover/entries.h"
#include "recover/files.h"

/* The length of the chain from CLUSTER, or 0 unless it ends properly and no file owns any of it.
 * Each link that is followed costs one of *BUDGET. */
static uint32_t lost_chain_length(const struct volume *volume, uint32_t cluster, uint32_t *budget)
{
    uint32_t length = 0;
    while (*budget && grid_has(volume->layout.grid, cluster) && !volume_owner(volume, cluster)) {
        cluster = volume_link(volume, cluster);
        length++;
        --*budget;
    }
    return cluster == CLUSTER_END ? length : 0;
}

/* A chain that jumps over a lost one of just the length that it still needs may have a wrong link.
 */
static bool has_second_ending(const struct volume *volume, const struct node *node,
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

static bool add_live(struct search *search, const struct node *node, uint32_t *budget,
                     struct error *err)
{
    struct file_entry entry = node_entry(node);
    struct text path = {0};
    node_add_host_path(node, &path);
    struct recovered *file = search_add_file(search, node->unlisted ? ORIGIN_ORPHAN : ORIGIN_LIVE,
                                             text_take(&path, err), &entry, err);
    if (!file)
        return false;

    file->node = search->volume == search->recovery->opened->volume ? node : NULL;
    struct node_damage damage = node->damage;
    bool in_doubt =
        damage.fault || damage.crossed || damage.doubtful || health_is_damage(damage.entry_health);
    file->has_second_ending = !in_doubt && has_second_ending(search->volume, node, budget);
    in_doubt = in_doubt || file->has_second_ending;
    file->entry_health = damage.entry_health;
    file->has_chain = !chain_is_incomplete(damage.fault);
    if (file->has_chain)
        file->basis = in_doubt && node_size(node) ? EXTENT_GUESSED : EXTENT_FROM_FAT;
    return runs_append_chain(&file->content.runs, &node->chain, search->volume->layout.grid, err);
}

/* For the search of another volume: what the main one uses has been written over it. */
void entries_claim_main_volume(struct search *search)
{
    const struct volume *volume = search->recovery->opened->volume;
    for (uint32_t cell = 0; cell < search->cells; cell++)
        if (volume_owner_of_sector(volume, cell_sector(search, cell)))
            bitmap_put(search->claimed, cell, true);
}

/* An unlisted node counts if it owns clusters, since such a label is a way to hide a file. */
static bool holds_file(const struct node *node)
{
    return !node->is_folder && !node->is_structure && (!node->unlisted || node->chain.count);
}

void entries_claim_owned(struct search *search)
{
    const struct volume *volume = search->volume;
    for (uint32_t cluster = FIRST_CLUSTER; cluster_cell(search, cluster) != NO_CELL; cluster++)
        if (volume_owner(volume, cluster))
            bitmap_put(search->claimed, cluster_cell(search, cluster), true);
}

bool entries_collect_live(struct search *search, struct error *err)
{
    const struct volume *volume = search->volume;
    entries_claim_owned(search);

    /* An empty folder is in no file's path, so it is noted by itself. */
    volume_each_node (node, volume) {
        struct text path = {0};
        if (!node->is_folder || !node->parent || node->unlisted || folder_summarise(node).children)
            continue;
        node_add_host_path(node, &path);
        if (!search_add_folder(search, ORIGIN_LIVE, text_take(&path, err), err))
            return false;
    }

    /* Many lost chains may run into one, so all files share one budget of links to follow. */
    uint32_t budget = volume->layout.grid.clusters;

    volume_each_node (node, volume)
        if (holds_file(node) && !add_live(search, node, &budget, err))
            return false;
    return true;
}
