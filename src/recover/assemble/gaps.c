/* Listing the gaps of a group's trails, and filling them in an order that lets each profit by the
 * ones before. */
#include "base/interrupt.h"
#include "recover/assemble/tracing.h"
#include "recover/entries.h"
#include "recover/measure.h"

/* A waypoint may be missed because the file breaks off within it, or for a bad sector. If a gap has
 * more misses than this, its cells have been written over. */
enum { MOST_MISSES_IN_GAP = 2 };

/* Of a gap's candidates, at most so many more than it needs are kept at each of its ends. */
enum { MOST_SPARE_CANDIDATES = 2048 };

static size_t misses_in(const struct gap *gap)
{
    const number_list *missed = &gap->trail->missed;
    return partition_point(i, missed->count, missed->items[i] < gap->index + gap->count) -
           partition_point(i, missed->count, missed->items[i] < gap->index);
}

/* How many cells the file that starts in FIRST is sure of, if the free ones reach up to END. A film
 * may have pictures of its own, but in a gap that was written over, any start is a later file's. */
static bool measure_inlier(struct tracing *tracing, const struct gap *gap, uint32_t first,
                           uint32_t end, uint32_t *count, struct error *err)
{
    struct search *search = tracing->search;
    struct run run = {.start = cell_sector(search, first),
                      .count = (uint64_t)(end - first) * search->cell_sectors};
    struct content content = content_of_run(tracing_disk(tracing), &run);
    struct measurement found;
    *count = 0;
    if (!not_interrupted(err) || !recovery_measure(search->recovery, &content, &found, err))
        return false;

    tracing->measuring_left -= MIN(tracing->measuring_left, found.effort);
    size_t misses = misses_in(gap);
    bool is_whole = verdict_is_valid(found.verdict) && (!found.format->ending || misses);
    if (!found.length || (!is_whole && misses <= MOST_MISSES_IN_GAP))
        return true;
    *count = (uint32_t)MIN(divide_up(found.length, cell_bytes(search)), end - first);

    /* The last frame of a stream that merely stops may reach into what follows its piece. */
    struct recovered file = {.entry.size = found.length};
    bool is_padded = true;
    if (found.format->ends_unmarked && !found.end_is_marked &&
        !entry_ends_with_padding(search, &file, first + *count - 1, &is_padded, err))
        return false;
    if (!is_padded)
        *count = (uint32_t)MIN(found.length / cell_bytes(search), *count);
    return true;
}

/* Sets aside the files that begin within the gap and lie in one run, since a blind cell has less to
 * say for it than they have. */
static bool reserve_inliers(struct tracing *tracing, const struct gap *gap, struct error *err)
{
    struct search *search = tracing->search;
    uint32_t end = 0;
    for (uint64_t place = place_next_free(search, gap->from, gap->to);
         place < gap->to && tracing->measuring_left;
         place = place_next_free(search, place + 1, gap->to)) {
        uint32_t first = place_cell(search, place);
        if (!first)
            end = 0;
        if (!(search->traits[first] & TRAIT_FILE_START))
            continue;

        end = MAX(end, first);
        while (cell_is_free(search, end))
            end++;
        uint32_t count;
        if (!measure_inlier(tracing, gap, first, end, &count, err))
            return false;
        for (uint32_t cell = first; cell < first + count; cell++) {
            bitmap_put(search->claimed, cell, true);
            if (!vec_push(&tracing->reserved, err, cell))
                return false;
        }
    }
    return true;
}

/* If a file has not jumped between two anchors, a cell there that is claimed was written over. */
static void fill_in_place(struct tracing *tracing, const struct gap *gap)
{
    for (uint32_t i = 0; i < gap->count; i++) {
        uint32_t cell = place_cell(tracing->search, gap->from + i);
        if (cell_is_free(tracing->search, cell))
            trail_take(tracing, gap->trail, gap->index + i, cell);
    }
}

static void limit_open_end(const struct search *search, struct gap *gap)
{
    uint64_t end = MAX(gap->from, (uint64_t)gap->trail->beginning.last + search->cells);
    uint64_t wanted = gap->count + OPEN_END_REACH / cell_bytes(search);
    gap->is_open_ended = true;
    gap->to = gap->from;
    for (uint64_t i = 0; i < wanted && gap->to < end; i++)
        gap->to = place_next_free(search, gap->to, end - 1) + 1;
}

/* Fills the gaps that leave no choice, and lists those that do. */
static bool list_gaps(struct tracing *tracing, struct trail *trail, struct error *err)
{
    const number_list *cells = &trail->cells;
    uint64_t place = trail->beginning.last;
    trail->next_gap = tracing->gaps.count;
    for (uint32_t index = (uint32_t)trail->given; index < cells->count; index++) {
        struct gap gap = {.trail = trail, .index = index, .from = place + 1};
        while (index < cells->count && cells->items[index] == NO_CELL)
            index++;
        gap.count = index - gap.index;
        if (index < cells->count)
            gap.to = place_after(tracing->search, place, cells->items[index]);
        else
            limit_open_end(tracing->search, &gap);
        place = gap.to;
        if (gap.count && !reserve_inliers(tracing, &gap, err))
            return false;

        if (!gap.is_open_ended && gap.to - gap.from == gap.count)
            fill_in_place(tracing, &gap);
        else if (gap.count && misses_in(&gap) <= MOST_MISSES_IN_GAP &&
                 !vec_push(&tracing->gaps, err, gap))
            return false;
    }
    trail->gaps_end = tracing->gaps.count;
    return true;
}

