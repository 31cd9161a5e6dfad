#include "recover/simple.h"

#include "base/interrupt.h"
#include "recover/carve.h"
#include "recover/entries.h"
#include "recover/entries/contest.h"
#include "recover/entries/free_runs.h"
#include "recover/files.h"
#include "recover/measure.h"

/* Entries may overlap without end, so their runs may cover the card only so often. Those that are
 * upheld must leave room for all other files within the default output limit. */
enum { MOST_PASSES_UPHELD = 2, MOST_PASSES_WEIGHED = 64 };

/* What a file's content and padding say of one extent. */
struct reading {
    struct measurement found;
    bool is_padded; /* just where the entry says that the file ends */
    bool is_broken; /* before its last cell, so that other cells might do better */
};

struct upholding {
    struct hearing hearing;
    uint64_t cells_upheld;
    uint64_t bytes_measured;
};

/* What becomes of one bid. */
struct ruling {
    bool stands;
    bool is_padded;
    bool is_disputed; /* It stands, although it has a fault and its end is not confirmed. */
};

bool simple_note_runs(struct search *search, struct error *err)
{
    AUTO_FREE number_list ends = {0};
    bool is_listed = false;
    search_each_file (file, search) {
        if (file->origin == ORIGIN_LIVE || file->basis != EXTENT_UNSETTLED ||
            file->former_runs.count)
            continue;
        if (!is_listed && !free_runs_list(search, &ends, err))
            return false;
        is_listed = true;

        uint32_t first = cluster_cell(search, file->entry.cluster);
        uint32_t wanted = cells_wanted(search, file);
        file->has_free_run = wanted && free_runs_count(search, &ends, first) >= wanted;
    }
    return true;
}

/* The file as its entry describes it. The result borrows the file's former runs, or else RUN. */
static struct content simple_content(const struct search *search, const struct recovered *file,
                                     struct run *run)
{
    *run = (struct run){.start = cell_sector(search, cluster_cell(search, file->entry.cluster)),
                        .count = (uint64_t)cells_wanted(search, file) * search->cell_sectors};
    struct content content = content_of_run(file->content.disk, run);
    if (file->former_runs.count)
        content.runs = file->former_runs;
    content.size = file->entry.size;
    return content;
}

/* Whether the file had a free run, and has since been given something else, or nothing. */
static bool has_lost_run(const struct search *search, const struct recovered *file)
{
    if (!file->has_free_run || extent_is_chained(file->basis) || file->basis == EXTENT_CONTIGUOUS)
        return false;

    struct run run;
    struct content simple = simple_content(search, file, &run);
    const run_list *given = &file->content.runs;
    if (file->basis == EXTENT_NONE || file->cut_short || given->count < simple.runs.count)
        return true;

    for (size_t i = 0; i < simple.runs.count; i++)
        if (given->items[i].start != simple.runs.items[i].start ||
            given->items[i].count < simple.runs.items[i].count)
            return true;
    return false;
}

/* Reads the file as it would be in RUNS, which may be too short for it, or empty. */
static bool read_extent(struct upholding *upholding, const struct recovered *file,
                        const run_list *runs, struct reading *reading, struct error *err)
{
    const struct search *search = upholding->hearing.search;
    uint64_t held = runs_length(runs) * SECTOR_SIZE;
    struct recovered placed = {.content = {.disk = file->content.disk,
                                           .runs = *runs,
                                           .size = MIN(held, file->entry.size)}};
    uint32_t last = search_last_cell(search, &placed);
    *reading = (struct reading){0};
    if (!held)
        return true;
    if (!recovery_measure(search->recovery, &placed.content, &reading->found, err))
        return false;

    upholding->bytes_measured += reading->found.effort;
    reading->is_broken =
        reading->found.verdict == VERDICT_INVALID &&
        reading->found.length / cell_bytes(search) + 1 < cells_wanted(search, file);
    return held < file->entry.size || last == NO_CELL ||
           entry_ends_with_padding(search, file, last, &reading->is_padded, err);
}

