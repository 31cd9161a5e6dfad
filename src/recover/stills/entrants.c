/* Finding the stills whose fragments may lie among each other. Those whose runs overlap nothing
 * are settled at once, so a card whose files each lie in one piece costs little. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"
#include "recover/stills/entrant.h"

bool length_meets_padding(const struct search *search, uint64_t length, uint32_t cell, bool *yes,
                          struct error *err)
{
    struct recovered file = {.entry.size = length};
    return entry_ends_with_padding(search, &file, cell, yes, err);
}

static bool list_starts(struct untangling *untangling, struct error *err)
{
    const struct search *search = untangling->search;
    vec_each (start, &search->starts) {
        struct entrant entrant = {
            .format = start->format, .file = NO_FILE, .first = sector_cell(search, start->sector)};
        if (starts_cell(search, start->sector) && format_is_still(start->format) &&
            !vec_push(&untangling->entrants, err, entrant))
            return false;
    }
    return true;
}

/* The entrant at whose start the file lies, or would lie if it were granted that. */
static struct entrant *entrant_of(const struct untangling *untangling, const struct recovered *file)
{
    const struct search *search = untangling->search;
    uint32_t cell = NO_CELL;
    if (starts_cell(search, recovered_first_sector(file)))
        cell = sector_cell(search, recovered_first_sector(file));
    else if (!file->content.runs.count && file->has_entry && file->basis == EXTENT_UNSETTLED)
        cell = cluster_cell(search, file->entry.cluster);

    struct entrant *entrants = untangling->entrants.items;
    size_t index = partition_point(i, untangling->entrants.count, entrants[i].first < cell);
    return index < untangling->entrants.count && entrants[index].first == cell ? &entrants[index]
                                                                               : NULL;
}

/* Whether nothing but a header, or nothing at all, has placed the file. */
static bool is_open_to_doubt(const struct recovered *file, const struct format *format)
{
    if (file->origin == ORIGIN_LIVE || file->former_runs.count || file->content.runs.count > 1)
        return false;
    if (file->basis == EXTENT_UNSETTLED)
        return true;
    return (file->basis == EXTENT_CONTIGUOUS || file->basis == EXTENT_GUESSED) &&
           format->scrutiny < SCRUTINY_DECODING;
}

/* Of several entries with one start, only the content can tell which is right. The general search
 * does that, so such a start takes no part here. */
static void match_files(struct untangling *untangling)
{
    const struct search *search = untangling->search;
    search_each_file (file, search) {
        struct entrant *entrant = entrant_of(untangling, file);
        if (!entrant)
            continue;
        entrant->length = file->has_entry ? file->entry.size : file->content.size;
        entrant->is_settled = entrant->file != NO_FILE ||
                              !is_open_to_doubt(file, entrant->format) || !entrant->length ||
                              entrant->length > LARGEST_STILL;
        entrant->file = (size_t)(file - search->recovery->files.items);
    }
}

/* Measures the still as if it lay in one run that ends before the cell END. */
static bool measure_run(struct untangling *untangling, const struct entrant *entrant, uint32_t end,
                        struct measurement *found, struct error *err)
{
    const struct search *search = untangling->search;
    uint64_t sectors = (uint64_t)(end - entrant->first) * search->cell_sectors;
    struct run run = {.start = cell_sector(search, entrant->first),
                      .count = MIN(sectors, LARGEST_STILL / SECTOR_SIZE)};
    struct content content = content_of_run(&search->recovery->space.disk, &run);
    if (!not_interrupted(err) || !recovery_measure(search->recovery, &content, found, err))
        return false;
    untangling_spend(untangling, found->effort);
    return true;
}

/* Finds the length of a start without a file. The next still starts in the cell NEXT. A JPEG or a
 * PNG that is whole before that is left to carving, and any other shows its length at its end. */
static bool measure_nameless(struct untangling *untangling, struct entrant *entrant, uint32_t next,
                             struct error *err)
{
    const struct search *search = untangling->search;
    struct measurement found;
    if (!measure_run(untangling, entrant, next, &found, err))
        return false;

    bool is_checked = entrant->format->scrutiny >= SCRUTINY_DECODING;
    if (verdict_is_valid(found.verdict)) {
        entrant->length = found.length;
        entrant->is_settled = is_checked;
        return true;
    }
    if (is_checked)
        return true;

    AUTO(still_map_free) struct still_map map = {0};
    if (!entrant_read_map(untangling, entrant, &map, err))
        return false;
    entrant->length = map.length;
    if (!entrant->length && untangling->work_left) {
        if (!measure_run(untangling, entrant, search->cells, &found, err))
            return false;
        entrant->length = verdict_is_valid(found.verdict) ? found.length : 0;
    }
    entrant->is_settled = !entrant->length || entrant->length > LARGEST_STILL;
    return true;
}

