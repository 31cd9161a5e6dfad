/* Growing all the files of an assembly together.
 *
 * The surest join of any file is made first, so that a cell goes to the file that it fits best.
 * When no file can grow, each that is stuck gets two more chances: it backs out of its weakest
 * join, and it takes back a cell that another file holds on weaker grounds. */
#include "base/interrupt.h"
#include "recover/assemble/assembly.h"

enum {
    /* Each step of effort gives the stuck files so many rounds of new chances. */
    RETRIES_PER_EFFORT = 2,
    /* A file is wandering if it has more doubtful jumps than this among its recent joins. */
    MOST_DOUBTFUL_JUMPS = 5,
    RECENT_JOINS = 16,
};

/* For that purpose, a jump is doubtful unless its score is sure with a margin to spare. */
#define SCORE_OF_DOUBTFUL_JUMP (SCORE_SURE - MARGIN_SURE)

/* Drops the best candidates for as long as other files have taken them, and ranks afresh if none is
 * left. A file that still has no candidate is stuck. */
static bool refresh_ranking(struct assembly *assembly, struct partial *partial, struct error *err)
{
    struct join *ranked = partial->ranked;
    while (partial->ranked_count && ranked[0].cell != NO_CELL &&
           !cell_is_free(assembly->search, ranked[0].cell)) {
        partial->ranked_count--;
        memmove(ranked, ranked + 1, partial->ranked_count * sizeof *ranked);
    }

    if (!partial->ranked_count) {
        if (!not_interrupted(err) || !assembly_rank_cells(assembly, partial, NULL, err))
            return false;
    }
    partial->stuck = partial->ranked_count == 0;
    return true;
}

/* How sure the file's best candidate is: its margin less its score, so higher is surer. */
static float confidence(const struct partial *partial)
{
    struct join best = partial->ranked[0];

    /* A join in a header has little margin, but the adjacent cell is far more likely to be this
     * file's than another's, so it counts as having the most. */
    if (partial->decoder->stage == STAGE_HEADER && best.cell == partial_last_cell(partial) + 1)
        return SCORE_ACCEPTABLE - best.score;
    return MIN(best.margin, SCORE_ACCEPTABLE) - best.score;
}

/* After a wrong join, a file can go on for long through other files' cells, one or two at a time.
 * Among shuffled cells every join is a jump, so there this cannot be told. */
static bool is_wandering(const struct assembly *assembly, const struct partial *partial)
{
    if (assembly->search->shuffled)
        return false;

    size_t count = partial->joins.count;
    size_t first_recent = count - MIN(count, RECENT_JOINS);
    size_t doubtful_jumps = 0;
    for (size_t i = MAX(partial->given, first_recent); i < count; i++)
        if (partial_jumps_at(partial, i) && partial->joins.items[i].score > SCORE_OF_DOUBTFUL_JUMP)
            doubtful_jumps++;
    return doubtful_jumps > MOST_DOUBTFUL_JUMPS;
}

/* Finds the file whose next join is the surest. *SUREST is NULL if no file can grow. */
static bool find_surest(struct assembly *assembly, struct partial **surest, struct error *err)
{
    *surest = NULL;
    vec_each (partial, &assembly->partials) {
        if (!partial->stuck && is_wandering(assembly, partial))
            partial->stuck = true;
        if (partial->stuck || !partial_can_grow(assembly, partial))
            continue;

        if (!refresh_ranking(assembly, partial, err))
            return false;
        if (!partial->stuck && (!*surest || confidence(partial) > confidence(*surest)))
            *surest = partial;
    }
    return true;
}

static bool grow_all(struct assembly *assembly, struct error *err)
{
    for (;;) {
        struct partial *surest;
        if (!find_surest(assembly, &surest, err))
            return false;
        if (!surest)
            return true;

        if (!partial_append(assembly, surest, surest->ranked[0], err))
            return false;
        progress_advance(assembly->search->recovery->options.progress, 1);
    }
}

/* The file that has joined the cell, and the position of that join, or NULL. */
static struct partial *holder_of(const struct assembly *assembly, uint32_t cell, size_t *position)
{
    vec_each (partial, &assembly->partials)
        for (size_t i = partial->given; i < partial->joins.count; i++)
            if (partial->joins.items[i].cell == cell) {
                *position = i;
                return partial;
            }
    return NULL;
}

/* Sets the bit in HELD of each cell that an incomplete file other than PARTIAL has joined. */
static void mark_held_by_others(const struct assembly *assembly, const struct partial *partial,
                                uint64_t *held)
{
    vec_each (other, &assembly->partials) {
        if (other == partial || partial_is_complete(other))
            continue;
        for (size_t i = other->given; i < other->joins.count; i++)
            if (other->joins.items[i].cell != NO_CELL)
                bitmap_put(held, other->joins.items[i].cell, true);
    }
}

/* A join's score, made worse if it was a guess or was a jump with a close runner-up. */
static float cautious_score(const struct partial *partial, size_t position)
{
    const struct join *join = &partial->joins.items[position];
    if (join_is_guess(join))
        return SCORE_ACCEPTABLE;
    if (join->margin < MARGIN_SURE && partial_jumps_at(partial, position))
        return MAX(join->score, SCORE_CREDIBLE);
    return join->score;
}

/* A file's hold on a cell is as weak as its worst join on the way there. The cell's own join is not
 * enough to go by: once a file has strayed into another's cells, the rest of them fit it well. */
static float score_of_hold(const struct partial *holder, size_t position)
{
    float worst = -SCORE_NONE;
    for (size_t i = holder->given; i <= position; i++)
        worst = MAX(worst, cautious_score(holder, i));
    return worst;
}

