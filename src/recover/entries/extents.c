/* Finding the clusters of files that have a start and a size but no chain.
 *
 * All are settled together, the surest first, so that a fragmented file steps over what others
 * claim.
 *
 * Before assembly, files take lost chains, then runs that their content confirms, then their starts
 * alone, and then runs that their padding confirms.
 *
 * After assembly, the rest is guessed. Files find their last clusters by the padding, then take
 * runs that merely fit, and at last take whatever is free, in order. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "recover/entries.h"
#include "recover/entries/free_runs.h"
#include "recover/measure.h"

enum {
    TAIL_SEARCH_CELLS = 4096,  /* how far a file's last cell is sought beyond its earliest place */
    MOST_TAILS_READ = 4000000, /* by all files together, which takes some seconds */
    LEAST_PADDING = 4,         /* fewer zeros occur in any file */
};

struct extent_search {
    struct search *search;
    VEC(struct recovered *) pending;
    struct claim *claims;  /* one for each of those */
    number_list free_ends; /* of the runs of cells that were free when those were judged */
    uint64_t tails_read;
};

static void extents_free(struct extent_search *extents)
{
    free((void *)extents->pending.items);
    free(extents->claims);
    free(extents->free_ends.items);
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
    uint64_t a_time = file_entry_newest(&a->entry);
    uint64_t b_time = file_entry_newest(&b->entry);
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
    uint32_t last_byte = (uint32_t)((file->entry.size - 1) % cell_bytes(search));
    uint32_t last_sector = last_byte / SECTOR_SIZE;
    size_t end = last_byte % SECTOR_SIZE + 1;

    /* If the last sector has too little padding to tell, the cell's next sector counts too. */
    size_t count = MIN(2, search->cell_sectors - last_sector);
    size_t padding = SECTOR_SIZE - end;
    if (padding < LEAST_PADDING)
        padding = count * SECTOR_SIZE - end;
    *yes = false;
    if (padding < LEAST_PADDING || search->traits[cell] & TRAIT_BLANK)
        return true;

    uint8_t data[2 * SECTOR_SIZE];
    enum health health[2];
    if (!disk_read(&search->recovery->space.disk, cell_sector(search, cell) + last_sector, count,
                   data, health, err))
        return false;

    /* The padding must start just there, so the file's last two bytes must not look like it. */
    size_t last_bytes = MIN(end, 2);
    *yes =
        is_blank(data + end, padding) && !is_filled(data + end - last_bytes, last_bytes, data[end]);
    return true;
}

bool entry_ends_in_place(const struct search *search, const struct recovered *file, bool *yes,
                         struct error *err)
{
    const struct format *promised = file->entry.promised;
    struct ending usual = promised && promised->ending ? promised->ending() : (struct ending){0};
    uint32_t first = cluster_cell(search, file->entry.cluster);
    uint32_t cells = cells_wanted(search, file);
    uint8_t found[sizeof usual.bytes];
    *yes = false;
    if (!usual.size || first == NO_CELL || cells < 2 || !cell_is_free(search, first + cells - 1))
        return true;
    struct run run = {.start = cell_sector(search, first),
                      .count = (uint64_t)cells * search->cell_sectors};
    struct content content = content_of_run(&search->recovery->space.disk, &run);
    if (!content_read(&content, file->entry.size - usual.size, usual.size, found, NULL, err))
        return false;
    *yes = memcmp(found, usual.bytes, usual.size) == 0;
    return true;
}

/* How well what lies at an entry's start suits it. Claims are granted in this order. */
enum match {
    MATCH_EXACT,     /* a proven file of just the entry's size */
    MATCH_LAST_CELL, /* a whole file ends in the entry's last cell */
    MATCH_SHORTER,   /* or before, which leaves room for a trailer */
    MATCH_OUTLINE,   /* the size is right, but other files could lie within unnoticed */
    MATCH_PADDING,   /* only the padding lies where the size says */
    MATCH_START,     /* nothing speaks against the start, and nothing for the rest */
    MATCH_DOUBTFUL,  /* not what its extension promises, but not plainly another file's */
    MATCH_NONE,
};

