#include "recover/simple.h"

#include "base/interrupt.h"
#include "formats/continuation.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"

/* Entries may overlap without end, so the runs that are upheld cover the card only so often. */
enum { MOST_PASSES = 4 };

/* What other files say against a run. */
enum contest {
    CONTEST_NONE,
    CONTEST_WEAK,   /* Something lies in it that may be another file, or a part of this one. */
    CONTEST_STRONG, /* A file with better evidence has some of its cells. */
};

/* What a file's content and padding say of one extent. */
struct reading {
    struct measurement found;
    bool is_padded; /* just where the entry says that the file ends */
    bool is_broken; /* before its last cell, so that other cells might do better */
};

/* The arrays are indexed by cell. They hold a file's index plus 1, or 0 for no file. */
struct hearing {
    struct search *search;
    uint32_t *holders;  /* the complete file that has the cell, on more than a guess */
    uint32_t *starters; /* the entry that was granted the cell as its start */
    uint32_t *enders;   /* the entry whose guessed extent ends there, with its padding in place */
};

static struct run simple_run(const struct search *search, const struct recovered *file)
{
    return (struct run){.start = cell_sector(search, cluster_cell(search, file->entry.cluster)),
                        .count = (uint64_t)cells_wanted(search, file) * search->cell_sectors};
}

bool simple_note_runs(struct search *search, struct error *err)
{
    search_each_file (file, search) {
        if (file->origin == ORIGIN_LIVE || file->basis != EXTENT_UNSETTLED ||
            file->former_runs.count)
            continue;
        if (!not_interrupted(err))
            return false;

        uint32_t first = cluster_cell(search, file->entry.cluster);
        uint32_t wanted = cells_wanted(search, file);
        uint32_t free_cells = 0;
        while (free_cells < wanted && cell_is_free(search, first + free_cells))
            free_cells++;
        file->has_free_run = wanted && free_cells == wanted;
    }
    return true;
}

static uint64_t first_sector(const struct recovered *file)
{
    return file->content.runs.count ? file->content.runs.items->start : NO_SECTOR;
}

/* Whether valid content would have shown a wrong join. Bare samples or pixels fit anything. */
static bool checks_joins(const struct measurement *found)
{
    if (!verdict_is_valid(found->verdict))
        return false;
    const struct continuation *continuation = found->format->continuation;
    return found->verdict == VERDICT_PROVEN ||
           (continuation && continuation->turn == TURN_OF_CLIPS);
}

/* Whether the file is complete, and has its cells on better evidence than a free run is. */
static bool is_established(const struct search *search, const struct recovered *file, bool *yes,
                           struct error *err)
{
    struct measurement found;
    *yes = extent_has_evidence(file->basis) && !file->cut_short && !file->is_unfinished;
    if (!*yes || file->basis != EXTENT_REASSEMBLED)
        return true;

    *yes = false;
    if (file->in_doubt && !file->joins_are_sure)
        return true;
    if (!recovery_measure(search->recovery, &file->content, &found, err))
        return false;
    *yes = checks_joins(&found);
    return true;
}

static bool note_padded_end(struct hearing *hearing, const struct recovered *file, uint32_t number,
                            struct error *err)
{
    if (!file->has_entry || file->basis != EXTENT_GUESSED || file->cut_short || !file->entry.size)
        return true;

    uint32_t last = search_last_cell(hearing->search, file);
    bool is_padded = false;
    if (last != NO_CELL && !entry_ends_with_padding(hearing->search, file, last, &is_padded, err))
        return false;
    if (is_padded)
        hearing->enders[last] = number;
    return true;
}

static bool note_cells(struct hearing *hearing, const struct recovered *file, struct error *err)
{
    const struct search *search = hearing->search;
    uint32_t number = (uint32_t)(file - search->recovery->files.items) + 1;
    uint32_t first = sector_cell(search, first_sector(file));
    if (file->has_entry && extent_is_placed(file->basis) && first != NO_CELL)
        hearing->starters[first] = number;

    bool holds_cells;
    if (!note_padded_end(hearing, file, number, err) ||
        !is_established(search, file, &holds_cells, err))
        return false;
    if (!holds_cells)
        return true;

    vec_each (run, &file->content.runs)
        for (uint32_t cell = sector_cell(search, run->start);
             cell < search->cells && cell_sector(search, cell) < run->start + run->count; cell++)
            hearing->holders[cell] = number;
    return true;
}