static uint32_t next_first(const struct untangling *untangling, const struct entrant *entrant)
{
    return entrant == vec_last(&untangling->entrants) ? untangling->search->cells
                                                      : entrant[1].first;
}

/* How many cells the entrant needs. One of unknown length is not whole before the next start. */
static uint64_t cells_needed(const struct untangling *untangling, const struct entrant *entrant)
{
    if (entrant->length || entrant->is_settled)
        return divide_up(MIN(entrant->length, LARGEST_STILL), cell_bytes(untangling->search));
    return next_first(untangling, entrant) - entrant->first + 1;
}

/* Whether some other file has claimed a cell of the run that the entrant would have. */
static bool run_is_blocked(const struct untangling *untangling, const struct entrant *entrant)
{
    const struct search *search = untangling->search;
    const struct recovered *file = entrant_file(search, entrant);
    uint64_t end = MIN(entrant->first + cells_needed(untangling, entrant), search->cells);
    for (uint32_t cell = entrant->first + (file ? cells_held(search, file) : 0); cell < end; cell++)
        if (!cell_is_free(search, cell))
            return true;
    return false;
}

/* A run whose last cell has the file's padding or a waypoint stands, whatever starts within it. */
static bool settle_if_end_fits(struct untangling *untangling, struct entrant *entrant,
                               struct error *err)
{
    const struct search *search = untangling->search;
    uint64_t last = entrant->first + cells_needed(untangling, entrant) - 1;
    if (entrant->is_settled || !entrant->length || last >= search->cells)
        return true;
    if (!length_meets_padding(search, entrant->length, (uint32_t)last, &entrant->is_settled, err))
        return false;

    uint64_t last_offset = (last - entrant->first) * cell_bytes(search);
    return entrant->is_settled ||
           entrant_run_is_marked(untangling, entrant, last_offset, &entrant->is_settled, err);
}

/* Stills form a tangle if each starts before those ahead of it can all have ended. This settles the
 * others, unless something else is in their way. */
static bool find_tangles(struct untangling *untangling, struct error *err)
{
    uint64_t tangle_end = 0;
    vec_each (entrant, &untangling->entrants) {
        uint32_t next = next_first(untangling, entrant);
        bool is_within = entrant->first < tangle_end;
        if (entrant->file == NO_FILE) {
            bool is_anothers = !is_within && !cell_is_free(untangling->search, entrant->first);
            entrant->is_settled = is_anothers || !untangling->work_left;
            if (!entrant->is_settled && !measure_nameless(untangling, entrant, next, err))
                return false;
        }

        uint64_t needed = cells_needed(untangling, entrant);
        entrant->is_crossed =
            entrant != vec_last(&untangling->entrants) && next < entrant->first + needed;
        if (!entrant->is_settled && !is_within && !entrant->is_crossed)
            entrant->is_settled = !run_is_blocked(untangling, entrant);
        if (!settle_if_end_fits(untangling, entrant, err))
            return false;

        if (is_within)
            tangle_end += needed;
        else if (!entrant->is_settled)
            tangle_end = entrant->first + needed;
    }
    return true;
}

static void set_closed(struct untangling *untangling, uint32_t first, uint64_t count,
                       bool is_closed)
{
    uint64_t end = MIN(first + count, untangling->search->cells);
    for (uint32_t cell = first; cell < end; cell++)
        bitmap_put(untangling->closed, cell, is_closed);
}

/* The entrants share out the free cells and their own. A still that keeps its run may not have been
 * carved yet, so its cells are closed too. */
static bool close_cells(struct untangling *untangling, struct error *err)
{
    const struct search *search = untangling->search;
    size_t words = bitmap_words(search->cells);
    untangling->closed = allocate(words, sizeof *untangling->closed, err);
    if (!untangling->closed)
        return false;
    memcpy(untangling->closed, search->claimed, words * sizeof *untangling->closed);

    vec_each (entrant, &untangling->entrants) {
        const struct recovered *file = entrant_file(search, entrant);
        if (entrant->is_settled && !entrant->is_crossed && !file)
            set_closed(untangling, entrant->first, cells_needed(untangling, entrant), true);
        else if (!entrant->is_settled && file)
            set_closed(untangling, entrant->first, cells_held(search, file), false);
    }
    return true;
}

bool untangling_list_entrants(struct untangling *untangling, struct error *err)
{
    if (!list_starts(untangling, err))
        return false;
    match_files(untangling);
    if (!find_tangles(untangling, err))
        return false;

    bool has_tangle = false;
    vec_each (entrant, &untangling->entrants)
        has_tangle |= !entrant->is_settled;
    if (has_tangle && !close_cells(untangling, err))
        return false;

    size_t kept = 0;
    vec_each (entrant, &untangling->entrants)
        if (!entrant->is_settled)
            untangling->entrants.items[kept++] = *entrant;
    untangling->entrants.count = kept;
    return true;
}