static bool has_only_blanks(const struct search *search, const run_list *runs)
{
    vec_each (run, runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors)
            if (!(search->traits[sector_cell(search, run->start + done)] & TRAIT_BLANK))
                return false;
    return true;
}

/* A misnamed run is better than nothing. But a file that was given its cells with a hole for its
 * start keeps them so, if that start is seen to have been erased or to be a later file. */
static bool has_lost_start(const struct search *search, const struct bid *bid,
                           const struct reading *simple, bool *yes, struct error *err)
{
    const struct recovered *file = bid->file;
    *yes = has_only_blanks(search, &bid->content.runs);
    if (*yes || !extent_is_placed(file->basis) || recovered_first_sector(file) != NO_SECTOR)
        return true;

    *yes = search->traits[sector_cell(search, bid->content.runs.items->start)] & TRAIT_BLANK;
    return *yes || entry_may_hold_later_file(search, file, &bid->content, &simple->found, yes, err);
}

/* Whether the extent that the file was given has more to say for it than the run has. */
static bool is_borne_out(const struct recovered *file, const struct reading *given,
                         const struct reading *simple, enum contest contest)
{
    bool is_pieced = file->basis == EXTENT_REASSEMBLED && file->content.runs.count > 1;
    bool is_better =
        verdict_is_valid(given->found.verdict) && given->found.verdict > simple->found.verdict;

    /* A guess may escape a flaw only by leaving out the cell that has it. Unless the content checks
     * the joins, something else must speak for the guess too. */
    bool only_lacks_flaw =
        simple->found.verdict == VERDICT_FLAWED && !measurement_checks_joins(&given->found);
    if (is_better && !only_lacks_flaw)
        return true;
    if (simple->is_padded)
        return false;
    if (is_better &&
        (given->is_padded || contest == CONTEST_WEAK || (is_pieced && !file->in_doubt)))
        return true;

    /* Among many cells some padding fits by chance, so there must be a reason for the jump too. */
    if (given->is_padded && (is_pieced || contest == CONTEST_WEAK))
        return true;
    if (!is_pieced || file->in_doubt)
        return false;
    return simple->is_broken || measurement_checks_joins(&given->found) ||
           (contest == CONTEST_WEAK && !file->cut_short);
}

static bool rule_on_bid(struct upholding *upholding, const struct bid *bid, struct ruling *ruling,
                        struct error *err)
{
    const struct recovered *file = bid->file;
    bool is_placed = extent_is_placed(file->basis);
    enum contest contest;
    *ruling = (struct ruling){.stands = false};
    if (!hearing_weigh(&upholding->hearing, bid, &contest, err))
        return false;
    if (contest == CONTEST_STRONG)
        return true;

    struct reading simple;
    if (!read_extent(upholding, file, &bid->content.runs, &simple, err))
        return false;

    /* Unless its place is known or confirmed, the file may lie around the older one. */
    if (contest == CONTEST_OLDER && !file->former_runs.count && !simple.is_padded)
        return true;

    bool is_headless = false;
    if (bid->is_misnamed &&
        !has_lost_start(upholding->hearing.search, bid, &simple, &is_headless, err))
        return false;
    if (is_headless || (is_placed && simple.is_broken && contest == CONTEST_WEAK))
        return true;

    struct reading given = {0};
    if (is_placed && !read_extent(upholding, file, &file->content.runs, &given, err))
        return false;
    bool has_fault = simple.is_broken || simple.found.verdict == VERDICT_FLAWED;
    *ruling = (struct ruling){.stands = !is_borne_out(file, &given, &simple, contest),
                              .is_padded = simple.is_padded,
                              .is_disputed = has_fault && !simple.is_padded};
    return true;
}

/* The pieces that the search joined may show more than a faulty run does, so they stay as a carved
 * file. The entry is left without runs. */