/* The file that a number in the hearing stands for, unless that is FILE itself. */
static const struct recovered *other_file(const struct search *search, uint32_t number,
                                          const struct recovered *file)
{
    const struct recovered *other = number ? &search->recovery->files.items[number - 1] : NULL;
    return other == file ? NULL : other;
}

/* A nameless file within the entry's bytes may be a preview, a second picture or an attachment. */
static bool may_be_part(const struct recovered *other, const struct recovered *file, struct run run)
{
    if (other->origin != ORIGIN_CARVED || other->content.runs.count != 1 ||
        first_sector(other) < run.start)
        return false;
    uint64_t offset = (first_sector(other) - run.start) * SECTOR_SIZE;
    return offset + other->content.size <= file->entry.size;
}

static enum contest contest_of_cell(const struct hearing *hearing, const struct recovered *file,
                                    struct run run, uint32_t cell)
{
    const struct search *search = hearing->search;
    const struct recovered *holder = other_file(search, hearing->holders[cell], file);
    const struct recovered *starter = other_file(search, hearing->starters[cell], file);
    bool is_first = cell_sector(search, cell) == run.start;
    bool starts_file = !is_first && search->traits[cell] & TRAIT_FILE_START;

    if (holder && !may_be_part(holder, file, run))
        return CONTEST_STRONG;

    /* An older entry whose start shows nothing may just as well have been written over. */
    if (starter) {
        bool is_older = file_entry_newest(&starter->entry) < file_entry_newest(&file->entry);
        return is_first || starts_file || !is_older ? CONTEST_STRONG : CONTEST_WEAK;
    }
    bool ends_file = other_file(search, hearing->enders[cell], file) != NULL;
    return starts_file || ends_file ? CONTEST_WEAK : CONTEST_NONE;
}

static enum contest contest_of_run(const struct hearing *hearing, const struct recovered *file,
                                   struct run run)
{
    uint32_t first = sector_cell(hearing->search, run.start);
    uint32_t end = first + cells_wanted(hearing->search, file);
    enum contest worst = CONTEST_NONE;
    for (uint32_t cell = first; cell < end && worst != CONTEST_STRONG; cell++) {
        enum contest contest = contest_of_cell(hearing, file, run, cell);
        worst = MAX(worst, contest);
    }
    return worst;
}

/* Reads the file as it would be in RUNS, which may be too short for it, or empty. */
static bool read_extent(const struct search *search, const struct recovered *file,
                        const run_list *runs, struct reading *reading, struct error *err)
{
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

    reading->is_broken =
        reading->found.verdict == VERDICT_INVALID &&
        reading->found.length / cell_bytes(search) + 1 < cells_wanted(search, file);
    return held < file->entry.size || last == NO_CELL ||
           entry_ends_with_padding(search, file, last, &reading->is_padded, err);
}

/* Whether the run begins with something other than what the file's name promises, and the steps
 * before have therefore refused the entry its start. */
static bool start_is_foreign(const struct search *search, const struct recovered *file,
                             struct run run, const struct reading *simple)
{
    const struct format *promised = file->entry.promised;
    bool was_granted = extent_is_placed(file->basis) && first_sector(file) == run.start;
    if (was_granted || !promised || simple->found.format == promised)
        return false;
    return !simple->is_padded || search->traits[sector_cell(search, run.start)] & TRAIT_BLANK;
}

/* Whether the extent that the file was given has more to say for it than the run has. */
static bool is_borne_out(const struct recovered *file, const struct reading *given,
                         const struct reading *simple, enum contest contest)
{
    bool is_pieced = file->basis == EXTENT_REASSEMBLED && file->content.runs.count > 1;
    if (verdict_is_valid(given->found.verdict) && given->found.verdict > simple->found.verdict)
        return true;
    if (simple->is_padded)
        return false;

    /* Among many cells some padding fits by chance, so there must be a reason for the jump too. */
    if (given->is_padded && (is_pieced || contest == CONTEST_WEAK))
        return true;
    if (!is_pieced || file->in_doubt)
        return false;
    return simple->is_broken || checks_joins(&given->found) ||
           (contest == CONTEST_WEAK && !file->cut_short);
}

