/* Growing all files together: the surest join first, and backing out where one gets stuck. */
#include "base/interrupt.h"
#include "recover/assemble/assembly.h"

/* Drops the candidates that other files have taken since the ranking. */
static bool refresh(struct assembly *assembly, struct partial *partial, struct error *err)
{
    while (partial->ranked_count && partial->ranked[0].unit != NO_UNIT &&
           !unit_is_free(assembly->search, partial->ranked[0].unit))
        memmove(partial->ranked, partial->ranked + 1,
                --partial->ranked_count * sizeof *partial->ranked);
    if (!partial->ranked_count &&
        (!not_interrupted(err) || !rank_pieces(assembly, partial, NULL, err)))
        return false;
    partial->stuck = !partial->ranked_count;
    return true;
}

/* A header's joins prove little, but its next unit is more likely its own than another file's. */
static float confidence(const struct partial *partial)
{
    struct join best = partial->ranked[0];
    bool goes_on_in_header =
        partial->decoder->stage == STAGE_HEADER && best.unit == vec_last(&partial->joins)->unit + 1;
    return (goes_on_in_header ? SCORE_ACCEPTABLE : MIN(best.margin, SCORE_ACCEPTABLE)) - best.score;
}

/* After a wrong join, a file can go on for long through other files' pieces, one or two at a time.
 */
static bool is_wandering(const struct assembly *assembly, const struct partial *partial)
{
    enum { RECENT = 16, MOST_DOUBTFUL_JUMPS = 5 };
    size_t count = partial->joins.count, jumps = 0;
    for (size_t i = MAX(partial->given, count - MIN(count, RECENT)); i < count; i++) {
        const struct join *join = &partial->joins.items[i];
        jumps += join->unit != join[-1].unit + 1 && join->score > SCORE_SURE - MARGIN_SURE;
    }
    return jumps > MOST_DOUBTFUL_JUMPS && !assembly->search->shuffled;
}

static bool grow_all(struct assembly *assembly, struct error *err)
{
    for (;;) {
        struct partial *surest = NULL;
        vec_each (partial, &assembly->partials) {
            partial->stuck = partial->stuck || is_wandering(assembly, partial);
            if (partial->stuck || !partial_can_grow(assembly, partial))
                continue;
            if (!refresh(assembly, partial, err))
                return false;
            if (!partial->stuck && (!surest || confidence(partial) > confidence(surest)))
                surest = partial;
        }
        if (!surest)
            return true;
        if (!partial_append(assembly, surest, surest->ranked[0], err))
            return false;
        progress_advance(assembly->search->recovery->options.progress, 1);
    }
}

static struct partial *holder_of(const struct assembly *assembly, uint32_t unit, size_t *position)
{
    vec_each (partial, &assembly->partials)
        for (*position = partial->given; *position < partial->joins.count; ++*position)
            if (partial->joins.items[*position].unit == unit)
                return partial;
    return NULL;
}

static void mark_held_by_others(const struct assembly *assembly, const struct partial *partial,
                                uint64_t *held)
{
    vec_each (other, &assembly->partials)
        for (size_t i = other->given;
             other != partial && !partial_is_complete(other) && i < other->joins.count; i++)
            if (other->joins.items[i].unit != NO_UNIT)
                bitmap_put(held, other->joins.items[i].unit, true);
}

/* Its score, or worse if it was blind or had a close second. */
static float doubt_of(const struct join *join)
{
    if (join->margin == 0)
        return SCORE_ACCEPTABLE;
    bool was_close = join->margin < MARGIN_SURE && join->unit != join[-1].unit + 1;
    return was_close ? MAX(join->score, SCORE_CREDIBLE) : join->score;
}

/* An unfinished file may have run on into this one's pieces, and then they fit it well too. So
 * a piece also changes hands if its holder took a doubtful step on the way there. */
static bool take_back_piece(struct assembly *assembly, struct partial *partial, bool *changed,
                            struct error *err)
{
    AUTO_FREE uint64_t *held = allocate(bitmap_words(assembly->search->units), sizeof *held, err);
    size_t position;
    if (!held)
        return false;
    mark_held_by_others(assembly, partial, held);
    if (!rank_pieces(assembly, partial, held, err))
        return false;
    struct join join = partial->ranked[0];
    struct partial *holder =
        partial->ranked_count ? holder_of(assembly, join.unit, &position) : NULL;
    partial->ranked_count = 0;
    *changed = false;
    if (!holder)
        return true;
    float worst = -SCORE_NONE;
    for (size_t i = holder->given; i <= position; i++)
        worst = MAX(worst, doubt_of(&holder->joins.items[i]));
    if (join.score >= SCORE_CREDIBLE || join.score + MARGIN_SURE >= worst)
        return true;
    *changed = true;
    return vec_push(&holder->bans, err, (struct ban){position, join.unit}) &&
           partial_cut(assembly, holder, position, err) &&
           partial_append(assembly, partial, join, err) && grow_all(assembly, err);
}

