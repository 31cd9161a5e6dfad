/* Finding the clusters of files that have a start and a size but no chain.
 *
 * All are settled together, surest first, so that a fragmented file steps over what others claim:
 * lost chains, runs that the content confirms, starts, and runs that the padding confirms; then,
 * after assembly, last clusters by their padding, runs that merely fit, and whatever is left in
 * order. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "recover/entries/entries.h"
#include "recover/measure.h"

enum {
    TAIL_SEARCH_CELLS = 4096,
    MOST_TAILS_READ = 4000000, /* some seconds */
    LEAST_PADDING = 4,         /* fewer zeros occur in any file */
};

struct extent_search {
    struct search *search;
    VEC(struct recovered *) pending;
    struct claim *claims; /* one for each of those */
    uint64_t tails_read;
};

static void extents_free(struct extent_search *extents)
{
    free((void *)extents->pending.items);
    free(extents->claims);
}

static bool list_unsettled(struct extent_search *extents, int (*order)(const void *, const void *),
                           struct error *err)
{
    extents->pending.count = 0;
    search_each_file (file, extents->search)
        if (file->basis == EXTENT_UNSETTLED && !vec_push(&extents->pending, err, file))
            return false;
    vec_sort(&extents->pending, order);
    return true;
}

int recovered_newest_first(const void *left, const void *right)
{
    const struct recovered *a = *(struct recovered *const *)left,
                           *b = *(struct recovered *const *)right;
    if ((a->origin == ORIGIN_DELETED) != (b->origin == ORIGIN_DELETED))
        return a->origin == ORIGIN_DELETED ? 1 : -1;
    uint64_t a_time = file_entry_newest(&a->entry), b_time = file_entry_newest(&b->entry);
    return a_time != b_time ? COMPARE(b_time, a_time) : COMPARE(b, a);
}

static int by_start(const void *left, const void *right)
{
    const struct recovered *a = *(struct recovered *const *)left,
                           *b = *(struct recovered *const *)right;
    return a->entry.cluster != b->entry.cluster ? COMPARE(a->entry.cluster, b->entry.cluster)
                                                : COMPARE(a, b);
}

bool entry_ends_with_padding(const struct search *search, const struct recovered *file,
                             uint32_t cell, bool *yes, struct error *err)
{
    uint32_t last = (uint32_t)((file->entry.size - 1) % cell_bytes(search));
    size_t count = MIN(2, search->cell_sectors - last / SECTOR_SIZE), end = last % SECTOR_SIZE + 1;
    size_t padding = (SECTOR_SIZE - end < LEAST_PADDING ? count : 1) * SECTOR_SIZE - end;
    uint8_t data[2 * SECTOR_SIZE];
    enum health health[2];
    *yes = false;
    if (padding < LEAST_PADDING || search->traits[cell] & TRAIT_BLANK)
        return true;

    if (!disk_read(&search->recovery->space.disk, cell_sector(search, cell) + last / SECTOR_SIZE,
                   count, data, health, err))
        return false;
    *yes = is_blank(data + end, padding) &&
           !is_filled(data + end - MIN(end, 2), MIN(end, 2), data[end]);
    return true;
}

bool entry_ends_in_place(const struct search *search, const struct recovered *file, bool *yes,
                         struct error *err)
{
    const struct format *promised = file->entry.promised;
    struct ending usual = promised && promised->ending ? promised->ending() : (struct ending){0};
    uint32_t first = cluster_cell(search, file->entry.cluster), cells = cells_wanted(search, file);
    uint8_t found[sizeof usual.bytes];
    *yes = false;
    if (!usual.size || first == NO_CELL || cells < 2 || !cell_is_free(search, first + cells - 1))
        return true;
    struct run run = {0, cell_sector(search, first), (uint64_t)cells * search->cell_sectors};
    struct content content = content_of_run(&search->recovery->space.disk, &run);
    if (!content_read(&content, file->entry.size - usual.size, usual.size, found, NULL, err))
        return false;
    *yes = memcmp(found, usual.bytes, usual.size) == 0;
    return true;
}

/* How well what lies at an entry's start suits it, from the best down. */
enum match {
    MATCH_EXACT,
    MATCH_LAST_CELL, /* a whole file ends in the entry's last cell */
    MATCH_SHORTER,   /* or before, which leaves room for a trailer */
    MATCH_PADDING,
    MATCH_START,
    MATCH_DOUBTFUL, /* not what its extension promises, but not plainly another file's */
    MATCH_NONE,
};