static int by_start(const void *left, const void *right)
{
    const struct gap *a = *(struct gap *const *)left, *b = *(struct gap *const *)right;
    return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a, b);
}

static int by_end(const void *left, const void *right)
{
    const struct gap *a = *(struct gap *const *)left, *b = *(struct gap *const *)right;
    return a->to != b->to ? COMPARE(a->to, b->to) : COMPARE(a, b);
}

static uint64_t count_free(const struct search *search, uint64_t from, uint64_t to)
{
    uint64_t count = 0;
    for (uint64_t place = place_next_free(search, from, to); place < to;
         place = place_next_free(search, place + 1, to))
        count++;
    return count;
}

/* Sets `is_tight` in each of COUNT GAPS, which are sorted by their starts. */
static void weigh_supply(const struct search *search, struct gap *const *gaps, size_t count)
{
    for (size_t first = 0, next; first < count; first = next) {
        uint64_t end = gaps[first]->to;
        uint64_t demand = gaps[first]->count;
        for (next = first + 1; next < count && place_next_free(search, gaps[next]->from, end) < end;
             next++) {
            end = MAX(end, gaps[next]->to);
            demand += gaps[next]->count;
        }

        bool is_tight = count_free(search, gaps[first]->from, end) == demand;
        for (size_t i = first; i < next; i++)
            gaps[i]->is_tight = is_tight;
    }
}

/* If there are very many candidates, those in the middle are left out. */
static bool list_candidates(struct choice *choice, struct error *err)
{
    const struct search *search = choice->tracing->search;
    const struct gap *gap = choice->gap;
    uint64_t total = count_free(search, gap->from, gap->to);
    uint64_t kept = (uint64_t)gap->count + MOST_SPARE_CANDIDATES;

    uint64_t place = gap->from;
    for (uint64_t i = 0; i < total; i++, place++) {
        place = place_next_free(search, place, gap->to);
        if ((i < kept || total - i <= kept) && !vec_push(&choice->candidates, err, place))
            return false;
    }
    return true;
}

static void choice_free(struct choice *choice)
{
    free(choice->candidates.items);
    free(choice->shifts);
}

/* Notes the length of the run that ends with the trail's cell LAST, unless it is the first. */
static void note_run(struct tracing *tracing, const struct trail *trail, uint32_t last)
{
    const uint32_t *cells = trail->cells.items;
    uint32_t length = 1;
    while (length <= last && cells[last - length] == cells[last] - length)
        length++;
    if (length > last)
        return;

    tracing->shortest_run = tracing->runs_seen ? MIN(tracing->shortest_run, length) : length;
    tracing->runs_seen++;
}

static void take_choice(struct tracing *tracing, const struct choice *choice)
{
    const struct gap *gap = choice->gap;
    struct trail *trail = gap->trail;
    for (uint32_t i = 0; i < gap->count; i++)
        trail_take(tracing, trail, gap->index + i, choice_cell(choice, i, choice->shifts[i]));
    trail->in_doubt |= !choice->is_proven;

    const number_list *cells = &trail->cells;
    for (uint32_t i = gap->index; i <= gap->index + gap->count && i < cells->count; i++)
        if (cells->items[i] != cells->items[i - 1] + 1)
            note_run(tracing, trail, i - 1);
}

/* A gap with too few candidates stays a hole, since nothing tells which of its cells are lost. */
static bool fill_gap(struct tracing *tracing, const struct gap *gap, struct error *err)
{
    AUTO(choice_free) struct choice choice = {.tracing = tracing, .gap = gap};
    gap->trail->next_gap++;
    if (!list_candidates(&choice, err))
        return false;
    if (choice.candidates.count < gap->count)
        return true;

    choice.slack = (uint32_t)choice.candidates.count - gap->count;
    choice.shifts = allocate(gap->count, sizeof *choice.shifts, err);
    if (!choice.shifts || !choice_make(&choice, err))
        return false;
    if (!choice.is_proven && !choice_revise(&choice, err))
        return false;
    take_choice(tracing, &choice);
    return true;
}

bool tracing_fill_gaps(struct tracing *tracing, struct error *err)
{
    tracing->gaps.count = 0;
    tracing->runs_seen = 0;
    vec_each (trail, &tracing->trails)
        if (!list_gaps(tracing, trail, err))
            return false;

    AUTO_FREE VEC(struct gap *) order = {0};
    vec_each (gap, &tracing->gaps)
        if (!vec_push(&order, err, gap))
            return false;
    vec_sort(&order, by_start);
    weigh_supply(tracing->search, order.items, order.count);

    vec_sort(&order, by_end);
    vec_each (gap, &order)
        if (!not_interrupted(err) || !fill_gap(tracing, *gap, err))
            return false;
    return true;
}
