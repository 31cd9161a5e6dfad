/* Clusters that exFAT's bitmap calls allocated, but that no entry or chain accounts for. A file
 * that lay in one run leaves nothing else once its entry is lost. */
#include "recover/entries.h"
#include "recover/files.h"

static bool is_left_over(const struct search *search, uint32_t cell)
{
    if (!cell_is_free(search, cell) || cluster_cell(search, cell + FIRST_CLUSTER) == NO_CELL)
        return false;
    uint32_t link = volume_link(search->volume, cell + FIRST_CLUSTER);
    return link != CLUSTER_FREE && link != CLUSTER_BAD;
}

static bool add_run(struct search *search, uint32_t first, uint32_t end, struct error *err)
{
    char *path = format_string(err, "run-%u.bin", first + FIRST_CLUSTER);
    struct recovered *file = search_add_file(search, ORIGIN_ORPHAN, path, NULL, err);
    if (!file)
        return false;

    file->basis = EXTENT_GUESSED;
    file->content.size = (uint64_t)(end - first) * cell_bytes(search);
    for (uint32_t cell = first; cell < end; cell++)
        if (!search_take_cell(search, file, cell, err))
            return false;
    return true;
}

bool lost_runs_collect(struct search *search, struct error *err)
{
    if (!volume_has_chainless_files(search->volume) || !volume_usage(search->volume).lost_clusters)
        return true;
    search_each_file (file, search)
        search_claim_content(search, &file->content);

    for (uint32_t first = 0, end; first < search->cells; first = MAX(end, first + 1)) {
        bool has_data = false;
        for (end = first; is_left_over(search, end); end++)
            has_data |= !(search->traits[end] & TRAIT_BLANK);
        if (has_data && !add_run(search, first, end, err))
            return false;
    }
    return true;
}