struct claim {
    struct recovered *file;
    enum match match;
    uint32_t cells; /* that the content vouches for */
};

static enum match match_by_content(const struct search *search, const struct recovered *file,
                                   const struct measurement *found)
{
    if (!found->format || found->verdict < VERDICT_PLAUSIBLE)
        return MATCH_START;
    /* Bare samples or pixels reach their length over anything. */
    bool is_checked = found->format->scrutiny > SCRUTINY_HEADER || found->end_is_marked ||
                      !found->format->continuation;
    if (found->length == file->entry.size && is_checked)
        return MATCH_EXACT;
    if (found->verdict != VERDICT_PROVEN)
        return MATCH_START;
    if (divide_up(found->length, cell_bytes(search)) == cells_wanted(search, file))
        return MATCH_LAST_CELL;
    return found->may_be_inner ? MATCH_DOUBTFUL : MATCH_SHORTER;
}

static bool judge_claim(void *context, size_t index, void *scratch, struct error *err)
{
    struct extent_search *extents = context;
    const struct search *search = extents->search;
    struct claim *claim = &extents->claims[index];
    const struct recovered *file = claim->file = extents->pending.items[index];
    uint32_t cell = cluster_cell(search, file->entry.cluster), wanted = cells_wanted(search, file);
    AUTO(content_free) struct content run = {.disk = file->content.disk};
    struct measurement found;
    bool padded = false;
    (void)scratch;
    claim->match = MATCH_NONE;
    if (file->content.runs.count || !wanted || wanted > search->cells ||
        !cell_is_free(search, cell))
        return true;
    if (!search_append_free_cells(search, cell, wanted, true, &run.runs, err))
        return false;
    run.size = MIN(file->entry.size, runs_length(&run.runs) * SECTOR_SIZE);
    if (!recovery_measure(search->recovery, &run, &found, err) ||
        (cell + wanted <= search->cells &&
         !entry_ends_with_padding(search, file, cell + wanted - 1, &padded, err)))
        return false;
    claim->match = match_by_content(search, file, &found);
    claim->cells =
        claim->match <= MATCH_SHORTER ? (uint32_t)divide_up(found.length, cell_bytes(search)) : 1;
    const struct format *promised = file->entry.promised;
    if (promised && found.format && found.format != promised &&
        (claim->match > MATCH_LAST_CELL || found.format->ends_unmarked)) {
        *claim = (struct claim){claim->file, MATCH_DOUBTFUL, 1};
        return true;
    }
    if (!found.format && promised)
        claim->match =
            search->traits[cell] & (TRAIT_BLANK | TRAIT_INTERIOR) ? MATCH_NONE : MATCH_DOUBTFUL;
    if (padded && (claim->match == MATCH_START || claim->match == MATCH_DOUBTFUL))
        claim->match = MATCH_PADDING;
    return true;
}

static bool grant(struct search *search, struct claim claim, struct error *err)
{
    uint32_t first = cluster_cell(search, claim.file->entry.cluster), free_cells = 0;
    while (free_cells < claim.cells && cell_is_free(search, first + free_cells))
        free_cells++;
    for (uint32_t i = 0; i < (free_cells == claim.cells ? free_cells : MIN(free_cells, 1)); i++)
        if (!search_take_cell(search, claim.file, first + i, err))
            return false;
    if (claim.match <= MATCH_LAST_CELL && free_cells == claim.cells)
        claim.file->basis = EXTENT_CONTIGUOUS;
    return true;
}

/* Of entries with one start, the best match wins, and else the newest. */
static bool take_starts(struct extent_search *extents, enum match worst, struct error *err)
{
    struct search *search = extents->search;
    struct progress *progress = search->recovery->options.progress;
    if (!list_unsettled(extents, recovered_newest_first, err))
        return false;
    size_t count = extents->pending.count;
    extents->claims = allocate(count, sizeof *extents->claims, err);
    progress_begin(progress, "Placing", count);
    if (!extents->claims ||
        !parallel_run((struct parallel_job){count, judge_claim, extents, 1, 0, progress}, err))
        return false;
    for (enum match match = MATCH_EXACT; match <= worst; match++)
        for (size_t i = 0; i < count; i++)
            if (extents->claims[i].match == match && !grant(search, extents->claims[i], err))
                return false;
    return true;
}

