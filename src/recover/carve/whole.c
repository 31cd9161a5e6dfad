/* Files that nothing names and that lie in one run. They are settled before any search for pieces,
 * so that there are fewer, and so that none is taken from a file which is whole. */
#include "base/bounds.h"
#include "base/parallel.h"
#include "recover/carve.h"
#include "recover/files.h"
#include "recover/measure.h"

/* A film's frame is smaller, and so is a picture within a document, as a rule. */
#define LEAST_SURE_PICTURE (64 * KIB)

struct candidate {
    struct run run; /* from its start to the next claimed cell */
    struct measurement found;
};

struct whole_search {
    struct search *search;
    VEC(struct candidate) candidates;
    _Atomic uint64_t effort; /* false starts could each walk the whole image */
};

static void whole_search_free(struct whole_search *whole)
{
    free(whole->candidates.items);
}

static bool list_candidates(struct whole_search *whole, struct error *err)
{
    const struct search *search = whole->search;
    uint32_t end = 0;
    vec_each (start, &search->starts) {
        uint32_t cell = sector_cell(search, start->sector);
        if (!cell_is_free(search, cell))
            continue;
        end = MAX(end, cell);
        while (cell_is_free(search, end))
            end++;
        struct run run = {.start = start->sector,
                          .count = cell_sector(search, end) - start->sector};
        if (!vec_push(&whole->candidates, err, (struct candidate){.run = run}))
            return false;
    }
    return true;
}

static bool measure_candidate(void *context, size_t index, void *scratch, struct error *err)
{
    struct whole_search *whole = context;
    struct candidate *candidate = &whole->candidates.items[index];
    struct disk *disk = &whole->search->recovery->space.disk;
    struct content content = content_of_run(disk, &candidate->run);
    (void)scratch;
    if (whole->effort > carve_budget(disk))
        return true;
    bool done = recovery_measure(whole->search->recovery, &content, &candidate->found, err);
    whole->effort += candidate->found.effort;
    return done;
}

/* An archive or a document holds files at any sector, and may itself be known only by its entry. */
static bool lies_in_a_guess(const struct search *search, uint32_t cell)
{
    search_each_file (file, search)
        if (file->basis == EXTENT_UNSETTLED && search_last_cell(search, file) < cell &&
            cell - search_last_cell(search, file) < cells_wanted(search, file) &&
            !file->entry.promised)
            return true;
    return false;
}

static bool is_whole(const struct search *search, const struct candidate *candidate, bool only_sure)
{
    const struct measurement *found = &candidate->found;
    if (!verdict_is_valid(found->verdict) ||
        (found->format->scrutiny == SCRUTINY_HEADER && !found->end_is_marked))
        return false;
    /* One that merely stops may have been cut by a fragment's end. */
    bool merely_stops = found->format->ends_unmarked && !found->end_is_marked;
    if (only_sure && merely_stops && found->format->continuation)
        return false;
    bool may_be_frame = found->format->ending && found->length < LEAST_SURE_PICTURE;
    if (starts_cell(search, candidate->run.start))
        return !only_sure || !may_be_frame;
    return !only_sure && !may_be_frame && found->verdict == VERDICT_PROVEN &&
           !lies_in_a_guess(search, sector_cell(search, candidate->run.start));
}

bool carve_add_run(struct search *search, uint64_t first, const struct measurement *found,
                   struct error *err)
{
    struct recovered *file = search_add_carved(search, first, found->extension, err);
    uint64_t size = carve_round_length(search, first, found->length);
    if (!file || !runs_append(&file->content.runs, first, size / SECTOR_SIZE, err))
        return false;
    file->basis = EXTENT_CONTIGUOUS;
    file->content.size = size;
    search_claim_content(search, &file->content);
    if (!found->format->could_be_trailer)
        file->content.size = found->length;
    return carve_end_at_padding(file, found->format, found->length, err);
}

static bool carve_runs(struct search *search, bool only_sure, struct error *err)
{
    AUTO(whole_search_free) struct whole_search whole = {.search = search};
    struct progress *progress = search->recovery->options.progress;
    uint64_t covered = 0;
    if (!list_candidates(&whole, err))
        return false;

    progress_begin(progress, "Measuring", whole.candidates.count);
    struct parallel_job job = {.tasks = whole.candidates.count,
                               .run = measure_candidate,
                               .context = &whole,
                               .progress = progress};
    if (!parallel_run(job, err))
        return false;

    vec_each (candidate, &whole.candidates) {
        if (candidate->run.start < covered || !is_whole(search, candidate, only_sure))
            continue;
        covered =
            candidate->run.start +
            carve_round_length(search, candidate->run.start, candidate->found.length) / SECTOR_SIZE;
        if (!carve_add_run(search, candidate->run.start, &candidate->found, err))
            return false;
    }
    return true;
}

bool carve_sure_runs(struct search *search, struct error *err)
{
    return carve_runs(search, true, err);
}

bool carve_whole_runs(struct search *search, struct error *err)
{
    return carve_runs(search, false, err);
}
