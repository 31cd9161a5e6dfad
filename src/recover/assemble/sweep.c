/* Leading a sweep over the card, and turning its cheapest account into recovered files. */
#include "recover/assemble/sweep.h"

#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/carve.h"
#include "recover/in_turns.h"

/* Each step of effort lets a stream wait for its next cell while so many bytes of others go by. */
#define PATIENCE_PER_EFFORT (16 * MIB)

struct shares {
    struct share *items; /* For the beginnings from `first` on. */
    size_t first, count;
};

static void shares_free(struct shares *shares)
{
    for (size_t i = 0; shares->items && i < shares->count; i++)
        free(shares->items[i].cells.items);
    free(shares->items);
}

static void sweep_close(struct sweep *sweep)
{
    accounts_free(sweep);
    free(sweep->beginnings.items);
    free(sweep->stretches.items);
    free(sweep->trial);
    free(sweep->bytes);
    free(sweep->health);
    codec_close(&sweep->codec);
}

bool sweep_read_cell(struct sweep *sweep, uint32_t cell, struct error *err)
{
    const struct search *search = sweep->search;
    return not_interrupted(err) &&
           disk_read(&search->recovery->space.disk, cell_sector(search, cell), search->cell_sectors,
                     sweep->bytes, sweep->health, err);
}

/* Opens a stream for the beginning NUMBER, if its known cells leave it unfinished. */
static bool open_beginning(struct sweep *sweep, size_t number, struct error *err)
{
    const struct continuation *continuation = &sweep->continuation;
    const struct beginning *beginning = &sweep->beginnings.items[number];
    struct file_hints hints = {.size = beginning->size_hint,
                               .cell_bytes = cell_bytes(sweep->search)};
    AUTO_FREE number_list cells = {0};
    if (!beginning_cells(sweep->search, beginning, &cells, err))
        return false;

    memset(sweep->trial, 0, continuation->decoder_size);
    continuation->start(sweep->trial, NULL, hints);
    vec_each (cell, &cells) {
        if (*cell == NO_CELL)
            return true;
        if (!sweep_read_cell(sweep, *cell, err) ||
            !continuation->feed(sweep->trial, sweep->bytes, hints.cell_bytes, err))
            return false;
    }
    if (sweep->trial->status == DECODING_MORE)
        accounts_open_stream(sweep, (uint32_t)number);
    return true;
}

/* What looks like the start of a file may be the middle of one that repeats its tables. */
static bool meet_beginning(struct sweep *sweep, size_t number, struct error *err)
{
    const struct beginning *beginning = &sweep->beginnings.items[number];
    if (beginning->file != NO_ENTRY)
        return open_beginning(sweep, number, err);
    if (!cell_is_free(sweep->search, beginning->last))
        return true;

    if (!sweep_read_cell(sweep, beginning->last, err))
        return false;
    if (accounts_expect_cell(sweep))
        return accounts_take_cell(sweep, beginning->last, err);
    return open_beginning(sweep, number, err);
}

/* Sweeps from the beginning *NEXT on until no file is open, and moves *NEXT past those it met. */
static bool sweep_until_quiet(struct sweep *sweep, size_t *next, struct error *err)
{
    const struct search *search = sweep->search;
    const beginning_list *beginnings = &sweep->beginnings;
    uint64_t patience =
        divide_up(search->recovery->options.effort * PATIENCE_PER_EFFORT, cell_bytes(search));
    uint64_t place = beginnings->items[*next].last;
    uint64_t end = place + search->cells;

    accounts_reset(sweep);
    do {
        uint64_t stop = *next < beginnings->count ? beginnings->items[*next].last : end;
        place = place_next_free(search, place, stop);
        if (place == end)
            break;

        uint32_t cell = place_cell(search, place);
        bool done = true;
        if (place == stop)
            done = meet_beginning(sweep, (*next)++, err);
        else if (!(search->traits[cell] & TRAIT_BLANK))
            done = sweep_read_cell(sweep, cell, err) && accounts_take_cell(sweep, cell, err);
        if (!done)
            return false;
        place++;
    } while (accounts_close_idle(sweep, patience));

    accounts_close_idle(sweep, 0);
    return true;
}

static bool list_shares(const struct sweep *sweep, struct shares *shares, struct error *err)
{
    shares->items = allocate(shares->count, sizeof *shares->items, err);
    if (!shares->items)
        return false;
    for (size_t i = 0; i < shares->count; i++)
        if (!beginning_cells(sweep->search, &sweep->beginnings.items[shares->first + i],
                             &shares->items[i].cells, err))
            return false;

    /* An account's stretches are linked from the latest back. */
    AUTO_FREE VEC(struct stretch) stretches = {0};
    for (struct stretch stretch = accounts_cheapest(sweep)->latest; stretch.earlier != NO_STRETCH;
         stretch = sweep->stretches.items[stretch.earlier])
        if (!vec_push(&stretches, err, stretch))
            return false;

    while (stretches.count) {
        struct stretch stretch = stretches.items[--stretches.count];
        struct share *share = &shares->items[stretch.owner - shares->first];
        share->is_complete = stretch.ends_file;
        for (uint32_t i = 0; i < stretch.count; i++)
            if (!vec_push(&share->cells, err, stretch.first + i))
                return false;
    }
    return true;
}

