/* Forming the groups of trails, and turning those into recovered files. */
#include "recover/assemble/tracing.h"

#include "recover/carve.h"
#include "recover/in_turns.h"

/* A group is closed when its charts and cells take up this much, even if more files adjoin it. */
#define MOST_GROUP_MEMORY (256 * MIB)
enum { MOST_IN_GROUP = 256 };

/* Each step of effort allows so many probes: a fixed number, and some for each cell of the search.
 * One file may use only a share, so that those whose pieces are gone leave enough for the rest. */
enum { PROBES_PER_EFFORT = 1 << 20, PROBES_PER_CELL = 8, SHARE_OF_ONE_FILE = 4 };

static void trail_free(struct trail *trail)
{
    if (trail->chart)
        trail->waypoints->free_chart(trail->chart);
    free(trail->cells.items);
    free(trail->missed.items);
}

static void tracing_close(struct tracing *tracing)
{
    vec_each (trail, &tracing->trails)
        trail_free(trail);
    free(tracing->trails.items);
    free(tracing->gaps.items);
    free(tracing->reserved.items);
    free(tracing->looks);
    codec_close(&tracing->codec);
}

/* Frees the cells from FIRST on again, and drops them from the trail. */
static void give_back(struct search *search, struct trail *trail, size_t first)
{
    for (size_t i = first; i < trail->cells.count; i++)
        if (trail->cells.items[i] != NO_CELL)
            bitmap_put(search->claimed, trail->cells.items[i], false);
    trail->cells.count = MIN(trail->cells.count, first);
}

static void abandon(struct search *search, struct trail *trail)
{
    give_back(search, trail, trail->beginning.file == NO_ENTRY ? 0 : trail->given);
}

/* Adds a trail with its anchors to the group, unless no chart can be had for it. */
static bool add_trail(struct tracing *tracing, const struct beginning *beginning, struct error *err)
{
    struct search *search = tracing->search;
    if (!tracing->probes_left)
        search->recovery->effort_ran_out = true;
    if (!tracing->probes_left ||
        (beginning->file == NO_ENTRY && !cell_is_free(search, beginning->last)))
        return true;
    if (!vec_push(&tracing->trails, err, (struct trail){.beginning = *beginning}))
        return false;

    struct trail *trail = vec_last(&tracing->trails);
    trail->waypoints = waypoints_of(beginning->format);
    trail->probes_left = tracing->probes_left / SHARE_OF_ONE_FILE;
    if (!beginning_cells(search, beginning, &trail->cells, err))
        return false;
    trail->given = trail->cells.count;
    bitmap_put(search->claimed, beginning->last, true);
    if (!trail_find_anchors(tracing, trail, err))
        return false;

    if (!trail->chart) {
        abandon(search, trail);
        trail_free(trail);
        tracing->trails.count--;
    }
    return true;
}

/* The place beyond which the trail has no cells, as far as its anchors tell. */
static uint64_t reach_of(const struct search *search, const struct trail *trail)
{
    uint64_t place = trail->beginning.last;
    uint64_t lacking = 0;
    for (size_t i = trail->given; i < trail->cells.count; i++) {
        lacking = trail->cells.items[i] == NO_CELL ? lacking + 1 : 0;
        if (!lacking)
            place = place_after(search, place, trail->cells.items[i]);
    }
    return lacking ? place + lacking + OPEN_END_REACH / cell_bytes(search) : place;
}

/* A file without an entry may have more after what its chart accounts for. So it is offered the
 * next free cells, and keeps those that its measure then reaches. */
static bool offer_trailer(struct search *search, struct trail *trail, struct error *err)
{
    uint32_t last = *vec_last(&trail->cells);
    if (last == NO_CELL)
        return true;

    uint64_t end = (uint64_t)last + search->cells;
    uint64_t place = last;
    for (uint64_t i = 0; i < divide_up(OPEN_END_REACH, cell_bytes(search)); i++) {
        place = place_next_free(search, place + 1, end);
        if (place == end)
            break;
        if (!vec_push(&trail->cells, err, place_cell(search, place)))
            return false;
        bitmap_put(search->claimed, place_cell(search, place), true);
    }
    return true;
}

/* Measures the trail, and gives it its final length. */
static bool measure_trail(struct tracing *tracing, struct trail *trail, struct measurement *found,
                          struct error *err)
{
    struct search *search = tracing->search;
    bool has_size = trail->beginning.file != NO_ENTRY && !trail->misfits_entry;
    AUTO(content_free) struct content content = {.disk = tracing_disk(tracing)};
    if ((!has_size && !offer_trailer(search, trail, err)) ||
        !cells_to_runs(search, trail->cells.items, trail->cells.count, &content.runs, err))
        return false;

