#include "recover/entries/contest.h"

#include "formats/continuation.h"
#include "formats/still_map.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"

bool measurement_checks_joins(const struct measurement *found)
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

    /* A still that was untangled has its waypoints, and its end where its entry says. */
    bool is_untangled = file->has_entry && file->joins_are_sure &&
                        verdict_is_valid(found.verdict) && format_is_still(found.format);
    *yes = is_untangled || measurement_checks_joins(&found);
    return true;
}

static bool note_padded_end(struct hearing *hearing, const struct recovered *file, uint32_t number,
                            struct error *err)
{
    /* The last cell of a guess that ran out of cells is not the one that the file ends in. */
    if (!file->has_entry || file->basis != EXTENT_GUESSED || !file->entry.size ||
        runs_length(&file->content.runs) * SECTOR_SIZE < file->entry.size)
        return true;

    uint32_t last = search_last_cell(hearing->search, file);
    bool is_padded = false;
    if (last != NO_CELL && !entry_ends_with_padding(hearing->search, file, last, &is_padded, err))
        return false;
    if (is_padded)
        hearing->enders[last] = number;
    return true;
}

static void note_run(const struct search *search, struct run run, uint32_t number, uint32_t *notes)
{
    for (uint32_t cell = sector_cell(search, run.start);
         cell < search->cells && cell_sector(search, cell) < run.start + run.count; cell++)
        notes[cell] = number;
}

static bool note_file(struct hearing *hearing, const struct recovered *file, struct error *err)
{
    const struct search *search = hearing->search;
    uint32_t number = (uint32_t)(file - search->recovery->files.items) + 1;
    bool holds_cells;
    if (!extent_is_placed(file->basis))
        return true;
    if (!note_padded_end(hearing, file, number, err) ||
        !is_established(search, file, &holds_cells, err))
        return false;

    /* An entry that has lost its chain or its start has no word on the cells after a jump. */
    bool knows_all_runs = file->has_former_extent && recovered_first_sector(file) != NO_SECTOR;
    vec_each (run, &file->content.runs) {
        if (holds_cells)
            note_run(search, *run, number, hearing->holders);
        else if (file->has_entry && (!run->index || knows_all_runs))
            note_run(search, *run, number, hearing->guessers);
    }
    return true;
}

bool hearing_open(struct hearing *hearing, struct search *search, struct error *err)
{
    *hearing = (struct hearing){.search = search,
                                .holders = allocate(search->cells, sizeof(uint32_t), err),
                                .guessers = allocate(search->cells, sizeof(uint32_t), err),
                                .enders = allocate(search->cells, sizeof(uint32_t), err)};
    if (!hearing->holders || !hearing->guessers || !hearing->enders)
        return false;

    vec_each (file, &search->recovery->files)
        if (!note_file(hearing, file, err))
            return false;
    return true;
}

void hearing_close(struct hearing *hearing)
{
    free(hearing->holders);
    free(hearing->guessers);
    free(hearing->enders);
}

static struct recovered *file_of_number(const struct hearing *hearing, uint32_t number)
{
    return number ? &hearing->search->recovery->files.items[number - 1] : NULL;
}

/* Negative if A was written before B, and 0 if their entries cannot tell. */
static int compare_times(const struct search *search, const struct recovered *a,
                         const struct recovered *b)
{
    enum time_zone zone = search->volume->options.zone;
    return COMPARE(file_entry_written_at(&a->entry, zone), file_entry_written_at(&b->entry, zone));
}

/* Finds the file that has the bid's first cell, if the bid's file may well have been written over
 * that one. Padding or a header cannot show that it was not, since both may have been left. */
static bool find_overwritten(const struct hearing *hearing, const struct bid *bid,
                             const struct recovered **overwritten, struct error *err)
{
    uint64_t start = bid->content.runs.items->start;
    uint32_t cell = sector_cell(hearing->search, start);
    const struct recovered *holder = file_of_number(hearing, hearing->holders[cell]);
    const struct recovered *other =
        holder ? holder : file_of_number(hearing, hearing->guessers[cell]);
    *overwritten = NULL;
    if (!other || !other->has_entry || other->origin == ORIGIN_LIVE)
        return true;

    /* Two entries with one start and one size are two names of one file. */
    bool shares_start = recovered_first_sector(other) == start;
    int order = compare_times(hearing->search, other, bid->file);
    if (order > 0 || (shares_start && other->entry.size == bid->file->entry.size))
        return true;
    if (!holder) {
        *overwritten = order < 0 || !bid->is_misnamed ? other : NULL;
        return true;
    }

    const struct format *format;
    if (!order || (other->basis != EXTENT_CONTIGUOUS && !other->has_former_extent))
        return true;
    if (!format_recognise_content(&other->content, &format, err))
        return false;
    if (!format || (format->scrutiny == SCRUTINY_HEADER && !shares_start))
        *overwritten = other;
    return true;
}