/* Whether the content bears out all the cells that the entry's size calls for. */
static bool match_fills_entry(enum match match)
{
    return match == MATCH_EXACT || match == MATCH_LAST_CELL || match == MATCH_OUTLINE;
}

static bool match_is_whole_file(enum match match)
{
    return match_fills_entry(match) || match == MATCH_SHORTER;
}

/* An entry's bid for the cells at its start. */
struct claim {
    struct recovered *file;
    enum match match;
    uint32_t cells; /* that the content vouches for */
};

static enum match match_by_content(const struct search *search, const struct recovered *file,
                                   const struct measurement *found)
{
    if (!found->format || !verdict_is_valid(found->verdict))
        return MATCH_START;
    /* Bare samples or pixels reach their length over anything. */
    bool is_checked = found->format->scrutiny != SCRUTINY_HEADER || found->end_is_marked ||
                      !found->format->continuation;
    if (found->length == file->entry.size && is_checked)
        return found->verdict == VERDICT_PROVEN ? MATCH_EXACT : MATCH_OUTLINE;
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
    claim->file = extents->pending.items[index];
    const struct recovered *file = claim->file;
    uint32_t cell = cluster_cell(search, file->entry.cluster);
    uint32_t wanted = cells_wanted(search, file);
    AUTO(content_free) struct content run = {.disk = file->content.disk};
    struct measurement found;
    bool padded = false;
    (void)scratch;
    claim->match = MATCH_NONE;
    if (file->content.runs.count || !wanted || wanted > search->cells ||
        !cell_is_free(search, cell))
        return true;

    uint64_t free_cells = MIN(wanted, free_runs_count(search, &extents->free_ends, cell));
    if (!runs_append(&run.runs, cell_sector(search, cell), free_cells * search->cell_sectors, err))
        return false;
    run.size = MIN(file->entry.size, runs_length(&run.runs) * SECTOR_SIZE);
    if (!recovery_measure(search->recovery, &run, &found, err) ||
        (cell + wanted <= search->cells &&
         !entry_ends_with_padding(search, file, cell + wanted - 1, &padded, err)))
        return false;

    claim->match = match_by_content(search, file, &found);
    claim->cells = 1;
    if (match_is_whole_file(claim->match))
        claim->cells = (uint32_t)divide_up(found.length, cell_bytes(search));

    /* Content that is not what the name promises is more likely a later file's. */
    const struct format *promised = file->entry.promised;
    if (promised && found.format && found.format != promised &&
        (!match_fills_entry(claim->match) || found.format->ends_unmarked)) {
        *claim = (struct claim){.file = claim->file, .match = MATCH_DOUBTFUL, .cells = 1};
        return true;
    }

    if (!found.format && promised)
        claim->match =
            search->traits[cell] & (TRAIT_BLANK | TRAIT_INTERIOR) ? MATCH_NONE : MATCH_DOUBTFUL;
    if (padded && (claim->match == MATCH_START || claim->match == MATCH_DOUBTFUL))
        claim->match = MATCH_PADDING;
    return true;
}

/* If a better claim has taken some of the cells, the file gets at most its first. */
static bool grant(struct search *search, struct claim claim, struct error *err)
{
    uint32_t first = cluster_cell(search, claim.file->entry.cluster);
    uint32_t free_cells = 0;
    while (free_cells < claim.cells && cell_is_free(search, first + free_cells))
        free_cells++;

    bool is_all_free = free_cells == claim.cells;
    uint32_t granted = is_all_free ? free_cells : MIN(free_cells, 1);
    for (uint32_t i = 0; i < granted; i++)
        if (!search_take_cell(search, claim.file, first + i, err))
            return false;
    if (is_all_free && match_fills_entry(claim.match))
        claim.file->basis = EXTENT_CONTIGUOUS;
    return true;
}

/* Of entries with one start, the best match wins, and else the newest. Of two equal matches that
 * overlap, the one that starts within the other goes first, since its header is still there. */
