/* Chains that the FAT has but no live entry points at. */
#include "recover/carve.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"

static bool is_lost(const struct search *search, uint32_t cluster)
{
    uint32_t value = volume_link(search->volume, cluster);
    return !volume_owner(search->volume, cluster) &&
           (value == CLUSTER_END || grid_has(search->volume->layout.grid, value));
}

static int by_length_then_cell(const void *left, const void *right)
{
    const struct lost_chain *a = left, *b = right;
    return a->length != b->length ? COMPARE(a->length, b->length) : COMPARE(a->cell, b->cell);
}

/* The length of the lost chain from HEAD, or 0 unless it ends properly before cluster END. WALKED
 * has a bit for each cluster, so that none is walked twice. */
static uint32_t walk_chain(const struct search *search, uint32_t head, uint32_t end,
                           uint64_t *walked)
{
    uint32_t length = 0;
    uint32_t cluster = head;
    while (cluster < end && is_lost(search, cluster) && !bitmap_get(walked, cluster)) {
        bitmap_put(walked, cluster, true);
        cluster = volume_link(search->volume, cluster);
        length++;
    }
    return cluster == CLUSTER_END ? length : 0;
}

bool lost_chains_list(struct search *search, struct error *err)
{
    const struct volume *volume = search->volume;
    uint32_t end = MIN(grid_end(volume->layout.grid), search->cells + FIRST_CLUSTER);
    if (!volume_usage(volume).lost_clusters)
        return true;

    AUTO_FREE uint64_t *pointed_at =
        allocate(bitmap_words(grid_end(volume->layout.grid)), sizeof(uint64_t), err);
    AUTO_FREE uint64_t *walked = allocate(bitmap_words(end), sizeof(uint64_t), err);
    if (!pointed_at || !walked)
        return false;

    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++)
        if (is_lost(search, cluster) && volume_link(volume, cluster) != CLUSTER_END)
            bitmap_put(pointed_at, volume_link(volume, cluster), true);

    /* A chain starts at a lost cluster that no other points at. */
    for (uint32_t head = FIRST_CLUSTER; head < end; head++) {
        if (bitmap_get(pointed_at, head))
            continue;
        struct lost_chain chain = {.cell = head - FIRST_CLUSTER,
                                   .length = walk_chain(search, head, end, walked)};
        if (chain.length && !vec_push(&search->lost_chains, err, chain))
            return false;
    }
    vec_sort(&search->lost_chains, by_length_then_cell);
    return true;
}

/* The index at which a chain of LENGTH from CELL is in the sorted list, or would be. */
static size_t lower_bound(const struct search *search, uint32_t cell, uint32_t length)
{
    struct lost_chain key = {.cell = cell, .length = length};
    return partition_point(i, search->lost_chains.count,
                           by_length_then_cell(&search->lost_chains.items[i], &key) < 0);
}

/* The chain of LENGTH that starts at CELL. With ANYWHERE, else the only one of that length. */
static const struct lost_chain *find_chain(const struct search *search, uint32_t cell,
                                           uint32_t length, bool anywhere)
{
    const struct lost_chain *chains = search->lost_chains.items;
    size_t first = lower_bound(search, 0, length);
    size_t end = lower_bound(search, 0, length + 1);
    size_t exact = lower_bound(search, cell, length);
    if (exact < end && chains[exact].cell == cell)
        return &chains[exact];
    bool unique = end - first == 1 && cell_is_free(search, chains[first].cell) &&
                  !(search->traits[chains[first].cell] & TRAIT_FOLDER_START);
    return anywhere && unique ? &chains[first] : NULL;
}

static bool take_chain(struct search *search, struct recovered *file, struct lost_chain chain,
                       struct error *err)
{
    for (uint32_t cluster = chain.cell + FIRST_CLUSTER; cluster != CLUSTER_END;
         cluster = volume_link(search->volume, cluster))
        if (!search_take_cell(search, file, cluster - FIRST_CLUSTER, err))
            return false;
    return true;
}

/* How many clusters a live file has before it jumps into those of another. One that runs on into
 * them without a jump is their rightful owner. */
static uint32_t own_clusters(const struct search *search, const struct recovered *file)
{
    const struct node *node = file->node;
    if (node && node->damage.crossed)
        vec_each (extent, &node->chain)
            if (volume_is_crossed(search->volume, extent->start) &&
                (extent->index || volume_owner(search->volume, extent->start) != node))
                return (uint32_t)extent->index;
    return cells_held(search, file);
}

/* For a chain that goes on at the very next cluster. Had the file jumped elsewhere there, its real
 * rest would be a second lost chain of that length. An end mark is no damaged link. */
static bool is_rest_of_chain(const struct search *search, const struct recovered *file,
                             const struct lost_chain *chain)
{
    if (!file->node || search->traits[chain->cell] & (TRAIT_FILE_START | TRAIT_FOLDER_START))
        return false;
    struct node_damage damage = file->node->damage;
    if (damage.doubtful || health_is_damage(damage.entry_health) ||
        (damage.fault == CHAIN_SHORT && !damage.crossed))
        return false;
    return find_chain(search, NO_CELL, chain->length, true) == chain;
}

