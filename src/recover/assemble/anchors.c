/* Following a trail's routes from anchor to anchor. */
#include "base/interrupt.h"
#include "recover/assemble/tracing.h"
#include "recover/entries.h"

/* Each step of effort lets a search for one waypoint pass so many bytes of other files. */
#define REACH_PER_EFFORT (16 * MIB)

/* An entry may give so many more bytes than the index accounts for. */
#define LONGEST_TRAILER (4 * MIB)

enum {
    /* A preview may have a fiftieth of the bit rate of the film that is written with it. So each
     * cell between a waypoint and the one before lets the search go so many cells further. */
    REACH_PER_CELL = 128,

    /* After a miss, the next waypoint that is sought lies this share of the missing stretch on. */
    SKIPPED_SHARE = 8,

    /* Looking at so many blank cells is as much work as a probe. */
    BLANKS_PER_PROBE = 256,

    /* So many anchors may wait to be borne out. An index may have many cells, and a frame few. */
    MOST_PENDING_IN_OUTLINE = 1 << 17,
    MOST_PENDING_IN_BODY = 256,
};

/* An anchor, or the search for one. */
struct step {
    uint32_t index; /* Of the cell within the file. */
    uint64_t place;
    enum fit fit;
    uint64_t tried;        /* How many cells have been probed. */
    struct bearing before; /* As it was before this cell. */
};

struct walk {
    struct tracing *tracing;
    struct trail *trail;
    const struct route *route;
    struct bearing bearing;

    struct step settled;      /* The last anchor that has been claimed, or the last known cell. */
    VEC(struct step) pending; /* The anchors since then, which may yet be given up. */
    uint32_t next_known;      /* No cell after `settled` and before this index has been placed. */
    struct error *err;
};

static void walk_free(struct walk *walk)
{
    free(walk->pending.items);
}

static const struct step *last_step(const struct walk *walk)
{
    return walk->pending.count ? vec_last(&walk->pending) : &walk->settled;
}

static bool lie_in_one_run(const struct step *earlier, const struct step *later)
{
    return later->place - earlier->place == later->index - earlier->index;
}

static bool spend_probe(struct walk *walk)
{
    struct tracing *tracing = walk->tracing;
    if (!tracing->probes_left)
        tracing->search->recovery->effort_ran_out = true;
    if (!tracing->probes_left || !walk->trail->probes_left)
        return false;
    tracing->probes_left--;
    walk->trail->probes_left--;
    return true;
}

/* Sets the step's fit, as if CELL were its cell, and moves the bearing on if it is not refuted. */
static bool probe(struct walk *walk, struct step *step, uint32_t cell)
{
    const struct search *search = walk->tracing->search;
    uint64_t sectors_before = (uint64_t)step->index * search->cell_sectors;
    struct run runs[] = {
        {.start = NO_SECTOR, .count = sectors_before},
        {.index = sectors_before,
         .start = cell_sector(search, cell),
         .count = search->cell_sectors + 1},
    };
    size_t first = sectors_before ? 0 : 1;
    struct content content = {.disk = tracing_disk(walk->tracing),
                              .runs = {.items = runs + first, .count = COUNT_OF(runs) - first}};
    content.size = runs_length(&content.runs) * SECTOR_SIZE;

    struct window *window = tracing_window(walk->tracing, &content, walk->err);
    struct bearing bearing = step->before;
    step->fit =
        walk->route->probe(walk->trail->chart, &bearing, window, content.size - SECTOR_SIZE);
    if (step->fit != FIT_REFUTED)
        walk->bearing = bearing;
    return !window->failed;
}

/* The place before which the cell INDEX must lie, if there is to be room for those after it. */
static uint64_t place_limit(struct walk *walk, uint32_t index)
{
    const struct search *search = walk->tracing->search;
    const struct trail *trail = walk->trail;
    const number_list *cells = &trail->cells;
    walk->next_known = MAX(walk->next_known, walk->settled.index + 1);
    while (walk->next_known < cells->count && cells->items[walk->next_known] == NO_CELL)
        walk->next_known++;
    if (walk->next_known >= cells->count)
        return (uint64_t)trail->beginning.last + search->cells;

    uint64_t known = place_after(search, walk->settled.place, cells->items[walk->next_known]);
    return known - MIN(known, walk->next_known - index - 1);
}

