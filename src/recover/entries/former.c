/* Settling the traces whose former clusters the file system still knows.
 *
 * Where such a file lay is certain, but not that it is still there: its clusters were free for any
 * later file, which may be gone too. So each is ranked by how far its content bears it out, and
 * they take their clusters in that order. A file keeps those that are left, each in its place, and
 * has holes for the others. One whose start is no longer its own waits until carving and assembly
 * have taken what they can prove. */
#include "base/parallel.h"
#include "recover/entries.h"
#include "recover/measure.h"

enum {
    MOST_COVERINGS = 32, /* of the search's cells by all extents together, which bounds the work */
    MOST_OVERLAPS = 256, /* that are looked at for one run */
    MOST_HOLES_PER_CELL = 3, /* in a file without its start. Less than that is left to carving */
};

/* From the best down. */
enum rank {
    RANK_PROVEN,
    RANK_CONFIRMED, /* a valid file of just its size lies there, and nothing speaks against it */
    RANK_POSSIBLE,
    RANK_HEADLESS,
};

struct former {
    struct recovered *file;
    int64_t written_at;
    enum rank rank;
    bool may_hide_others; /* so carving should look under it */
};

struct settling {
    struct search *search;
    VEC(struct former) formers;
};

static void settling_free(struct settling *settling)
{
    free(settling->formers.items);
}

/* What is left of a former extent. */
struct remains {
    struct content content; /* with holes, and up to the last cell that is left */
    uint64_t cells, filled_cells;
    bool has_inner_start; /* a cell other than the first looks like the start of something */
};

static void remains_free(struct remains *remains)
{
    content_free(&remains->content);
}

static bool is_allocated(const struct search *search, uint32_t cell)
{
    return volume_link(search->volume, cell + FIRST_CLUSTER) != CLUSTER_FREE;
}

/* Then the card may have been pulled out after the entry was deleted, and before they were freed.
 */
static bool is_all_allocated(const struct search *search, const struct recovered *file)
{
    vec_each (run, &file->former_runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            if (cell == NO_CELL || !is_allocated(search, cell))
                return false;
        }
    return true;
}

static bool add_remaining_cell(const struct search *search, uint32_t cell, uint64_t index,
                               struct remains *remains, struct error *err)
{
    run_list *runs = &remains->content.runs;
    remains->cells++;
    remains->filled_cells += !(search->traits[cell] & TRAIT_BLANK);
    if (index && search->traits[cell] & (TRAIT_FILE_START | TRAIT_FOLDER_START))
        remains->has_inner_start = true;
    return runs_append(runs, NO_SECTOR, index - runs_length(runs), err) &&
           runs_append(runs, cell_sector(search, cell), search->cell_sectors, err);
}

/* A deleted file's cluster that is allocated has been taken again, even if by no file we know. */
static bool find_remains(const struct search *search, const struct recovered *file,
                         struct remains *remains, struct error *err)
{
    bool was_freed = file->origin == ORIGIN_DELETED && !is_all_allocated(search, file);
    vec_each (run, &file->former_runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            if (cell == NO_CELL)
                break;
            bool is_left = cell_is_free(search, cell) && !(was_freed && is_allocated(search, cell));
            if (is_left && !add_remaining_cell(search, cell, run->index + done, remains, err))
                return false;
        }

    remains->content.disk = file->content.disk;
    remains->content.size =
        MIN(file->entry.size, runs_length(&remains->content.runs) * SECTOR_SIZE);
    return true;
}

static bool has_start(const struct remains *remains)
{
    return remains->cells && remains->content.runs.items->start != NO_SECTOR;
}

static bool is_whole(const struct search *search, const struct recovered *file,
                     const struct remains *remains)
{
    return remains->cells == cells_wanted(search, file);
}

static enum rank rank_by_content(const struct search *search, const struct recovered *file,
                                 const struct remains *remains, const struct measurement *found)
{
    bool is_exact = verdict_is_valid(found->verdict) && found->length == file->entry.size;
    bool has_all = is_whole(search, file, remains);
    if (is_exact && has_all && !remains->has_inner_start) {
        if (found->verdict == VERDICT_PROVEN)
            return RANK_PROVEN;
        return file->is_contested ? RANK_POSSIBLE : RANK_CONFIRMED;
    }

    if (!is_exact && file->entry.promised && found->format != file->entry.promised)
        return RANK_HEADLESS;
    return RANK_POSSIBLE;
}

static bool rank_former(void *context, size_t index, void *scratch, struct error *err)
{
    const struct settling *settling = context;
    const struct search *search = settling->search;
    struct former *former = &settling->formers.items[index];
    struct recovered *file = former->file;
    AUTO(remains_free) struct remains remains = {0};
    struct measurement found;
    (void)scratch;

    former->rank = RANK_HEADLESS;
    if (!find_remains(search, file, &remains, err))
        return false;
    if (!has_start(&remains))
        return true;
    if (!recovery_measure(search->recovery, &remains.content, &found, err))
        return false;
    former->rank = rank_by_content(search, file, &remains, &found);

    /* It may only be misnamed, and then gets these cells back in the end (simple.h). */
    file->has_free_run = former->rank == RANK_HEADLESS && is_whole(search, file, &remains);

    bool may_be_shorter;
    if (!entry_may_hold_later_file(search, file, &remains.content, &found, &may_be_shorter, err))
        return false;
    former->may_hide_others = remains.has_inner_start || may_be_shorter;

    bool is_taken_again = file->origin == ORIGIN_DELETED && is_all_allocated(search, file);
    file->is_contested |= remains.has_inner_start || is_taken_again;
    return true;
}

