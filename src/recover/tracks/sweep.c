/* The sweep over the free cells, which is a beam search. Its time and memory for each cell do not
 * depend on how long the recordings are. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "formats/continuation.h"
#include "recover/tracks/tracks.h"

#include <math.h>

/* An account that costs this much more than the best is dropped. */
#define WIDEST_MARGIN 45.0

enum {
    MOST_ACCOUNTS = 192,
    MOST_IN_GAPS =
        16, /* Of those, in which the latest cell is nobody's. They would crowd the rest. */

    /* A track is closed when the best account has given it nothing for so many cells. */
    PATIENCE_IF_WHOLE = 256,
    PATIENCE_IF_LACKING = 8192,
};

/* Each step of --effort allows so much of the listener's work, and so much more for each cell that
 * the tracks need. A cell of two tracks in turns takes less than half of that. */
#define LEAST_WORK (256 * MIB)
#define WORK_PER_CELL (512 * KIB)

/* The accounts share their past, so their runs form a tree. Node 0 is its root, and no run. */
struct past_run {
    uint32_t earlier; /* For a node that is not in use, the next such node. */
    uint32_t users;
    struct track *track;
    uint32_t first, cells;
};

/* An account that could be made from one of the present ones. */
struct choice {
    double cost;
    uint32_t account, owner;
};

struct beam {
    size_t count;
    struct account accounts[MOST_ACCOUNTS]; /* The best comes first. */
    uint64_t prints[MOST_ACCOUNTS];
};

struct sweep {
    const struct search *search;
    struct step_of_sweep step;
    uint32_t idle[MOST_SLOTS]; /* For how many cells the best account has left each track alone. */

    struct beam *beam, *next_beam;
    VEC(struct choice) choices;
    VEC(struct past_run) past;
    uint32_t unused_past; /* The first node that is free, or 0. */
};

static void sweep_close(struct sweep *sweep)
{
    free(sweep->beam);
    free(sweep->next_beam);
    free(sweep->choices.items);
    free(sweep->past.items);
}

static void release_past(struct sweep *sweep, uint32_t node)
{
    while (node && --sweep->past.items[node].users == 0) {
        uint32_t earlier = sweep->past.items[node].earlier;
        sweep->past.items[node].earlier = sweep->unused_past;
        sweep->unused_past = node;
        node = earlier;
    }
}

/* Moves the owner's latest cells into the account's history. */
static bool record_run(struct sweep *sweep, struct account *account, struct error *err)
{
    if (!account->run_cells)
        return true;

    struct past_run run = {.earlier = account->history,
                           .users = 1,
                           .track = sweep->step.tracks[account->owner],
                           .first = account->slots[account->owner].last + 1 - account->run_cells,
                           .cells = account->run_cells};
    account->run_cells = 0;
    if (!sweep->unused_past) {
        account->history = (uint32_t)sweep->past.count;
        return vec_push(&sweep->past, err, run);
    }

    account->history = sweep->unused_past;
    sweep->unused_past = sweep->past.items[account->history].earlier;
    sweep->past.items[account->history] = run;
    return true;
}

static bool give_cell(struct sweep *sweep, struct account *account, uint32_t owner, uint32_t cell,
                      struct error *err)
{
    bool extends_run =
        owner == account->owner && owner != NOBODY && account->slots[owner].last + 1 == cell;
    if (!extends_run && !record_run(sweep, account, err))
        return false;
    if (owner != account->owner)
        account_end_turn(account);

    account->owner = owner;
    if (owner == NOBODY) {
        account->turn++;
        return true;
    }

    struct progress_of_track *progress = &account->slots[owner];
    progress->cells++;
    progress->last = cell;
    account->run_cells++;
    uint64_t held = (uint64_t)progress->cells * cell_bytes(sweep->search);
    if (held > sweep->step.tracks[owner]->layout.start)
        account->turn++;
    return true;
}

/* Accounts with the same fingerprint have the same future, so only the better one is kept. */
static uint64_t fingerprint(const struct sweep *sweep, const struct account *account)
{
    const uint64_t mixer = UINT64_C(0x9E3779B97F4A7C15);
    uint64_t print = account->owner;
    if (account->owner != NOBODY)
        print += (uint64_t)account->turn * (NOBODY + 1);

    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++) {
        if (!account_wants(account, &sweep->step, slot))
            continue;
        const struct progress_of_track *progress = &account->slots[slot];
        uint32_t last = sweep->search->traits[progress->last] & TRAIT_BLANK ? 0 : progress->last;
        print = (print ^ print >> 29) * mixer + slot;
        print = (print ^ print >> 29) * mixer + ((uint64_t)progress->cells << 32 | last);
    }
    return print;
}