/* Goes on with the step's search, from its place on. Its fit tells whether a cell was found. */
static bool seek(struct walk *walk, struct step *step)
{
    const struct search *search = walk->tracing->search;
    uint64_t distance = step->index - last_step(walk)->index;
    uint64_t presumed = last_step(walk)->place + distance;
    uint64_t reach = search->recovery->options.effort * REACH_PER_EFFORT / cell_bytes(search) +
                     distance * REACH_PER_CELL;
    uint64_t end = place_limit(walk, step->index);
    uint64_t blanks = 0;

    step->fit = FIT_REFUTED;
    for (step->place = place_next_free(search, MAX(step->place, presumed), end);
         step->place < end && step->tried < reach;
         step->place = place_next_free(search, step->place + 1, end)) {
        uint32_t cell = place_cell(search, step->place);
        bool is_passed = search->traits[cell] & TRAIT_BLANK && step->place != presumed;
        if (is_passed && ++blanks % BLANKS_PER_PROBE)
            continue;
        if (!spend_probe(walk))
            break;
        if (is_passed)
            continue;

        step->tried++;
        if (!not_interrupted(walk->err) || !probe(walk, step, cell))
            return false;
        if (step->fit != FIT_REFUTED)
            break;
    }
    return true;
}

/* Gives up pending anchors, the latest first, until the search for one finds another cell. STEP
 * becomes that one, or else the earliest that was given up, and is refuted. */
static bool back_up(struct walk *walk, struct step *step)
{
    step->fit = FIT_REFUTED;
    while (step->fit == FIT_REFUTED && walk->pending.count) {
        *step = walk->pending.items[--walk->pending.count];
        step->place++;
        if (!seek(walk, step))
            return false;
    }
    return true;
}

/* The cell INDEX of the trail, or NO_CELL. */
static uint32_t known_cell(const struct trail *trail, uint64_t index)
{
    return index < trail->cells.count ? trail->cells.items[index] : NO_CELL;
}

/* Finds the cell of the bearing's waypoint, or another for an anchor that led there. */
static bool take_step(struct walk *walk, struct step *step)
{
    const struct search *search = walk->tracing->search;
    uint64_t index = walk->bearing.next / cell_bytes(search);
    *step = (struct step){.index = (uint32_t)index, .fit = FIT_REFUTED, .before = walk->bearing};

    uint32_t cell = known_cell(walk->trail, index);
    bool is_sought = cell == NO_CELL && index >= walk->trail->given && index < search->cells;
    if ((cell != NO_CELL && !probe(walk, step, cell)) || (is_sought && !seek(walk, step)))
        return false;
    return step->fit != FIT_REFUTED || back_up(walk, step);
}

/* Claims the pending anchors, except those that stand alone in every sense. */
static void settle(struct walk *walk)
{
    struct step before = walk->settled;
    vec_each (step, &walk->pending) {
        bool has_company = lie_in_one_run(&before, step) ||
                           (step != vec_last(&walk->pending) && lie_in_one_run(step, step + 1));
        before = *step;
        if (step->fit == FIT_ALONE && !has_company)
            continue;
        trail_take(walk->tracing, walk->trail, step->index,
                   place_cell(walk->tracing->search, step->place));
        walk->settled = *step;
    }
    walk->pending.count = 0;
}

static struct walk begin_walk(struct tracing *tracing, struct trail *trail,
                              const struct route *route, struct error *err)
{
    return (struct walk){
        .tracing = tracing,
        .trail = trail,
        .route = route,
        .settled = {.index = (uint32_t)trail->given - 1, .place = trail->beginning.last},
        .err = err};
}