static bool run_stands(const struct hearing *hearing, const struct recovered *file, bool *stands,
                       bool *is_disputed, struct error *err)
{
    const struct search *search = hearing->search;
    struct run run = simple_run(search, file);
    struct content content = content_of_run(file->content.disk, &run);
    enum contest contest = contest_of_run(hearing, file, run);
    struct reading simple;
    struct reading given = {0};
    *stands = false;
    if (contest == CONTEST_STRONG)
        return true;

    if (!read_extent(search, file, &content.runs, &simple, err))
        return false;
    if (start_is_foreign(search, file, run, &simple) ||
        (simple.is_broken && contest == CONTEST_WEAK))
        return true;

    if (extent_is_placed(file->basis) &&
        !read_extent(search, file, &file->content.runs, &given, err))
        return false;
    *stands = !is_borne_out(file, &given, &simple, contest);
    *is_disputed = simple.is_broken && !simple.is_padded;
    return true;
}

/* The pieces that the search joined may show more than a broken run does, so they stay as a carved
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
        search_add_carved(search, first_sector(file), format->extension, err);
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

static bool give_run(struct search *search, struct recovered *file, struct error *err)
{
    struct run run = simple_run(search, file);
    file->content.runs.count = 0;
    if (!runs_append(&file->content.runs, run.start, run.count, err))
        return false;

    file->content.size = file->entry.size;
    file->basis = EXTENT_GUESSED;
    file->in_doubt = false;
    file->cut_short = false;
    file->ending.size = 0;
    search_claim_runs(search, &file->content.runs, true);
    return true;
}

/* The nameless files within a run that stands still come back, but may be mere parts. */
static void mark_parts(const struct hearing *hearing, const struct recovered *file)
{
    const struct search *search = hearing->search;
    struct run run = simple_run(search, file);
    uint32_t first = sector_cell(search, run.start);
    for (uint32_t cell = first; cell < first + cells_wanted(search, file); cell++) {
        uint32_t number = hearing->holders[cell];
        if (number && may_be_part(&search->recovery->files.items[number - 1], file, run))
            search->recovery->files.items[number - 1].may_be_part = true;
    }
}

/* Whether the file had a free run, and has since been given something else, or nothing. */
static bool has_lost_run(const struct search *search, const struct recovered *file)
{
    if (!file->has_free_run || extent_is_chained(file->basis) || file->basis == EXTENT_CONTIGUOUS)
        return false;

    struct run run = simple_run(search, file);
    return file->basis == EXTENT_NONE || file->cut_short || first_sector(file) != run.start ||
           file->content.runs.items->count < run.count;
}

bool simple_uphold_runs(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    bool is_needed = false;
    search_each_file (file, search)
        is_needed |= has_lost_run(search, file);
    if (!is_needed)
        return true;

    AUTO_FREE uint32_t *holders = allocate(search->cells, sizeof *holders, err);
    AUTO_FREE uint32_t *starters = allocate(search->cells, sizeof *starters, err);
    AUTO_FREE uint32_t *enders = allocate(search->cells, sizeof *enders, err);
    struct hearing hearing = {
        .search = search, .holders = holders, .starters = starters, .enders = enders};
    if (!holders || !starters || !enders)
        return false;
    vec_each (file, &recovery->files)
        if (!note_cells(&hearing, file, err))
            return false;

    uint64_t budget = (uint64_t)MOST_PASSES * search->cells;
    for (size_t index = search->first_file; index < recovery->files.count && budget; index++) {
        const struct recovered *file = &recovery->files.items[index];
        bool stands = false;
        bool is_disputed = false;
        if (!has_lost_run(search, file))
            continue;
        if (!not_interrupted(err) || !run_stands(&hearing, file, &stands, &is_disputed, err))
            return false;
        if (!stands)
            continue;

        budget -= MIN(budget, cells_wanted(search, file));
        mark_parts(&hearing, file);
        if ((is_disputed && !keep_pieces(search, index, err)) ||
            !give_run(search, &recovery->files.items[index], err))
            return false;
    }
    return true;
}