static int best_claim_first(const void *left, const void *right)
{
    const struct claim *a = left, *b = right;
    if (a->match != b->match)
        return COMPARE(a->match, b->match);
    if (a->file->entry.cluster != b->file->entry.cluster)
        return COMPARE(b->file->entry.cluster, a->file->entry.cluster);
    return recovered_newest_first((const void *)&a->file, (const void *)&b->file);
}

static bool take_starts(struct extent_search *extents, enum match worst, struct error *err)
{
    struct search *search = extents->search;
    struct progress *progress = search->recovery->options.progress;
    if (!list_unsettled(extents, recovered_newest_first, err))
        return false;
    size_t count = extents->pending.count;
    if (count && !free_runs_list(search, &extents->free_ends, err))
        return false;

    extents->claims = allocate(count, sizeof *extents->claims, err);
    progress_begin(progress, "Placing", count);
    struct parallel_job job = {
        .tasks = count, .run = judge_claim, .context = extents, .progress = progress};
    if (!extents->claims || !parallel_run(job, err))
        return false;

    qsort(extents->claims, count, sizeof *extents->claims, best_claim_first);
    for (size_t i = 0; i < count && extents->claims[i].match <= worst; i++)
        if (!grant(search, extents->claims[i], err))
            return false;
    return true;
}

/* Gives the file COUNT cells from FIRST. Those that another file holds become holes in it. */
static bool take_with_holes(struct search *search, struct recovered *file, uint32_t first,
                            uint32_t count, struct error *err)
{
    for (uint32_t cell = first; cell < first + count; cell++) {
        bool done = cell_is_free(search, cell)
                        ? search_take_cell(search, file, cell, err)
                        : runs_append(&file->content.runs, NO_SECTOR, search->cell_sectors, err);
        if (!done)
            return false;
    }
    file->basis = EXTENT_GUESSED;
    return true;
}