struct owned_run {
    struct recovered *file;
    int64_t written_at;
    uint64_t start, end;
};

static int by_start(const void *left, const void *right)
{
    const struct owned_run *a = left, *b = right;
    return COMPARE(a->start, b->start);
}

/* If OTHER had the very cell that the file starts in, then that start is itself the test of which
 * came later. Otherwise only their times can tell. */
static void note_overlap(const struct owned_run *own, const struct owned_run *other)
{
    struct recovered *file = own->file;
    uint64_t start = file->former_runs.items->start;
    bool had_its_start = start >= other->start && start < other->end;
    if (!had_its_start && other->written_at >= own->written_at)
        file->is_contested = true;
}

static bool find_contests(const struct settling *settling, struct error *err)
{
    AUTO_FREE VEC(struct owned_run) runs = {0};
    vec_each (former, &settling->formers)
        vec_each (run, &former->file->former_runs) {
            struct owned_run owned = {.file = former->file,
                                      .written_at = former->written_at,
                                      .start = run->start,
                                      .end = run->start + run->count};
            if (!vec_push(&runs, err, owned))
                return false;
        }
    vec_sort(&runs, by_start);

    vec_each (run, &runs)
        for (struct owned_run *other = run + 1; other <= vec_last(&runs) && other->start < run->end;
             other++) {
            if (other - run > MOST_OVERLAPS) {
                run->file->is_contested = true;
                break;
            }
            note_overlap(run, other);
            note_overlap(other, run);
        }
    return true;
}

static int newest_first(const void *left, const void *right)
{
    const struct former *a = left, *b = right;
    if (a->written_at != b->written_at)
        return COMPARE(b->written_at, a->written_at);

    /* Of two that overlap, the one that starts within the other would have lost its start. */
    if (a->file->entry.cluster != b->file->entry.cluster)
        return COMPARE(b->file->entry.cluster, a->file->entry.cluster);
    return COMPARE(b->file, a->file);
}

static int by_rank(const void *left, const void *right)
{
    const struct former *a = left, *b = right;
    return a->rank != b->rank ? COMPARE(a->rank, b->rank) : newest_first(a, b);
}

/* The oldest are given up if there are too many. They are left with no extent. */
static bool list_formers(struct settling *settling, enum extent_basis basis, struct error *err)
{
    struct search *search = settling->search;
    search_each_file (file, search)
        if (file->former_runs.count && file->basis == basis &&
            !vec_push(&settling->formers, err, (struct former){.file = file}))
            return false;
    vec_each (former, &settling->formers)
        former->written_at =
            file_entry_written_at(&former->file->entry, search->volume->options.zone);
    vec_sort(&settling->formers, newest_first);

    uint64_t budget = (uint64_t)MOST_COVERINGS * search->cells;
    size_t kept = 0;
    vec_each (former, &settling->formers) {
        uint64_t cost = MIN(cells_wanted(search, former->file), search->cells);
        former->file->basis = EXTENT_NONE;
        if (cost > budget) {
            former->file->former_runs.count = 0;
            continue;
        }
        budget -= cost;
        settling->formers.items[kept++] = *former;
    }
    settling->formers.count = kept;
    return true;
}

static void grant(struct search *search, struct recovered *file, struct remains *remains,
                  bool is_guess)
{
    if (is_guess || !is_whole(search, file, remains))
        file->basis = EXTENT_GUESSED;
    else
        file->basis = remains->content.runs.count == 1 ? EXTENT_CONTIGUOUS : EXTENT_FROM_LOST_CHAIN;

    file->has_former_extent = true;
    SWAP(file->content.runs, remains->content.runs);
    search_claim_runs(search, &file->content.runs, true);
}

static bool settle_former(struct search *search, struct former former, struct error *err)
{
    AUTO(remains_free) struct remains remains = {0};
    if (former.rank == RANK_HEADLESS)
        return true;
    if (!find_remains(search, former.file, &remains, err))
        return false;
    if (has_start(&remains))
        grant(search, former.file, &remains, former.may_hide_others);
    return true;
}

bool entries_settle_known_extents(struct search *search, struct error *err)
{
    AUTO(settling_free) struct settling settling = {.search = search};
    struct progress *progress = search->recovery->options.progress;
    if (!list_formers(&settling, EXTENT_UNSETTLED, err) || !find_contests(&settling, err))
        return false;
    if (!settling.formers.count)
        return true;

    progress_begin(progress, "Placing", settling.formers.count);
    struct parallel_job job = {.tasks = settling.formers.count,
                               .run = rank_former,
                               .context = &settling,
                               .progress = progress};
    if (!parallel_run(job, err))
        return false;

    vec_sort(&settling.formers, by_rank);
    vec_each (former, &settling.formers)
        if (!settle_former(search, *former, err))
            return false;
    return true;
}

bool entries_settle_headless_extents(struct search *search, struct error *err)
{
    AUTO(settling_free) struct settling settling = {.search = search};
    if (!list_formers(&settling, EXTENT_NONE, err))
        return false;

    vec_each (former, &settling.formers) {
        AUTO(remains_free) struct remains remains = {0};
        if (!find_remains(search, former->file, &remains, err))
            return false;

        uint64_t holes = runs_length(&remains.content.runs) / search->cell_sectors - remains.cells;
        if (remains.filled_cells && holes <= MOST_HOLES_PER_CELL * remains.cells)
            grant(search, former->file, &remains, true);
    }
    return true;
}