/* The file as far as the pending anchors show it. Each is taken to go on until the next. */
static bool sketch_outline(const struct walk *walk, run_list *runs)
{
    const struct search *search = walk->tracing->search;
    const struct trail *trail = walk->trail;
    if (!cells_to_runs(search, trail->cells.items, trail->given - 1, runs, walk->err))
        return false;

    for (size_t i = 0; i <= walk->pending.count; i++) {
        const struct step *step = i ? &walk->pending.items[i - 1] : &walk->settled;
        uint64_t count = i < walk->pending.count ? walk->pending.items[i].index - step->index
                                                 : divide_up(LONGEST_TRAILER, cell_bytes(search));
        if (!runs_append(runs, cell_sector(search, place_cell(search, step->place)),
                         count * search->cell_sectors, walk->err))
            return false;
    }
    return true;
}

/* Whether the chart suits the entry's size, and what the file's first cell holds. */
static bool chart_fits(const struct walk *outline, bool *fits)
{
    struct trail *trail = outline->trail;
    const struct search *search = outline->tracing->search;
    uint64_t size = trail->beginning.size_hint;
    trail->length = size && !trail->misfits_entry ? size : trail->chart->length;
    *fits = trail->length >= trail->chart->length &&
            trail->length - trail->chart->length <= LONGEST_TRAILER &&
            trail->length / cell_bytes(search) < search->cells &&
            (uint64_t)last_step(outline)->index * cell_bytes(search) < trail->length;

    struct walk body = begin_walk(outline->tracing, trail, &trail->waypoints->body, outline->err);
    struct step first = {.fit = FIT_BLIND};
    body.route->skip(trail->chart, &first.before, 0);
    if (*fits && trail->cells.items[0] != NO_CELL && !probe(&body, &first, trail->cells.items[0]))
        return false;
    *fits = *fits && first.fit != FIT_REFUTED;
    return true;
}

/* Gives the trail the chart that the pending anchors lead to, if that fits. */
static bool read_chart(struct walk *walk, enum charting *result)
{
    struct trail *trail = walk->trail;
    AUTO(content_free) struct content content = {.disk = tracing_disk(walk->tracing)};
    if (!sketch_outline(walk, &content.runs))
        return false;
    content.size = runs_length(&content.runs) * SECTOR_SIZE;

    struct window *window = tracing_window(walk->tracing, &content, walk->err);
    *result = trail->waypoints->read_chart(window, &trail->chart);
    uint64_t *probes_left = &walk->tracing->probes_left;
    *probes_left -= MIN(*probes_left, window->effort / SECTOR_SIZE);
    if (window->failed || *result != CHART_READ)
        return !window->failed;

    bool fits;
    if (!chart_fits(walk, &fits))
        return false;
    if (!fits) {
        trail->waypoints->free_chart(trail->chart);
        trail->chart = NULL;
        *result = CHART_BROKEN;
    }
    return true;
}

/* Lengthens the list of cells to the file's length. */
static bool make_room(const struct search *search, struct trail *trail, struct error *err)
{
    size_t count = divide_up(trail->length, cell_bytes(search));
    if (!vec_reserve(&trail->cells, count, err))
        return false;
    while (trail->cells.count < count)
        trail->cells.items[trail->cells.count++] = NO_CELL;
    return true;
}

/* The outline's anchors are borne out only by a chart that fits, and are all pending until then. */
static bool follow_outline(struct tracing *tracing, struct trail *trail, struct error *err)
{
    enum { MOST_CHARTS_TRIED = 64 };
    AUTO(walk_free) struct walk walk = begin_walk(tracing, trail, &trail->waypoints->outline, err);
    for (int charts = 0; walk.pending.count < MOST_PENDING_IN_OUTLINE;) {
        struct step step;
        if (walk.bearing.next == NO_WAYPOINT) {
            enum charting result;
            if (!read_chart(&walk, &result))
                return false;
            if (result != CHART_BROKEN || ++charts == MOST_CHARTS_TRIED)
                break;
            if (!back_up(&walk, &step))
                return false;
        } else if (!take_step(&walk, &step)) {
            return false;
        }

        if (step.fit == FIT_REFUTED)
            break;
        if (step.fit != FIT_BLIND && step.index >= trail->given &&
            !vec_push(&walk.pending, err, step))
            return false;
    }

    if (!trail->chart)
        return true;
    if (!make_room(tracing->search, trail, err))
        return false;
    settle(&walk);
    return true;
}