/* A picture whose start was overwritten, but whose end and most of whose middle are still there. */
static bool take_headless(struct search *search, struct recovered *file, struct error *err)
{
    bool ends_there;
    if (!entry_ends_in_place(search, file, &ends_there, err))
        return false;
    if (!ends_there)
        return true;

    uint32_t first = cluster_cell(search, file->entry.cluster);
    uint32_t cells = cells_wanted(search, file);
    uint32_t left = 0;
    for (uint32_t i = 0; i < cells; i++)
        if (cell_is_free(search, first + i))
            left++;
    if (2 * left < cells)
        return true;

    /* No picture starts blank, so such cells were erased, and are holes too. */
    uint32_t erased = 0;
    while (erased < cells && search->traits[first + erased] & TRAIT_BLANK)
        erased++;
    return runs_append(&file->content.runs, NO_SECTOR, (uint64_t)erased * search->cell_sectors,
                       err) &&
           take_with_holes(search, file, first + erased, cells - erased, err);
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
    uint32_t last = search_last_cell(search, file);
    uint32_t lacking = cells_lacking(search, file);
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

/* Tries the cells that follow the file's last, and keeps them if content or padding confirms it. */
static bool take_if_confirmed(struct extent_search *extents, struct recovered *file,
                              struct error *err)
{
    struct search *search = extents->search;
    uint64_t held = runs_length(&file->content.runs);
    uint32_t last = search_last_cell(search, file);
    uint32_t lacking = cells_lacking(search, file);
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
    bool is_filled_out = match_fills_entry(match_by_content(search, file, &measurement));
    if (!is_filled_out && (!padded || is_for_assembly)) {
        runs_cut(&file->content.runs, held);
        return true;
    }

    /* If only the padding is this file's, the run is a guess, and carving looks under it. */
    bool may_be_later = false;
    if (!is_filled_out && file->origin != ORIGIN_LIVE &&
        !entry_may_hold_later_file(search, file, &file->content, &measurement, &may_be_later, err))
        return false;
    file->basis = may_be_later ? EXTENT_GUESSED : EXTENT_CONTIGUOUS;
    search_claim_runs(search, &file->content.runs, true);
    return true;
}

/* Offers the lost chains either to the live files, or to all the others. */
static bool offer_lost_chains(struct search *search, bool to_live, struct error *err)
{
    search_each_file (file, search) {
        bool is_live = file->origin == ORIGIN_LIVE;
        if (is_live == to_live && !extent_has_evidence(file->basis) && !file->former_runs.count &&
            !lost_chains_complete_file(search, file, err))
            return false;
    }
    return true;
}

bool entries_settle_sure_extents(struct search *search, struct error *err)
{
    AUTO(extents_free) struct extent_search extents = {.search = search};
    /* Orphans go first: their chains are known by their starts, and a live file's tail only by
     * length. */
    if (!offer_lost_chains(search, false, err) || !offer_lost_chains(search, true, err))
        return false;
    if (!take_starts(&extents, MATCH_START, err))
        return false;
    vec_each (file, &extents.pending)
        if ((*file)->basis == EXTENT_UNSETTLED &&
            (!not_interrupted(err) || !take_if_confirmed(&extents, *file, err)))
            return false;
    return true;
}

/* The cell that a file seems to end in, and how far that is from the last that it has. */
struct tail {
    struct recovered *file;
    uint32_t cell, distance;
};

/* The nearest free cell that could be the file's last, and has its padding. */
static bool find_tail(struct extent_search *extents, struct recovered *file, uint32_t *tail,
                      struct error *err)
{
    const struct search *search = extents->search;
    uint32_t lacking = cells_lacking(search, file);
    uint32_t cell = search_last_cell(search, file);
    *tail = NO_CELL;
    if (!lacking || cell == NO_CELL)
        return true;

    /* With small cells, some other file's padding soon starts at the same place by chance. */
    uint32_t farthest = lacking + MIN(TAIL_SEARCH_CELLS, cell_bytes(search) / 8);
    for (uint32_t passed = 1; passed < farthest && extents->tails_read < MOST_TAILS_READ;
         passed++) {
        cell = search_next_free_cell(search, cell + 1);
        if (cell == NO_CELL)
            break;
        if (passed < lacking || search->traits[cell] & TRAIT_BLANK)
            continue;

        bool padded;
        extents->tails_read++;
        if (!entry_ends_with_padding(search, file, cell, &padded, err))
            return false;
        if (padded) {
            *tail = cell;
            break;
        }
    }
    return true;
}

/* If a file's last cell is where it would be in one run, then whatever others hold within that run
 * was written over it. */
static bool take_if_overwritten(struct extent_search *extents, struct recovered *file,
                                struct error *err)
{
    struct search *search = extents->search;
    uint32_t last_held = search_last_cell(search, file);
    if (last_held == NO_CELL)
        return true;
    uint32_t first = last_held + 1;
    uint32_t lacking = cells_lacking(search, file);
    uint32_t last = last_held + lacking;
    if (last <= first || !cell_is_free(search, last) || fits_in_place(search, file))
        return true;

    bool padded;
    if (!entry_ends_with_padding(search, file, last, &padded, err))
        return false;
    return !padded || take_with_holes(search, file, first, lacking, err);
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
        struct tail tail = {
            .file = *file, .cell = cell, .distance = cell - search_last_cell(search, *file)};
        if (!vec_push(&tails, err, tail))
            return false;
    }

    /* Each file takes the free cells before its last. What it then still lacks is a hole. */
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

/* Gives unsettled files the free cells that follow: either those files that fit in one run, or all.
 */
static bool guess_in_order(struct extent_search *extents, bool only_fitting, struct error *err)
{
    struct search *search = extents->search;
    vec_each (item, &extents->pending) {
        struct recovered *file = *item;
        if (file->basis != EXTENT_UNSETTLED || (only_fitting && !fits_in_place(search, file)))
            continue;
        file->basis = EXTENT_GUESSED;
        if (!take_following(search, file, cells_wanted(search, file),
                            search->volume->layout.grid.clusters, err))
            return false;
    }
    return true;
}

bool entries_settle_other_extents(struct search *search, struct error *err)
{
    AUTO(extents_free) struct extent_search extents = {.search = search};
    return list_unsettled(&extents, by_start, err) && settle_by_tails(&extents, err) &&
           guess_in_order(&extents, true, err) && guess_in_order(&extents, false, err);
}