static bool keep_pieces(struct search *search, size_t index, struct error *err)
{
    struct recovered *file = &search->recovery->files.items[index];
    const struct format *format;
    if (file->basis != EXTENT_REASSEMBLED || file->content.runs.count < 2)
        return true;
    if (!format_recognise_content(&file->content, &format, err))
        return false;
    if (!format)
        return true;

    struct recovered *pieces =
        search_add_carved(search, recovered_first_sector(file), format->extension, err);
    if (!pieces)
        return false;
    file = &search->recovery->files.items[index];
    SWAP(pieces->content.runs, file->content.runs);
    pieces->content.size = file->content.size;
    pieces->basis = EXTENT_REASSEMBLED;
    pieces->cut_short = file->cut_short;
    pieces->ending = file->ending;
    pieces->in_doubt = true;
    return true;
}

static bool give_runs(struct search *search, struct recovered *file, const run_list *runs,
                      struct error *err)
{
    file->content.runs.count = 0;
    vec_each (run, runs)
        if (!runs_append(&file->content.runs, run->start, run->count, err))
            return false;

    file->content.size = file->entry.size;
    file->basis = EXTENT_GUESSED;
    file->has_former_extent = file->former_runs.count > 0;
    file->in_doubt = false;
    file->cut_short = false;
    file->ending.size = 0;
    search_claim_runs(search, &file->content.runs, true);
    return true;
}

static bool has_budget_for(const struct upholding *upholding, const struct recovered *file)
{
    const struct search *search = upholding->hearing.search;
    uint64_t cells = search->cells;
    return upholding->cells_upheld + cells_wanted(search, file) <= MOST_PASSES_UPHELD * cells &&
           upholding->hearing.cells_weighed <= MOST_PASSES_WEIGHED * cells &&
           upholding->bytes_measured <= carve_budget(&search->recovery->space.disk);
}

/* Hears the recovery's file number INDEX, if it is the turn of its kind. */
static bool hear_file(struct upholding *upholding, size_t index, bool is_turn_of_misnamed,
                      struct error *err)
{
    struct search *search = upholding->hearing.search;
    const struct recovered *file = &search->recovery->files.items[index];
    const struct format *format;
    struct run run;
    struct bid bid = {.file = file, .content = simple_content(search, file, &run)};
    if (!not_interrupted(err) || !format_recognise_content(&bid.content, &format, err))
        return false;

    bid.is_misnamed = file->entry.promised && format != file->entry.promised;
    if (bid.is_misnamed != is_turn_of_misnamed)
        return true;
    if (!has_budget_for(upholding, file)) {
        search->recovery->effort_ran_out = true;
        return true;
    }

    struct ruling ruling;
    if (!rule_on_bid(upholding, &bid, &ruling, err))
        return false;
    if (!ruling.stands)
        return true;

    /* A run for which neither its start nor its end speaks casts no doubt on files within. */
    if (!bid.is_misnamed || ruling.is_padded)
        hearing_mark_parts(&upholding->hearing, &bid);
    upholding->cells_upheld += cells_wanted(search, file);
    if (ruling.is_disputed && !keep_pieces(search, index, err))
        return false;
    return give_runs(search, &search->recovery->files.items[index], &bid.content.runs, err);
}

static bool hear_files(struct upholding *upholding, bool is_turn_of_misnamed, struct error *err)
{
    const struct search *search = upholding->hearing.search;
    for (size_t index = search->first_file; index < search->recovery->files.count; index++)
        if (has_lost_run(search, &search->recovery->files.items[index]) &&
            !hear_file(upholding, index, is_turn_of_misnamed, err))
            return false;
    return true;
}

static void upholding_close(struct upholding *upholding)
{
    hearing_close(&upholding->hearing);
}

bool simple_uphold_runs(struct search *search, struct error *err)
{
    bool is_needed = false;
    search_each_file (file, search)
        is_needed |= has_lost_run(search, file);
    if (!is_needed)
        return true;

    /* Most misnamed runs were written over, so they must not use up the budget of the others. */
    AUTO(upholding_close) struct upholding upholding = {0};
    return hearing_open(&upholding.hearing, search, err) && hear_files(&upholding, false, err) &&
           hear_files(&upholding, true, err);
}
