#include "recover/stills/drafts.h"

#include "base/bounds.h"

/* These are added for a file's last cell: any such cell, and one whose padding is in place. */
#define COST_COMPLETE (-4.0F)
#define COST_PADDED (-30.0F)

/* Each draft has its own list of runs, which must therefore stay short. */
enum { MOST_RUNS = 2048 };

static void draft_free(struct draft *draft)
{
    still_follower_close(&draft->follower);
    free(draft->layout.runs.items);
    free(draft);
}

static struct draft *add_draft(struct strand *strand, struct error *err)
{
    if (!vec_reserve(&strand->drafts, strand->drafts.count + 1, err))
        return NULL;
    struct draft *draft = allocate(1, sizeof *draft, err);
    if (!draft)
        return NULL;

    draft->last_cell = NO_CELL;
    draft->offered_cell = NO_CELL;
    strand->drafts.items[strand->drafts.count++] = draft;
    return draft;
}

bool strand_open(struct strand *strand, struct untangling *untangling, struct entrant *entrant,
                 struct draft **empty, struct error *err)
{
    *strand = (struct strand){.entrant = entrant};
    *empty = add_draft(strand, err);
    if (!*empty || !entrant_read_map(untangling, entrant, &strand->map, err))
        return false;
    (*empty)->follower = still_follower_start(&strand->map, entrant->length);
    return true;
}

void strand_close(struct strand *strand)
{
    vec_each (draft, &strand->drafts)
        draft_free(*draft);
    free((void *)strand->drafts.items);
    still_map_free(&strand->map);
    *strand = (struct strand){0};
}

void strand_drop_unwanted(struct strand *strand)
{
    size_t kept = 0;
    vec_each (draft, &strand->drafts) {
        if (!(*draft)->is_wanted) {
            draft_free(*draft);
            continue;
        }
        (*draft)->is_wanted = false;
        (*draft)->longer = NULL;
        strand->drafts.items[kept++] = *draft;
    }
    strand->drafts.count = kept;
}

static bool lengthen_runs(const struct search *search, const struct draft *draft,
                          struct draft *longer, struct error *err)
{
    run_list *runs = &longer->layout.runs;
    if (!vec_reserve(runs, draft->layout.runs.count + 1, err))
        return false;
    vec_each (run, &draft->layout.runs)
        runs->items[runs->count++] = *run;
    return runs_append(runs, cell_sector(search, longer->last_cell), search->cell_sectors, err);
}

static void weigh_join(const struct draft *draft, struct draft *longer, bool is_jump,
                       const struct still_fit *fit)
{
    float worst = draft->layout.worst_seam;
    worst = MAX(worst, is_jump ? draft->open_seam : MIN(draft->open_seam, fit->seam));

    if (is_jump && fit->seam_goes_on && !draft_is_complete(longer))
        longer->open_seam = fit->seam;
    else if (is_jump)
        worst = MAX(worst, fit->seam);
    longer->layout.worst_seam = worst;
    longer->layout.has_loose_jump = draft->layout.has_loose_jump || (is_jump && fit->is_loose);
}

static bool weigh_end(const struct search *search, struct draft *draft, struct error *err)
{
    bool is_padded;
    draft->layout.length = draft->follower.length;
    if (!length_meets_padding(search, draft->layout.length, draft->last_cell, &is_padded, err))
        return false;

    draft->cost += is_padded ? COST_COMPLETE + COST_PADDED : COST_COMPLETE;
    draft->layout.is_vouched |= is_padded;
    return true;
}

bool strand_offer(struct strand *strand, struct untangling *untangling, struct draft *draft,
                  const struct offered_cell *cell, struct error *err)
{
    const struct search *search = untangling->search;
    draft->offered_cell = cell->number;
    if (draft->layout.runs.count == MOST_RUNS || draft->follower.position >= LARGEST_STILL)
        return true;

    struct draft *longer = add_draft(strand, err);
    if (!longer)
        return false;
    longer->last_cell = cell->number;
    if (!lengthen_runs(search, draft, longer, err))
        return false;

    struct content content = {.disk = untangling_disk(untangling),
                              .runs = longer->layout.runs,
                              .size = runs_length(&longer->layout.runs) * SECTOR_SIZE};
    struct window window = {.source = &content, .err = err};
    struct still_fit fit =
        still_follower_offer(&draft->follower, &cell->content, &window, &longer->follower);
    untangling_spend(untangling, fit.work + window.effort);
    if (window.failed || fit.is_refuted)
        return !window.failed;

    bool is_jump = draft->last_cell != NO_CELL && cell->number != draft->last_cell + 1;
    longer->cost = fit.cost;
    longer->layout.is_vouched = fit.is_vouched || (!is_jump && draft->layout.is_vouched);
    weigh_join(draft, longer, is_jump, &fit);
    draft->longer = longer;
    return !draft_is_complete(longer) || weigh_end(search, longer, err);
}