/* Passes over a waypoint that is nowhere. In a long hole, ever fewer are sought. */
static bool note_miss(struct walk *walk, uint32_t index)
{
    struct trail *trail = walk->trail;
    if (trail->missed.count)
        index = MAX(index, *vec_last(&trail->missed));

    uint64_t skipped = (index - MIN(index, walk->settled.index)) / SKIPPED_SHARE;
    uint64_t offset = (index + 1 + skipped) * cell_bytes(walk->tracing->search);
    walk->route->skip(trail->chart, &walk->bearing, offset);
    return vec_push(&trail->missed, walk->err, index);
}

/* The outline's anchors lie on the way, and limit the search before them. */
static void pass_known_cells(struct walk *walk, uint64_t end)
{
    const number_list *cells = &walk->trail->cells;
    for (uint32_t index = MAX(walk->next_known, walk->settled.index + 1);
         index < MIN(end, cells->count); index++) {
        if (cells->items[index] == NO_CELL)
            continue;
        settle(walk);
        walk->settled.index = index;
        walk->settled.place =
            place_after(walk->tracing->search, walk->settled.place, cells->items[index]);
    }
}

static bool note_anchor(struct walk *walk, struct step step)
{
    if (step.fit == FIT_BLIND || step.index < walk->trail->given)
        return true;
    if (known_cell(walk->trail, step.index) != NO_CELL) {
        pass_known_cells(walk, step.index + 1);
        return true;
    }

    bool is_borne_out =
        step.fit == FIT_SURE || (step.fit == FIT_ALONE && lie_in_one_run(last_step(walk), &step));
    if (!vec_push(&walk->pending, walk->err, step))
        return false;
    if (is_borne_out || walk->pending.count == MOST_PENDING_IN_BODY)
        settle(walk);
    return true;
}

/* Most systems pad a file's last sector with zeros, which makes a waypoint of its end. */
static bool anchor_end(struct walk *walk)
{
    const struct search *search = walk->tracing->search;
    struct trail *trail = walk->trail;
    uint32_t index = (uint32_t)trail->cells.count - 1;
    if (trail->cells.items[index] != NO_CELL)
        return true;

    struct recovered file = {.entry.size = trail->length};
    uint64_t end = place_limit(walk, index);
    uint64_t place = walk->settled.place + (index - walk->settled.index);
    for (uint64_t tried = 0; tried <= OPEN_END_REACH / cell_bytes(search); tried++, place++) {
        bool is_padded;
        place = place_next_free(search, place, end);
        if (place >= end || !spend_probe(walk))
            break;
        if (!entry_ends_with_padding(search, &file, place_cell(search, place), &is_padded,
                                     walk->err))
            return false;
        if (is_padded) {
            trail_take(walk->tracing, trail, index, place_cell(search, place));
            break;
        }
    }
    return true;
}

static bool follow_body(struct tracing *tracing, struct trail *trail, struct error *err)
{
    AUTO(walk_free) struct walk walk = begin_walk(tracing, trail, &trail->waypoints->body, err);
    walk.route->skip(trail->chart, &walk.bearing, 0);
    while (walk.bearing.next != NO_WAYPOINT) {
        struct step step;
        pass_known_cells(&walk, walk.bearing.next / cell_bytes(tracing->search));
        if (!take_step(&walk, &step))
            return false;
        if (!(step.fit == FIT_REFUTED ? note_miss(&walk, step.index) : note_anchor(&walk, step)))
            return false;
    }

    settle(&walk);
    pass_known_cells(&walk, trail->cells.count);
    return anchor_end(&walk);
}

bool trail_find_anchors(struct tracing *tracing, struct trail *trail, struct error *err)
{
    if (!follow_outline(tracing, trail, err))
        return false;

    /* A deleted entry of another size is that of an earlier file with the same start. */
    const struct recovered *files = tracing->search->recovery->files.items;
    size_t file = trail->beginning.file;
    if (!trail->chart && file != NO_ENTRY && files[file].origin != ORIGIN_LIVE && trail->length) {
        trail->misfits_entry = true;
        if (!follow_outline(tracing, trail, err))
            return false;
    }
    return !trail->chart || follow_body(tracing, trail, err);
}