static bool ban_join(struct partial *partial, size_t position, struct error *err)
{
    struct ban ban = {.position = position, .cell = partial->joins.items[position].cell};
    return vec_push(&partial->bans, err, ban);
}

/* Gives a stuck file a cell that an incomplete file holds, if it has clearly the better claim. Sets
 * *CHANGED if it does, and otherwise leaves that alone. */
static bool take_back_cell(struct assembly *assembly, struct partial *partial, bool *changed,
                           struct error *err)
{
    AUTO_FREE uint64_t *held = allocate(bitmap_words(assembly->search->cells), sizeof *held, err);
    if (!held)
        return false;
    mark_held_by_others(assembly, partial, held);
    if (!assembly_rank_cells(assembly, partial, held, err))
        return false;
    if (!partial->ranked_count)
        return true;

    /* These candidates are not free, so they must not stay ranked. */
    struct join join = partial->ranked[0];
    partial->ranked_count = 0;

    size_t position;
    struct partial *holder = holder_of(assembly, join.cell, &position);
    if (!holder || join.score >= SCORE_CREDIBLE ||
        join.score + MARGIN_SURE >= score_of_hold(holder, position))
        return true;

    *changed = true;
    return ban_join(holder, position, err) && partial_cut(assembly, holder, position, err) &&
           partial_append(assembly, partial, join, err) && grow_all(assembly, err);
}

/* The position of the join that is most likely to be wrong, among those not yet tried again. It is
 * 0 if all are beyond doubt. A join's doubt is how far its score and margin fall short of sure. */
static size_t weakest_join(const struct partial *partial)
{
    size_t weakest = 0;
    float most_doubt = 0;
    for (size_t i = partial->given; i < partial->joins.count; i++) {
        const struct join *join = &partial->joins.items[i];
        float doubt = MAX(join->score - SCORE_SURE, 0) + MAX(MARGIN_SURE - join->margin, 0);

        /* A wrong cell seldom has a successor, so the last one is always a suspect. */
        if (i + 1 == partial->joins.count)
            doubt += MARGIN_SURE;

        if (doubt > most_doubt && !partial_is_banned(partial, i, join->cell)) {
            most_doubt = doubt;
            weakest = i;
        }
    }
    return weakest;
}

/* How many of the first joins are worth keeping even if the file is never completed. */
static size_t credible_joins(const struct partial *partial)
{
    const struct join *joins = partial->joins.items;
    size_t count = partial->given;
    while (count < partial->joins.count && joins[count].score <= SCORE_CREDIBLE)
        count++;

    /* A guess is credible only if a measured join comes after it. */
    while (count > partial->given && join_is_guess(&joins[count - 1]))
        count--;
    return count;
}

/* Tries another way from the weakest join, and returns to the old way unless the new one gets
 * further. Sets *CHANGED if there was a join to try, and otherwise leaves that alone. */
static bool back_out(struct assembly *assembly, struct partial *partial, bool *changed,
                     struct error *err)
{
    size_t position = weakest_join(partial);
    if (position == 0)
        return true;
    *changed = true;

    size_t old_count = partial->joins.count;
    size_t old_credible = credible_joins(partial);
    AUTO_FREE struct join *old_joins = partial_copy_joins(partial, err);
    if (!old_joins)
        return false;

    if (!ban_join(partial, position, err) || !partial_cut(assembly, partial, position, err) ||
        !grow_all(assembly, err))
        return false;
    if (partial_is_complete(partial) || credible_joins(partial) > old_credible)
        return true;

    if (!partial_replace(assembly, partial, old_joins, position, old_count, err))
        return false;
    partial->stuck = true;
    return true;
}

/* Cuts every incomplete file back to its credible joins. What it took on poor grounds may be just
 * what another file lacks, and hides the place where it really got stuck. */
static bool give_up_doubtful(struct assembly *assembly, struct error *err)
{
    vec_each (partial, &assembly->partials) {
        if (partial_is_complete(partial))
            continue;
        bool was_stuck = partial->stuck;
        if (!partial_cut(assembly, partial, credible_joins(partial), err))
            return false;
        partial->stuck = was_stuck;
    }
    return true;
}

/* One round of new chances. *CHANGED tells whether there was anything to try. */
static bool retry_stuck(struct assembly *assembly, bool *changed, struct error *err)
{
    *changed = false;
    vec_each (partial, &assembly->partials)
        if (partial->stuck && !back_out(assembly, partial, changed, err))
            return false;

    if (!give_up_doubtful(assembly, err))
        return false;
    vec_each (partial, &assembly->partials)
        if (partial->stuck && partial_can_grow(assembly, partial) &&
            !take_back_cell(assembly, partial, changed, err))
            return false;

    /* Cells may have come free, so every file looks again. */
    vec_each (partial, &assembly->partials)
        partial->stuck = false;
    return grow_all(assembly, err);
}

bool assembly_solve(struct assembly *assembly, struct error *err)
{
    if (!grow_all(assembly, err))
        return false;

    uint32_t retries = RETRIES_PER_EFFORT * assembly->search->recovery->options.effort;
    bool changed = true;
    for (uint32_t retry = 0; changed && retry < retries; retry++)
        if (!retry_stuck(assembly, &changed, err))
            return false;

    if (!give_up_doubtful(assembly, err))
        return false;
    vec_each (partial, &assembly->partials)
        if (partial_is_complete(partial) && !assembly_straighten(assembly, partial, err))
            return false;
    return true;
}