static bool was_retried(const struct partial *partial, size_t position)
{
    vec_each (ban, &partial->bans)
        if (ban->position == position && ban->unit == partial->joins.items[position].unit)
            return true;
    return false;
}

/* The join most likely to be wrong, or 0 if all are beyond doubt. */
static size_t weakest_join(const struct partial *partial)
{
    size_t weakest = 0;
    float most_doubt = 0;
    for (size_t i = partial->given; i < partial->joins.count; i++) {
        const struct join *join = &partial->joins.items[i];
        float doubt = MAX(join->score - SCORE_SURE, 0) + MAX(MARGIN_SURE - join->margin, 0);
        /* A wrong piece seldom has a successor, so the last is always a suspect. */
        doubt += i + 1 == partial->joins.count ? MARGIN_SURE : 0;
        if (doubt > most_doubt && !was_retried(partial, i)) {
            most_doubt = doubt;
            weakest = i;
        }
    }
    return weakest;
}

/* A blind guess is credible only if something after it was confirmed. */
static size_t credible_joins(const struct partial *partial)
{
    size_t count = partial->given;
    while (count < partial->joins.count && partial->joins.items[count].score <= SCORE_CREDIBLE)
        count++;
    while (count > partial->given && partial->joins.items[count - 1].margin == 0)
        count--;
    return count;
}

/* Tries another way from the weakest join, and returns to the old one unless the new is better. */
static bool back_out(struct assembly *assembly, struct partial *partial, bool *changed,
                     struct error *err)
{
    size_t position = weakest_join(partial), count = partial->joins.count,
           credible = credible_joins(partial);
    *changed = position != 0;
    if (!position)
        return true;
    AUTO_FREE struct join *old = allocate(count, sizeof *old, err);
    if (!old)
        return false;
    memcpy(old, partial->joins.items, count * sizeof *old);
    if (!vec_push(&partial->bans, err, (struct ban){position, old[position].unit}) ||
        !partial_cut(assembly, partial, position, err) || !grow_all(assembly, err))
        return false;
    if (partial_is_complete(partial) || credible_joins(partial) > credible)
        return true;
    if (!partial_cut(assembly, partial, position, err))
        return false;
    for (size_t i = position; i < count; i++)
        if (!partial_append(assembly, partial, old[i], err))
            return false;
    partial->stuck = true;
    return true;
}

/* What a stuck file took on poor grounds may be just what another lacks, and keeps it from seeing
 * where it really got stuck. */
static bool give_up_doubtful(struct assembly *assembly, struct error *err)
{
    vec_each (partial, &assembly->partials) {
        bool stuck = partial->stuck;
        if (!partial_is_complete(partial) &&
            !partial_cut(assembly, partial, credible_joins(partial), err))
            return false;
        partial->stuck = stuck;
    }
    return true;
}

/* Pieces may have come free. */
static bool regrow(struct assembly *assembly, struct error *err)
{
    vec_each (partial, &assembly->partials)
        partial->stuck = false;
    return grow_all(assembly, err);
}

static bool retry_stuck(struct assembly *assembly, bool *changed, struct error *err)
{
    bool done;
    *changed = false;
    vec_each (partial, &assembly->partials) {
        done = false;
        if (partial->stuck && !back_out(assembly, partial, &done, err))
            return false;
        *changed |= done;
    }
    if (!give_up_doubtful(assembly, err))
        return false;
    vec_each (partial, &assembly->partials) {
        done = false;
        if (partial->stuck && partial_can_grow(assembly, partial) &&
            !take_back_piece(assembly, partial, &done, err))
            return false;
        *changed |= done;
    }
    return regrow(assembly, err);
}

bool solve_assembly(struct assembly *assembly, struct error *err)
{
    bool changed = true;
    if (!grow_all(assembly, err))
        return false;
    for (uint32_t round = 0; changed && round < 2 * assembly->search->recovery->options.effort;
         round++)
        if (!retry_stuck(assembly, &changed, err))
            return false;
    if (!give_up_doubtful(assembly, err))
        return false;
    vec_each (partial, &assembly->partials)
        if (partial_is_complete(partial) && !straighten(assembly, partial, err))
            return false;
    return true;
}