/* A nameless file within the entry's bytes may be a preview, a second picture or an attachment. */
static bool may_be_part(const struct recovered *other, const struct bid *bid, struct run run)
{
    uint64_t start = recovered_first_sector(other);
    if (other->origin != ORIGIN_CARVED || other->content.runs.count != 1 || start < run.start)
        return false;

    uint64_t end_in_run = (start - run.start) * SECTOR_SIZE + other->content.size;
    return end_in_run <= MIN(run.count * SECTOR_SIZE, bid->content.size - run.index * SECTOR_SIZE);
}

/* The file that a number stands for, unless that is the bid's own or the one that it overwrote. */
static const struct recovered *rival_of_number(const struct hearing *hearing, const struct bid *bid,
                                               const struct recovered *overwritten, uint32_t number)
{
    const struct recovered *other = file_of_number(hearing, number);
    return other == bid->file || other == overwritten ? NULL : other;
}

/* Whether HOLDER is a deleted file of no known format that was written before FILE. */
static bool is_older_and_unchecked(const struct search *search, const struct recovered *holder,
                                   const struct recovered *file)
{
    uint32_t first = sector_cell(search, recovered_first_sector(holder));
    return holder->origin == ORIGIN_DELETED && first != NO_CELL &&
           !(search->traits[first] & (TRAIT_FILE_START | TRAIT_INNER_START)) &&
           compare_times(search, holder, file) < 0;
}

static enum contest contest_of_cell(const struct hearing *hearing, const struct bid *bid,
                                    const struct recovered *overwritten, struct run run,
                                    uint32_t cell)
{
    const struct search *search = hearing->search;
    const struct recovered *holder =
        rival_of_number(hearing, bid, overwritten, hearing->holders[cell]);
    const struct recovered *guesser =
        rival_of_number(hearing, bid, overwritten, hearing->guessers[cell]);
    bool is_first = cell_sector(search, cell) == bid->content.runs.items->start;
    bool starts_file = !is_first && search->traits[cell] & TRAIT_FILE_START;

    if (holder && !may_be_part(holder, bid, run))
        return is_older_and_unchecked(search, holder, bid->file) ? CONTEST_OLDER : CONTEST_STRONG;

    /* A start that breaks its promise is explained by any entry that is no older. */
    if (guesser && is_first && bid->is_misnamed)
        return CONTEST_STRONG;

    /* An older entry whose start shows nothing may just as well have been written over. */
    if (guesser && recovered_first_sector(guesser) == cell_sector(search, cell)) {
        bool is_older = compare_times(search, guesser, bid->file) < 0;
        return is_first || starts_file || !is_older ? CONTEST_STRONG : CONTEST_WEAK;
    }

    bool ends_file = rival_of_number(hearing, bid, overwritten, hearing->enders[cell]) != NULL;
    return starts_file || ends_file ? CONTEST_WEAK : CONTEST_NONE;
}

bool hearing_weigh(struct hearing *hearing, const struct bid *bid, enum contest *contest,
                   struct error *err)
{
    const struct search *search = hearing->search;
    const struct recovered *overwritten;
    *contest = CONTEST_NONE;
    if (!find_overwritten(hearing, bid, &overwritten, err))
        return false;

    vec_each (run, &bid->content.runs)
        for (uint64_t done = 0; done < run->count && *contest != CONTEST_STRONG;
             done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            enum contest in_cell = contest_of_cell(hearing, bid, overwritten, *run, cell);
            *contest = MAX(*contest, in_cell);
            hearing->cells_weighed++;
        }
    return true;
}

void hearing_mark_parts(const struct hearing *hearing, const struct bid *bid)
{
    const struct search *search = hearing->search;
    vec_each (run, &bid->content.runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            struct recovered *holder = file_of_number(hearing, hearing->holders[cell]);
            if (holder && may_be_part(holder, bid, *run))
                holder->may_be_part = true;
        }
}