static bool is_in_gap(const struct sweep *sweep, const struct account *account)
{
    for (uint32_t slot = 0; slot < MOST_SLOTS && account->owner == NOBODY; slot++)
        if (account_wants(account, &sweep->step, slot))
            return true;
    return false;
}

/* Even the true account pays for a poor join or a turn now and then. In a long recording that would
 * add up until it was cheaper to leave all the rest to nobody. So the accounts that are in a gap
 * pay as much as the best of the others has just had to. One that has completed its tracks is in no
 * gap. */
static void charge_gaps(struct sweep *sweep)
{
    const struct account *accounts = sweep->beam->accounts;
    double before = INFINITY;
    double after = INFINITY;
    vec_each (choice, &sweep->choices)
        if (accounts[choice->account].owner != NOBODY) {
            before = fmin(before, accounts[choice->account].cost);
            after = fmin(after, choice->cost);
        }
    if (after <= before)
        return;

    vec_each (choice, &sweep->choices)
        if (choice->owner == NOBODY && is_in_gap(sweep, &accounts[choice->account]))
            choice->cost += after - before;
}

static int cheapest_first(const void *left, const void *right)
{
    const struct choice *a = left, *b = right;
    if (a->cost != b->cost)
        return COMPARE(a->cost, b->cost);
    return a->account != b->account ? COMPARE(a->account, b->account) : COMPARE(a->owner, b->owner);
}

static bool list_choices(struct sweep *sweep, struct error *err)
{
    sweep->choices.count = 0;
    for (uint32_t i = 0; i < sweep->beam->count; i++) {
        const struct account *account = &sweep->beam->accounts[i];
        double costs[MOST_SLOTS + 1];
        cost_each_owner(account, &sweep->step, costs);
        for (uint32_t owner = 0; owner <= NOBODY; owner++) {
            if (isinf(costs[owner]))
                continue;
            struct choice choice = {
                .cost = account->cost + costs[owner], .account = i, .owner = owner};
            if (!vec_push(&sweep->choices, err, choice))
                return false;
        }
    }

    charge_gaps(sweep);
    vec_sort(&sweep->choices, cheapest_first);
    return !sweep->step.listener->failed;
}

static bool beam_has(const struct beam *beam, uint64_t print)
{
    for (size_t i = 0; i < beam->count; i++)
        if (beam->prints[i] == print)
            return true;
    return false;
}

/* Makes the next beam of the cheapest choices. */
static bool take_choices(struct sweep *sweep, struct error *err)
{
    struct beam *next = sweep->next_beam;
    double least = sweep->choices.items[0].cost;
    size_t in_gaps = 0;
    next->count = 0;

    vec_each (choice, &sweep->choices) {
        if (next->count == MOST_ACCOUNTS || choice->cost > least + WIDEST_MARGIN)
            break;
        if (choice->owner == NOBODY && in_gaps == MOST_IN_GAPS)
            continue;

        struct account *account = &next->accounts[next->count];
        *account = sweep->beam->accounts[choice->account];
        account->cost = choice->cost - least;
        sweep->past.items[account->history].users++;
        if (!give_cell(sweep, account, choice->owner, sweep->step.cell, err))
            return false;

        uint64_t print = fingerprint(sweep, account);
        if (beam_has(next, print)) {
            release_past(sweep, account->history);
            continue;
        }
        next->prints[next->count++] = print;
        if (choice->owner == NOBODY)
            in_gaps++;
    }

    for (size_t i = 0; i < sweep->beam->count; i++)
        release_past(sweep, sweep->beam->accounts[i].history);
    SWAP(sweep->beam, sweep->next_beam);
    return true;
}

static int cheapest_account_first(const void *left, const void *right)
{
    const struct account *a = left, *b = right;
    return a->cost != b->cost ? COMPARE(a->cost, b->cost) : COMPARE(a->history, b->history);
}

/* Frees a slot. The accounts in which its track still lacks cells have given it up. */
static bool close_track(struct sweep *sweep, uint32_t slot, struct error *err)
{
    struct beam *beam = sweep->beam;
    for (size_t i = 0; i < beam->count; i++) {
        struct account *account = &beam->accounts[i];
        if (account_wants(account, &sweep->step, slot))
            account->cost += COST_OF_GIVING_UP;
        if (account->owner != slot)
            continue;
        if (!record_run(sweep, account, err))
            return false;
        account->owner = NOBODY;
        account->turn = 0;
    }

    qsort(beam->accounts, beam->count, sizeof *beam->accounts, cheapest_account_first);
    sweep->step.tracks[slot] = NULL;
    return true;
}

static bool any_account_wants(const struct sweep *sweep, uint32_t slot)
{
    for (size_t i = 0; i < sweep->beam->count; i++)
        if (account_wants(&sweep->beam->accounts[i], &sweep->step, slot))
            return true;
    return false;
}