/* A picture whose start was overwritten, but whose end and most of whose middle are still there. */
static bool take_headless(struct search *search, struct recovered *file, struct error *err)
{
    uint32_t first = cluster_cell(search, file->entry.cluster), cells = cells_wanted(search, file),
             left = 0;
    bool ends_there;
    if (!entry_ends_in_place(search, file, &ends_there, err))
        return false;
    for (uint32_t i = 0; ends_there && i < cells; i++)
        left += cell_is_free(search, first + i);
    if (2 * left < cells || !ends_there)
        return true;
    file->basis = EXTENT_GUESSED;
    for (uint32_t cell = first; cell < first + cells; cell++)
        if (!(cell_is_free(search, cell)
                  ? search_take_cell(search, file, cell, err)
                  : runs_append(&file->content.runs, NO_SECTOR, search->cell_sectors, err)))
            return false;
    return true;
}

bool entries_take_late_starts(struct search *search, struct error *err)
{
    AUTO(extents_free) struct extent_search extents = {.search = search};
    if (!take_starts(&extents, MATCH_DOUBTFUL, err))
        return false;
    vec_each (item, &extents.pending) {
        if ((*item)->content.runs.count)
            continue;
        (*item)->basis = (*item)->entry.size ? EXTENT_NONE : EXTENT_FROM_FAT;
        if (!take_headless(search, *item, err))
            return false;
    }
    return true;
}

/* Whether the cells that the file lacks are free, right after its last. */
static bool fits_in_place(const struct search *search, const struct recovered *file)
{
    uint32_t last = search_last_cell(search, file),
             lacking = cells_wanted(search, file) - cells_held(search, file);
    for (uint32_t cell = last + 1; cell <= last + lacking && last != NO_CELL; cell++)
        if (!cell_is_free(search, cell))
            return false;
    return last != NO_CELL;
}

/* Takes free cells in order until the file has WANTED, but none from LIMIT on. */
static bool take_following(struct search *search, struct recovered *file, uint32_t wanted,
                           uint32_t limit, struct error *err)
{
    for (uint32_t cell = search_last_cell(search, file);
         cell != NO_CELL && cells_held(search, file) < wanted;) {
        cell = search_next_free_cell(search, cell + 1);
        if (cell >= limit)
            break;
        if (!search_take_cell(search, file, cell, err))
            return false;
    }
    return true;
}

static bool take_if_confirmed(struct extent_search *extents, struct recovered *file,
                              struct error *err)
{
    struct search *search = extents->search;
    uint64_t held = runs_length(&file->content.runs);
    uint32_t last = search_last_cell(search, file),
             lacking = cells_wanted(search, file) - cells_held(search, file);
    struct measurement measurement;
    bool padded;
    if (!fits_in_place(search, file))
        return true;
    if (!runs_append(&file->content.runs, cell_sector(search, last + 1),
                     (uint64_t)lacking * search->cell_sectors, err) ||
        !recovery_measure(search->recovery, &file->content, &measurement, err) ||
        !entry_ends_with_padding(search, file, last + lacking, &padded, err))
        return false;
    bool is_for_assembly = measurement.format && measurement.format->continuation &&
                           measurement.verdict == VERDICT_INVALID;
    if (match_by_content(search, file, &measurement) <= MATCH_LAST_CELL ||
        (padded && !is_for_assembly)) {
        file->basis = EXTENT_CONTIGUOUS;
        search_claim_runs(search, &file->content.runs, true);
    } else {
        runs_cut(&file->content.runs, held);
    }
    return true;
}

bool entries_settle_sure_extents(struct search *search, struct error *err)
{
    AUTO(extents_free) struct extent_search extents = {.search = search};
    /* Orphans go first: their chains are known by their starts, and a live file's tail only by
     * length. */
    for (int live = 0; live < 2; live++)
        search_each_file (file, search)
            if (file->basis >= EXTENT_GUESSED && (file->origin == ORIGIN_LIVE) == live &&
                !lost_chains_complete_file(search, file, err))
                return false;
    if (!take_starts(&extents, MATCH_START, err))
        return false;
    vec_each (file, &extents.pending)
        if ((*file)->basis == EXTENT_UNSETTLED &&
            (!not_interrupted(err) || !take_if_confirmed(&extents, *file, err)))
            return false;
    return true;
}

struct tail {
    struct recovered *file;
    uint32_t cell, distance;
};

