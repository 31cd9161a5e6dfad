/* Undoing the crossings of two streams.
 *
 * Two recordings with the same settings can be alike, at the same offset, in all that their
 * decoders follow. If a turn falls just there, the cheapest account has each go on with the other's
 * cells. So wherever two files could exchange all their later cells, the join is decoded. */
#include "formats/window.h"
#include "recover/assemble/sweep.h"

struct side {
    struct share *share;
    struct decoder *decoder; /* It has been fed the cells before the present index. */
};

struct crossing {
    struct sweep *sweep;
    struct side sides[2];
    size_t index;
    struct error *err;
};

static void crossing_free(struct crossing *crossing)
{
    free(crossing->sides[0].decoder);
    free(crossing->sides[1].decoder);
}

static uint32_t cell_of(const struct crossing *crossing, size_t side, size_t index)
{
    return crossing->sides[side].share->cells.items[index];
}

/* Whether the cells of both files would still ascend after an exchange, and one of them jumps. */
static bool could_cross(const struct crossing *crossing)
{
    size_t index = crossing->index;
    bool has_jump = false;
    for (size_t side = 0; side < 2; side++) {
        uint32_t last = cell_of(crossing, side, index - 1);
        if (cell_of(crossing, 1 - side, index) <= last)
            return false;
        has_jump |= cell_of(crossing, side, index) != last + 1;
    }
    return has_jump;
}

/* Sets *FITS to whether both decoders admit their next cells, or with CROSSED each other's. */
static bool both_admit(const struct crossing *crossing, bool crossed, bool *fits)
{
    struct sweep *sweep = crossing->sweep;
    const struct continuation *continuation = &sweep->continuation;
    *fits = true;
    for (size_t side = 0; side < 2 && *fits; side++) {
        uint32_t cell = cell_of(crossing, crossed ? 1 - side : side, crossing->index);
        if (!sweep_read_cell(sweep, cell, crossing->err))
            return false;
        continuation->begin_trial(sweep->trial, crossing->sides[side].decoder, TRIAL_DECODE);
        continuation->feed_trial(sweep->trial, sweep->bytes, cell_bytes(sweep->search));
        *fits = continuation->score(sweep->trial) < SCORE_NONE;
    }
    return true;
}

/* Appraises the join of the first file's earlier cells to the later ones of the file on SIDE. */
static bool appraise(const struct crossing *crossing, size_t side,
                     enum finding_of_appraisal *finding)
{
    struct sweep *sweep = crossing->sweep;
    const struct search *search = sweep->search;
    const number_list *earlier = &crossing->sides[0].share->cells;
    const number_list *later = &crossing->sides[side].share->cells;
    size_t index = crossing->index;
    AUTO(content_free) struct content content = {.disk = &search->recovery->space.disk};
    if (!cells_to_runs(search, earlier->items, index, &content.runs, crossing->err) ||
        !cells_to_runs(search, later->items + index, later->count - index, &content.runs,
                       crossing->err))
        return false;
    content.size = runs_length(&content.runs) * SECTOR_SIZE;

    struct window window = {.source = &content, .err = crossing->err};
    struct appraisal appraisal = sweep->continuation.appraise_join(
        &window, (uint64_t)index * cell_bytes(search), &sweep->codec);
    *finding = appraisal.finding;

    uint64_t work = appraisal.work + window.effort / READS_PER_DECODING;
    sweep->decoding_left -= MIN(sweep->decoding_left, work);
    return !window.failed;
}

/* After an exchange, the place where the files had crossed back shows without decoding. */
static bool is_crossed(const struct crossing *crossing, bool *yes)
{
    bool fits_crossed;
    bool fits_straight;
    *yes = false;
    if (!both_admit(crossing, true, &fits_crossed) || !both_admit(crossing, false, &fits_straight))
        return false;
    if (!fits_crossed || !fits_straight || !crossing->sweep->decoding_left) {
        *yes = fits_crossed && !fits_straight;
        return true;
    }

    enum finding_of_appraisal straight;
    enum finding_of_appraisal crossed = APPRAISED_FLAWED;
    if (!appraise(crossing, 0, &straight) ||
        (straight == APPRAISED_FLAWED && !appraise(crossing, 1, &crossed)))
        return false;
    *yes = crossed == APPRAISED_SOUND;
    return true;
}

static void exchange_later_cells(const struct crossing *crossing)
{
    struct share *first = crossing->sides[0].share;
    struct share *second = crossing->sides[1].share;
    SWAP(*first, *second);
    for (size_t i = 0; i < crossing->index; i++)
        SWAP(first->cells.items[i], second->cells.items[i]);
}

static bool feed_both(const struct crossing *crossing)
{
    struct sweep *sweep = crossing->sweep;
    for (size_t side = 0; side < 2; side++)
        if (!sweep_read_cell(sweep, cell_of(crossing, side, crossing->index), crossing->err) ||
            !sweep->continuation.feed(crossing->sides[side].decoder, sweep->bytes,
                                      cell_bytes(sweep->search), crossing->err))
            return false;
    return true;
}

/* How many cells both files have, up to the last place where they could cross. */
static size_t count_to_last_chance(struct crossing *crossing)
{
    size_t count = 0;
    size_t common =
        MIN(crossing->sides[0].share->cells.count, crossing->sides[1].share->cells.count);
    for (size_t index = 0; index < common; index++) {
        if (cell_of(crossing, 0, index) == NO_CELL || cell_of(crossing, 1, index) == NO_CELL)
            return 0;
        crossing->index = index;
        if (index && could_cross(crossing))
            count = index + 1;
    }
    return count;
}

bool sweep_uncross(struct sweep *sweep, const struct beginning *beginnings[2],
                   struct share *shares[2], struct error *err)
{
    const struct continuation *continuation = &sweep->continuation;
    AUTO(crossing_free) struct crossing crossing = {.sweep = sweep, .err = err};
    for (size_t side = 0; side < 2; side++) {
        struct decoder *decoder = allocate(1, continuation->decoder_size, err);
        if (!decoder)
            return false;
        crossing.sides[side] = (struct side){.share = shares[side], .decoder = decoder};
        struct file_hints hints = {.size = beginnings[side]->size_hint,
                                   .cell_bytes = cell_bytes(sweep->search)};
        continuation->start(decoder, NULL, hints);
    }

    size_t count = count_to_last_chance(&crossing);
    for (crossing.index = 0; crossing.index < count; crossing.index++) {
        bool crosses = false;
        if (crossing.index && could_cross(&crossing) && !is_crossed(&crossing, &crosses))
            return false;
        if (crosses)
            exchange_later_cells(&crossing);
        if (!feed_both(&crossing))
            return false;
    }
    return true;
}
