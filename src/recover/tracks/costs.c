/* What it costs an account to give a cell to one owner or another.
 *
 * Costs are on the scale of evidence. Going on from one cell to the next is free, unless the join
 * is bad. A change of owner throws away the evidence that the two cells belong together, and earns
 * that of the join which it makes instead. So no account gains by merely hoarding good sound, which
 * might be a stranger's. The habits of recorders add small costs, which decide where the sound
 * cannot. */
#include "formats/continuation.h"
#include "recover/tracks/tracks.h"

#include <math.h>

/* For breaking off a track's turn for cells that are nobody's. */
#define COST_OF_GAP 6.0

/* For each cell that is plainly not sound. */
#define COST_OF_FOREIGN_CELL 12.0

/* For a turn that does not go to the track which is furthest behind. It must stay below the cost of
 * ending a turn, or turns would be invented to even the tracks out. Both grow as turns prove
 * regular. */
#define COST_OF_PUSHING_IN 1.5

/* The chance that a turn ends after any one cell, when turns are irregular. */
#define CHANCE_OF_ENDING 0.1

/* A longer streak of regular turns makes the next one no surer. */
enum { LONGEST_STREAK = 30 };

/* Recorders empty buffers of a fixed size, so a turn tends to be as long as the one before it, or
 * as the same track's last. */
static bool has_expected_length(const struct account *account)
{
    return account->turn == account->last_turn ||
           account->turn == account->slots[account->owner].last_turn;
}

static double chance_of_regular_turn(const struct account *account)
{
    const double head_start = 0.3;
    return (account->streak + head_start) / (account->streak + head_start + 1);
}

void account_end_turn(struct account *account)
{
    if (account->owner != NOBODY && account->turn) {
        /* One odd turn, as when a buffer is not a whole number of cells, does not undo a habit. */
        account->streak = has_expected_length(account) ? MIN(account->streak + 1, LONGEST_STREAK)
                                                       : account->streak / 2;
        account->last_turn = account->turn;
        account->slots[account->owner].last_turn = account->turn;
    }
    account->turn = 0;
}

static double cost_of_longer_turn(const struct account *account)
{
    uint32_t own_turn = account->slots[account->owner].last_turn;
    bool is_due = account->turn == (own_turn ? own_turn : account->last_turn);
    return is_due ? -log(1 - chance_of_regular_turn(account)) : 0;
}

static double cost_of_ending_turn(const struct account *account)
{
    double regular = chance_of_regular_turn(account);
    return -log(has_expected_length(account) ? regular : CHANCE_OF_ENDING * (1 - regular));
}

/* Tracks that are recorded together grow together. Of two that are level, the one that has waited
 * longer is next. */
static uint32_t furthest_behind(const struct account *account, const struct step_of_sweep *step)
{
    uint32_t found = NOBODY;
    double least = 0;
    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++) {
        if (!account_wants(account, step, slot))
            continue;

        const struct progress_of_track *progress = &account->slots[slot];
        double share = (double)progress->cells / step->tracks[slot]->cells;
        if (found == NOBODY || share < least ||
            (share == least && progress->last < account->slots[found].last)) {
            found = slot;
            least = share;
        }
    }
    return found;
}

/* The evidence that the step's cell follows BEFORE, as the next cell of the track in SLOT. */
static double evidence_after(const struct account *account, const struct step_of_sweep *step,
                             uint32_t slot, uint32_t before)
{
    return listen_to_join(step->listener, step->tracks[slot], account->slots[slot].cells, before,
                          step->cell);
}

static double cost_of_bad_join(const struct account *account, const struct step_of_sweep *step)
{
    double evidence = evidence_after(account, step, account->owner, step->previous);
    return MAX(-evidence, 0);
}

/* What the cell's own bytes say against the track, whatever lies before them. */
static double cost_of_content(const struct account *account, const struct step_of_sweep *step,
                              uint32_t slot)
{
    const struct track *track = step->tracks[slot];
    uint32_t position = account->slots[slot].cells;
    double cost = -listen_to_end(step->listener, track, position, step->cell);
    if (!track->is_noisy && listen_for_foreign(step->listener, track, position, step->cell))
        cost += COST_OF_FOREIGN_CELL;
    return cost;
}

/* What is lost by parting the step's cell from the previous one, heard as the track in SLOT. */
static double cost_of_parting(const struct account *account, const struct step_of_sweep *step,
                              uint32_t slot)
{
    double evidence = evidence_after(account, step, slot, step->previous);
    return MAX(evidence, 0);
}

/* A track never needs to begin a turn in the middle of a blank gap, since the first of those cells
 * would give it the same bytes. That makes a card's unused space quick to cross. */
static bool is_in_blank_gap(const struct account *account, const struct step_of_sweep *step)
{
    const uint8_t *traits = step->listener->search->traits;
    return account->owner == NOBODY && traits[step->previous] & traits[step->cell] & TRAIT_BLANK;
}

void cost_each_owner(const struct account *account, const struct step_of_sweep *step,
                     double costs[MOST_SLOTS + 1])
{
    uint32_t owner = account->owner;
    uint32_t next_in_line = furthest_behind(account, step);
    bool is_within_turn = account_wants(account, step, owner) && account->turn;
    double parting = is_within_turn ? cost_of_parting(account, step, owner) : 0;

    for (uint32_t slot = 0; slot < MOST_SLOTS; slot++) {
        costs[slot] = INFINITY;
        if (!account_wants(account, step, slot) || is_in_blank_gap(account, step))
            continue;

        double cost = cost_of_content(account, step, slot);
        if (slot == owner && is_within_turn) {
            costs[slot] = cost + cost_of_bad_join(account, step) + cost_of_longer_turn(account);
            continue;
        }

        if (is_within_turn)
            cost += parting + cost_of_ending_turn(account);
        else if (slot != owner)
            cost += cost_of_parting(account, step, slot);
        if (slot != next_in_line)
            cost += COST_OF_PUSHING_IN + log1p(account->streak);

        /* The longer a gap is, the likelier some cell in it is to fit by chance. */
        if (owner == NOBODY)
            cost += log1p(account->turn);
        costs[slot] = cost - evidence_after(account, step, slot, account->slots[slot].last);
    }

    bool opens_gap = owner != NOBODY && next_in_line != NOBODY;
    costs[NOBODY] = opens_gap ? parting + COST_OF_GAP : 0;
}