static bool close_idle_tracks(struct sweep *sweep, struct error *err)
{
    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++) {
        if (!sweep->step.tracks[slot])
            continue;

        const struct account *best = &sweep->beam->accounts[0];
        bool is_lacking = account_wants(best, &sweep->step, slot);
        sweep->idle[slot] = best->owner == slot ? 0 : sweep->idle[slot] + 1;
        bool is_idle = sweep->idle[slot] > (is_lacking ? PATIENCE_IF_LACKING : PATIENCE_IF_WHOLE);
        if ((is_idle || !any_account_wants(sweep, slot)) && !close_track(sweep, slot, err))
            return false;
    }
    return true;
}

/* A free slot, or else the one whose track has been idle longest. */
static uint32_t choose_slot(const struct sweep *sweep)
{
    uint32_t idlest = 0;
    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++) {
        if (!sweep->step.tracks[slot])
            return slot;
        if (sweep->idle[slot] > sweep->idle[idlest])
            idlest = slot;
    }
    return idlest;
}

/* Gives a track the cells of its header, in every account. */
static bool open_track(struct sweep *sweep, struct track *track, struct error *err)
{
    uint32_t slot = choose_slot(sweep);
    if (sweep->step.tracks[slot] && !close_track(sweep, slot, err))
        return false;
    sweep->step.tracks[slot] = track;
    sweep->idle[slot] = 0;

    for (size_t i = 0; i < sweep->beam->count; i++) {
        struct account *account = &sweep->beam->accounts[i];
        account->slots[slot] = (struct progress_of_track){0};
        for (uint32_t done = 0; done < track->header_cells; done++)
            if (!give_cell(sweep, account, slot, track->first + done, err))
                return false;
    }
    sweep->step.previous = track->first + track->header_cells - 1;
    return true;
}

static bool has_open_track(const struct sweep *sweep)
{
    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++)
        if (sweep->step.tracks[slot])
            return true;
    return false;
}

static bool has_work_left(const struct sweep *sweep, uint64_t allowed)
{
    bool has_some = sweep->step.listener->work < allowed;
    if (!has_some)
        sweep->search->recovery->effort_ran_out = true;
    return has_some;
}

/* Shares out the free cells after the previous one and before END, while any track is open. */
static bool sweep_until(struct sweep *sweep, uint32_t end, uint64_t allowed, struct error *err)
{
    const struct search *search = sweep->search;
    uint32_t cell = sweep->step.previous;
    while (has_open_track(sweep) && has_work_left(sweep, allowed)) {
        cell = search_next_free_cell(search, cell + 1);
        if (cell >= end)
            break;

        sweep->step.cell = cell;
        if (!not_interrupted(err) || !list_choices(sweep, err) || !take_choices(sweep, err) ||
            !close_idle_tracks(sweep, err))
            return false;
        sweep->step.previous = cell;
        progress_advance(search->recovery->options.progress, 1);
    }
    return true;
}

/* The history leads backwards, so it is turned round first. That ends its use as a tree. */
static bool hand_out_runs(struct sweep *sweep, struct error *err)
{
    struct past_run *past = sweep->past.items;
    uint32_t earliest = 0;
    for (uint32_t node = sweep->beam->accounts[0].history; node;) {
        uint32_t earlier = past[node].earlier;
        past[node].earlier = earliest;
        earliest = node;
        node = earlier;
    }

    for (uint32_t node = earliest; node; node = past[node].earlier)
        if (!runs_append(&past[node].track->runs, cell_sector(sweep->search, past[node].first),
                         (uint64_t)past[node].cells * sweep->search->cell_sectors, err))
            return false;
    return true;
}

bool tracks_sweep(struct listener *listener, track_list *tracks, struct error *err)
{
    const struct search *search = listener->search;
    AUTO(sweep_close) struct sweep sweep = {.search = search, .step.listener = listener};
    sweep.beam = allocate(1, sizeof *sweep.beam, err);
    sweep.next_beam = allocate(1, sizeof *sweep.next_beam, err);
    if (!sweep.beam || !sweep.next_beam || !vec_push(&sweep.past, err, (struct past_run){0}))
        return false;
    sweep.beam->accounts[sweep.beam->count++].owner = NOBODY;

    uint64_t cells = 0;
    vec_each (track, tracks)
        cells = MIN(cells + track->cells, search->cells);
    uint64_t allowed = search->recovery->options.effort * (LEAST_WORK + WORK_PER_CELL * cells);
    progress_begin(search->recovery->options.progress, "Piecing together", cells);

    vec_each (track, tracks) {
        uint32_t end = track == vec_last(tracks) ? search->cells : track[1].first;
        if (!open_track(&sweep, track, err) || !sweep_until(&sweep, end, allowed, err))
            return false;
    }

    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++)
        if (sweep.step.tracks[slot] && !close_track(&sweep, slot, err))
            return false;
    return hand_out_runs(&sweep, err);
}
