/* Deleted recordings whose first clusters have been given to another file. The entry still tells
 * where the rest lies, and samples need no header to be worth having. */
#include "base/interrupt.h"
#include "formats/continuation.h"
#include "formats/sound.h"
#include "recover/entries.h"
#include "recover/tracks.h"

/* Each costs a walk over its cells, and a search for its kind of samples. */
enum { MOST_TRIED = 256 };

static bool is_headless(const struct search *search, const struct recovered *file)
{
    if (file->basis != EXTENT_UNSETTLED || file->content.runs.count || file->former_runs.count ||
        !file->has_entry || !format_is_sound(file->entry.promised))
        return false;

    uint32_t first = cluster_cell(search, file->entry.cluster);
    uint32_t cells = cells_wanted(search, file);
    if (first == NO_CELL || cells < 2 || cells > search->cells - first)
        return false;
    return !cell_is_free(search, first) || search->traits[first] & TRAIT_BLANK;
}

/* The file as it lies in one run. Its first cell, and any that others hold, are holes. */
static bool lay_in_place(const struct search *search, const struct recovered *file, run_list *runs,
                         struct error *err)
{
    uint32_t first = cluster_cell(search, file->entry.cluster);
    for (uint32_t cell = first; cell < first + cells_wanted(search, file); cell++) {
        bool is_left = cell != first && cell_is_free(search, cell);
        if (!runs_append(runs, is_left ? cell_sector(search, cell) : NO_SECTOR,
                         search->cell_sectors, err))
            return false;
    }
    return true;
}

/* The file as it lies if it was written around what others hold, and has lost only one cell. */
static bool lay_around_others(const struct search *search, const struct recovered *file,
                              run_list *runs, struct error *err)
{
    uint32_t first = cluster_cell(search, file->entry.cluster);
    return runs_append(runs, NO_SECTOR, search->cell_sectors, err) &&
           search_append_free_cells(search, first + 1, cells_wanted(search, file) - 1, false, runs,
                                    err);
}

static bool ends_with_padding(const struct search *search, const struct recovered *file,
                              const run_list *runs, bool *yes, struct error *err)
{
    const struct run *last = vec_last(runs);
    *yes = false;
    if (last->start == NO_SECTOR ||
        runs_length(runs) != (uint64_t)cells_wanted(search, file) * search->cell_sectors)
        return true;
    return entry_ends_with_padding(search, file, sector_cell(search, last->start + last->count - 1),
                                   yes, err);
}

/* One run is the simpler explanation, so it falls only if the padding bears out the other. */
static bool choose_runs(const struct search *search, const struct recovered *file, run_list *runs,
                        struct error *err)
{
    AUTO_FREE run_list around = {0};
    bool ends_in_place = false;
    bool ends_around = false;
    if (!lay_in_place(search, file, runs, err) || !lay_around_others(search, file, &around, err) ||
        !ends_with_padding(search, file, runs, &ends_in_place, err) ||
        !ends_with_padding(search, file, &around, &ends_around, err))
        return false;

    if (ends_around && !ends_in_place) {
        run_list in_place = *runs;
        *runs = around;
        around = in_place;
    }
    return true;
}

static bool take_rest(struct search *search, struct recovered *file, struct error *err)
{
    AUTO(content_free) struct content rest = {.disk = file->content.disk, .size = file->entry.size};
    if (!choose_runs(search, file, &rest.runs, err))
        return false;

    struct window window = {.source = &rest, .err = err};
    if (!sound_is_likely(&window, rest.runs.items->count * SECTOR_SIZE, rest.size))
        return !window.failed;

    SWAP(file->content.runs, rest.runs);
    file->basis = EXTENT_GUESSED;
    search_claim_content(search, &file->content);
    return true;
}

bool tracks_take_headless(struct search *search, struct error *err)
{
    AUTO_FREE VEC(struct recovered *) headless = {0};
    if (!search->volume)
        return true;
    search_each_file (file, search)
        if (is_headless(search, file) && !vec_push(&headless, err, file))
            return false;

    /* Where two of them overlap, the sound is that of the later one. */
    vec_sort(&headless, recovered_newest_first);
    for (size_t i = 0; i < MIN(headless.count, MOST_TRIED); i++)
        if (!not_interrupted(err) || !take_rest(search, headless.items[i], err))
            return false;
    if (headless.count > MOST_TRIED)
        search->recovery->effort_ran_out = true;
    return true;
}