/* The nearest free cell that could be the file's last, and has its padding. */
static bool find_tail(struct extent_search *extents, struct recovered *file, uint32_t *tail,
                      struct error *err)
{
    const struct search *search = extents->search;
    uint32_t lacking = cells_wanted(search, file) - cells_held(search, file),
             cell = search_last_cell(search, file);
    /* With small cells, some other file's padding soon starts at the same place by chance. */
    uint32_t reach = MIN(TAIL_SEARCH_CELLS, cell_bytes(search) / 8);
    bool found = false;
    for (uint32_t passed = 1; lacking && cell != NO_CELL && !found && passed < lacking + reach &&
                              extents->tails_read < MOST_TAILS_READ;
         passed++) {
        cell = search_next_free_cell(search, cell + 1);
        extents->tails_read +=
            passed >= lacking && cell != NO_CELL && !(search->traits[cell] & TRAIT_BLANK);
        if (cell != NO_CELL && passed >= lacking &&
            !entry_ends_with_padding(search, file, cell, &found, err))
            return false;
    }
    *tail = found ? cell : NO_CELL;
    return true;
}

/* If a file's last cell is where it would be in one run, then whatever others hold within that run
 * was written over it. */
static bool take_if_overwritten(struct extent_search *extents, struct recovered *file,
                                struct error *err)
{
    struct search *search = extents->search;
    uint32_t first = search_last_cell(search, file) + 1,
             last = first + cells_wanted(search, file) - cells_held(search, file) - 1;
    bool padded = false;
    if (first && last > first && cell_is_free(search, last) && !fits_in_place(search, file) &&
        !entry_ends_with_padding(search, file, last, &padded, err))
        return false;
    for (uint32_t cell = first; padded && cell <= last; cell++)
        if (!(cell_is_free(search, cell)
                  ? search_take_cell(search, file, cell, err)
                  : runs_append(&file->content.runs, NO_SECTOR, search->cell_sectors, err)))
            return false;
    file->basis = padded ? EXTENT_GUESSED : file->basis;
    return true;
}

static int nearest_first(const void *left, const void *right)
{
    const struct tail *a = left, *b = right;
    return a->distance != b->distance ? COMPARE(a->distance, b->distance)
                                      : COMPARE(a->cell, b->cell);
}

/* A file that lies between the pieces of another is filled first. */
static bool settle_by_tails(struct extent_search *extents, struct error *err)
{
    struct search *search = extents->search;
    AUTO_FREE VEC(struct tail) tails = {0};
    vec_each (file, &extents->pending) {
        uint32_t cell = NO_CELL;
        if (!not_interrupted(err) || !take_if_overwritten(extents, *file, err) ||
            ((*file)->basis == EXTENT_UNSETTLED && !find_tail(extents, *file, &cell, err)))
            return false;
        if (cell == NO_CELL)
            continue;
        bitmap_put(search->claimed, cell, true);
        if (!vec_push(&tails, err,
                      (struct tail){*file, cell, cell - search_last_cell(search, *file)}))
            return false;
    }
    vec_sort(&tails, nearest_first);
    vec_each (tail, &tails) {
        uint32_t before_tail = cells_wanted(search, tail->file) - 1;
        tail->file->basis = EXTENT_GUESSED;
        if (!take_following(search, tail->file, before_tail, tail->cell, err) ||
            !runs_append(&tail->file->content.runs, NO_SECTOR,
                         (uint64_t)(before_tail - cells_held(search, tail->file)) *
                             search->cell_sectors,
                         err) ||
            !search_take_cell(search, tail->file, tail->cell, err))
            return false;
    }
    return true;
}

bool entries_settle_other_extents(struct search *search, struct error *err)
{
    AUTO(extents_free) struct extent_search extents = {.search = search};
    if (!list_unsettled(&extents, by_start, err) || !settle_by_tails(&extents, err))
        return false;
    for (int pass = 0; pass < 2; pass++)
        vec_each (item, &extents.pending) {
            struct recovered *file = *item;
            if (file->basis != EXTENT_UNSETTLED || (pass == 0 && !fits_in_place(search, file)))
                continue;
            file->basis = EXTENT_GUESSED;
            if (!take_following(search, file, cells_wanted(search, file),
                                grid_end(search->volume->layout.grid) - FIRST_CLUSTER, err))
                return false;
        }
    return true;
}