bool lost_chains_complete_file(struct search *search, struct recovered *file, struct error *err)
{
    uint32_t held = own_clusters(search, file);
    uint32_t wanted = cells_wanted(search, file);
    bool is_live = file->origin == ORIGIN_LIVE;
    if (held >= wanted || !search->lost_chains.count)
        return true;

    /* The rest most likely starts right after what the file has. */
    uint32_t expected = cluster_cell(search, file->entry.cluster);
    if (held && file->node)
        expected = chain_at(&file->node->chain, held - 1) + 1 - FIRST_CLUSTER;
    else if (held)
        expected = search_last_cell(search, file) + 1;
    const struct lost_chain *chain = find_chain(search, expected, wanted - held, is_live);
    if (!chain || !cell_is_free(search, chain->cell))
        return true;

    runs_cut(&file->content.runs, (uint64_t)held * search->cell_sectors);
    bool from_its_start = !held && chain->cell == expected && file->origin == ORIGIN_ORPHAN;
    bool is_relinked = held && chain->cell == expected && is_rest_of_chain(search, file, chain);
    if (!take_chain(search, file, *chain, err))
        return false;

    if (is_relinked &&
        !entry_ends_with_padding(search, file, search_last_cell(search, file), &is_relinked, err))
        return false;
    file->has_chain = false;
    file->basis = is_relinked ? EXTENT_RELINKED : EXTENT_FROM_LOST_CHAIN;
    if (from_its_start)
        file->basis = EXTENT_FROM_FAT;
    return true;
}

static bool add_orphan(struct search *search, struct lost_chain chain, struct error *err)
{
    AUTO(content_free)
    struct content content = {.disk = &search->recovery->space.disk,
                              .size = (uint64_t)chain.length * cell_bytes(search)};
    struct recovered measured = {.content = content};
    struct measurement measurement;
    bool done = take_chain(search, &measured, chain, err);
    content = measured.content;
    if (!done || !recovery_measure(search->recovery, &content, &measurement, err))
        return false;

    char *path = format_string(err, "chain-%u.%s", chain.cell + FIRST_CLUSTER,
                               measurement.format ? measurement.extension : "bin");
    struct recovered *file = search_add_file(search, ORIGIN_ORPHAN, path, NULL, err);
    if (!file)
        return false;

    file->content = content;
    file->basis = EXTENT_FROM_LOST_CHAIN;
    content.runs = (run_list){0};
    bool ends_in_last_cell = verdict_is_valid(measurement.verdict) &&
                             divide_up(measurement.length, cell_bytes(search)) == chain.length;
    return !ends_in_last_cell ||
           carve_end_at_padding(file, measurement.format, measurement.length, err);
}

/* On exFAT, a chain may be a deleted file's, left under a lost file that lay in one run. So it
 * counts only if all its cells are free and, with NEEDS_CONTENT, if it holds a valid file. */
static bool is_credible(struct search *search, struct lost_chain chain, bool needs_content,
                        bool *yes, struct error *err)
{
    AUTO(content_free)
    struct content content = {.disk = &search->recovery->space.disk,
                              .size = (uint64_t)chain.length * cell_bytes(search)};
    struct measurement found;
    *yes = false;
    for (uint32_t cluster = chain.cell + FIRST_CLUSTER; cluster != CLUSTER_END;
         cluster = volume_link(search->volume, cluster)) {
        uint32_t cell = cluster - FIRST_CLUSTER;
        if (!cell_is_free(search, cell))
            return true;
        if (!runs_append(&content.runs, cell_sector(search, cell), search->cell_sectors, err))
            return false;
    }

    if (needs_content && !recovery_measure(search->recovery, &content, &found, err))
        return false;
    *yes = !needs_content || verdict_is_valid(found.verdict);
    return true;
}

static bool collect_lost_chains(struct search *search, bool only_starts, bool is_before_carving,
                                struct error *err)
{
    vec_each (chain, &search->lost_chains) {
        bool wanted = !only_starts || search->traits[chain->cell] & TRAIT_FILE_START;
        if (wanted && volume_has_chainless_files(search->volume) &&
            !is_credible(search, *chain, is_before_carving, &wanted, err))
            return false;
        if (wanted && cell_is_free(search, chain->cell) && !add_orphan(search, *chain, err))
            return false;
    }
    return true;
}

bool lost_chains_collect_whole(struct search *search, struct error *err)
{
    /* While a file may still need a lost chain as its rest, take only those that start a file. */
    bool unsettled = false;
    search_each_file (file, search)
        unsettled |= file->basis == EXTENT_UNSETTLED && file->origin != ORIGIN_DELETED;
    return collect_lost_chains(search, unsettled, true, err);
}

static bool is_guess_at_deleted_file(const struct recovered *file)
{
    return file->origin == ORIGIN_DELETED && file->basis == EXTENT_GUESSED;
}

/* A chain is better evidence than a guess at a deleted file, so it is listed even under one. */
static void release_guesses(struct search *search)
{
    search_each_file (file, search)
        if (is_guess_at_deleted_file(file))
            search_claim_runs(search, &file->content.runs, false);

    /* A run that was upheld may share its cells with other files. */
    vec_each (file, &search->recovery->files)
        if (extent_is_placed(file->basis) && !is_guess_at_deleted_file(file))
            search_claim_content(search, &file->content);
}

bool lost_chains_collect_others(struct search *search, struct error *err)
{
    if (search->lost_chains.count)
        release_guesses(search);
    return collect_lost_chains(search, false, false, err);
}