/* An entry whose file is not complete keeps the cells, and later steps guess the rest. */
static bool record_share(struct sweep *sweep, const struct beginning *beginning,
                         const struct share *share, struct error *err)
{
    struct search *search = sweep->search;
    AUTO(content_free) struct content content = {.disk = &search->recovery->space.disk};
    if (!cells_to_runs(search, share->cells.items, share->cells.count, &content.runs, err))
        return false;
    search_claim_runs(search, &content.runs, true);

    struct pieced pieced = {.cells = &share->cells,
                            .size = beginning->size_hint,
                            .is_sure = !accounts_cheapest(sweep)->had_equal};
    if (beginning->file == NO_ENTRY) {
        struct measurement found;
        content.size = runs_length(&content.runs) * SECTOR_SIZE;
        if (!format_measure(&content, &found, err))
            return false;
        pieced.size = found.length;
        pieced.extension = found.extension;
    } else if (!share->is_complete ||
               share->cells.count != divide_up(pieced.size, cell_bytes(search))) {
        SWAP(search->recovery->files.items[beginning->file].content.runs, content.runs);
        return true;
    }
    return beginning_record(search, beginning, pieced, err);
}

/* The first cell from CELL on that is not free. No share has a cell from UNSWEPT on, so what an
 * earlier call found there still holds, and many files in one free run do not each walk it. */
static uint32_t end_of_free_run(struct sweep *sweep, uint32_t cell, uint32_t unswept)
{
    while (cell_is_free(sweep->search, cell))
        cell = cell >= unswept ? MAX(cell + 1, sweep->free_end) : cell + 1;
    sweep->free_end = MAX(sweep->free_end, cell);
    return cell;
}

/* A file that has not jumped is measured as it lies, since that forgives a few lost packets. */
static bool carve_in_place(struct search *search, uint32_t cell, uint32_t end, struct error *err)
{
    struct run run = {.start = cell_sector(search, cell),
                      .count = (uint64_t)(end - cell) * search->cell_sectors};
    struct content content = content_of_run(&search->recovery->space.disk, &run);
    struct measurement found;
    if (!format_measure(&content, &found, err))
        return false;
    return !verdict_is_valid(found.verdict) ||
           carve_add_run(search, cell_sector(search, cell), &found, err);
}

/* Only files that were open together can have crossed, and those begin near each other. */
static bool uncross_pairs(struct sweep *sweep, struct shares *shares, struct error *err)
{
    const struct beginning *beginnings = sweep->beginnings.items + shares->first;
    for (size_t i = 0; i < shares->count && sweep->continuation.appraise_join; i++)
        for (size_t k = i + 1; k < MIN(shares->count, i + MOST_OPEN_STREAMS); k++) {
            const struct beginning *pair[] = {&beginnings[i], &beginnings[k]};
            struct share *their_shares[] = {&shares->items[i], &shares->items[k]};
            if (!sweep_uncross(sweep, pair, their_shares, err))
                return false;
        }
    return true;
}

/* Records the files of the beginnings from FIRST up to END. */
static bool record_account(struct sweep *sweep, size_t first, size_t end, struct error *err)
{
    AUTO(shares_free) struct shares shares = {.first = first, .count = end - first};
    const struct beginning *beginnings = sweep->beginnings.items + first;
    if (!list_shares(sweep, &shares, err) || !uncross_pairs(sweep, &shares, err))
        return false;

    for (size_t i = 0; i < shares.count; i++)
        if (cells_have_jump(&shares.items[i].cells) &&
            !record_share(sweep, &beginnings[i], &shares.items[i], err))
            return false;

    uint32_t unswept = end < sweep->beginnings.count ? sweep->beginnings.items[end].last : NO_CELL;
    uint32_t run_end = 0;
    for (size_t i = 0; i < shares.count; i++) {
        uint32_t cell = beginnings[i].last;
        if (beginnings[i].file != NO_ENTRY || !cell_is_free(sweep->search, cell))
            continue;
        run_end = end_of_free_run(sweep, MAX(cell, run_end), unswept);
        if (!carve_in_place(sweep->search, cell, run_end, err))
            return false;
    }
    return true;
}

static bool sweep_format(struct search *search, const struct format *format, struct error *err)
{
    AUTO(sweep_close) struct sweep sweep = {.search = search};
    sweep.decoding_left = search->recovery->options.effort * DECODING_PER_EFFORT;
    if (!beginnings_list(search, format, &sweep.beginnings, err))
        return false;
    if (!sweep.beginnings.count)
        return true;

    if (!continuation_with_defaults(format, &sweep.continuation, err) ||
        !accounts_allocate(&sweep, err))
        return false;
    sweep.trial = allocate(1, sweep.continuation.decoder_size, err);
    sweep.bytes = allocate(search->cell_sectors, SECTOR_SIZE, err);
    sweep.health = allocate(search->cell_sectors, sizeof *sweep.health, err);
    if (!sweep.trial || !sweep.bytes || !sweep.health)
        return false;

    struct progress *progress = search->recovery->options.progress;
    progress_begin(progress, "Piecing together", sweep.beginnings.count);
    for (size_t next = 0; next < sweep.beginnings.count;) {
        size_t first = next;
        if (!sweep_until_quiet(&sweep, &next, err) || !record_account(&sweep, first, next, err))
            return false;
        progress_advance(progress, next - first);
    }
    return warn_of_undecoded_joins(search, &sweep.codec, err);
}

bool sweep_streams(struct search *search, struct error *err)
{
    for (size_t index = 0; format_at(index); index++) {
        const struct continuation *continuation = format_at(index)->continuation;
        if (continuation && continuation->pick_up && !sweep_format(search, format_at(index), err))
            return false;
    }
    return true;
}