    content.size = has_size ? trail->length : runs_length(&content.runs) * SECTOR_SIZE;
    if (!format_measure(&content, found, err))
        return false;
    if (found->verdict != VERDICT_UNFINISHED)
        trail->length = MAX(trail->length, found->length);
    give_back(search, trail, divide_up(trail->length, cell_bytes(search)));
    return true;
}

static size_t count_holes(const struct trail *trail)
{
    size_t holes = 0;
    vec_each (cell, &trail->cells)
        if (*cell == NO_CELL)
            holes++;
    return holes;
}

/* An entry that is too small for the trail is an earlier file's. One that is too large may be that
 * of a film with a long trailer, so it gets the cells too, and later steps settle its rest. */
static bool part_from_entry(struct search *search, struct trail *trail, struct error *err)
{
    struct recovered *file = &search->recovery->files.items[trail->beginning.file];
    trail->beginning.file = NO_ENTRY;
    if (cells_wanted(search, file) <= trail->cells.count || count_holes(trail)) {
        file->basis = EXTENT_NONE;
        return true;
    }

    file->content.runs.count = 0;
    return cells_to_runs(search, trail->cells.items, trail->cells.count, &file->content.runs, err);
}

/* A trail is left to other steps if it lies in one run, or if half of it is missing. So is one with
 * guessed cells, if the general search can measure its seams, or if the guess makes it invalid. */
static bool finish_trail(struct tracing *tracing, struct trail *trail, struct error *err)
{
    struct search *search = tracing->search;
    size_t holes = count_holes(trail);
    bool is_kept = cells_have_jump(&trail->cells) && 2 * holes < trail->cells.count;
    struct measurement found = {0};
    if (is_kept && !measure_trail(tracing, trail, &found, err))
        return false;

    bool guess_is_poor =
        trail->in_doubt &&
        (trail->chart->has_seams || (!verdict_is_valid(found.verdict) && !trail->missed.count));
    if (!is_kept || !found.format || guess_is_poor) {
        abandon(search, trail);
        return true;
    }

    if (trail->misfits_entry && !part_from_entry(search, trail, err))
        return false;
    struct pieced pieced = {.cells = &trail->cells,
                            .size = trail->length,
                            .extension = found.extension,
                            .is_sure = !trail->in_doubt && found.length == trail->length};
    return beginning_record(search, &trail->beginning, pieced, err);
}

static bool finish_group(struct tracing *tracing, struct error *err)
{
    if (!tracing_fill_gaps(tracing, err))
        return false;
    vec_each (trail, &tracing->trails)
        if (!finish_trail(tracing, trail, err))
            return false;

    vec_each (trail, &tracing->trails)
        trail_free(trail);
    tracing->trails.count = 0;
    vec_each (cell, &tracing->reserved)
        bitmap_put(tracing->search->claimed, *cell, false);
    tracing->reserved.count = 0;
    return true;
}

static bool trace_groups(struct tracing *tracing, const beginning_list *beginnings,
                         struct error *err)
{
    uint64_t reach = 0;
    uint64_t memory = 0;
    vec_each (beginning, beginnings) {
        bool is_full = tracing->trails.count == MOST_IN_GROUP || memory > MOST_GROUP_MEMORY;
        if (beginning->last > reach || is_full) {
            if (!finish_group(tracing, err))
                return false;
            reach = 0;
            memory = 0;
        }

        size_t before = tracing->trails.count;
        if (!add_trail(tracing, beginning, err))
            return false;
        if (tracing->trails.count > before) {
            const struct trail *trail = vec_last(&tracing->trails);
            uint64_t own_reach = reach_of(tracing->search, trail);
            reach = MAX(reach, own_reach);
            memory += trail->chart->memory + trail->cells.capacity * sizeof *trail->cells.items;
        }
        progress_advance(tracing->search->recovery->options.progress, 1);
    }
    return finish_group(tracing, err);
}

bool trace_by_waypoints(struct search *search, struct error *err)
{
    AUTO_FREE beginning_list beginnings = {0};
    for (size_t i = 0; format_at(i); i++)
        if (waypoints_of(format_at(i)) && !beginnings_list(search, format_at(i), &beginnings, err))
            return false;
    if (!beginnings.count)
        return true;

    uint64_t effort = search->recovery->options.effort;
    AUTO(tracing_close)
    struct tracing tracing = {
        .search = search,
        .probes_left = effort * (PROBES_PER_EFFORT + (uint64_t)PROBES_PER_CELL * search->cells),
        .measuring_left = carve_budget(&search->recovery->space.disk),
        .decoding_left = effort * DECODING_PER_EFFORT,
        .looks = allocate(search->cells, sizeof *tracing.looks, err)};
    progress_begin(search->recovery->options.progress, "Piecing together", beginnings.count);
    return tracing.looks && trace_groups(&tracing, &beginnings, err) &&
           warn_of_undecoded_joins(search, &tracing.codec, err);
}
