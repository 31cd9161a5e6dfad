/* Growing all pictures together: the surest join first, and backing out where one gets stuck. */
#include "base/interrupt.h"
#include "recover/assemble/assembly.h"

/* Drops the candidates that other pictures have taken since the ranking. */
static bool refresh(struct assembly *assembly, struct picture *picture, struct error *err)
{
    while (picture->ranked_count && picture->ranked[0].unit != NO_UNIT &&
           !unit_is_free(assembly->search, picture->ranked[0].unit))
        memmove(picture->ranked, picture->ranked + 1,
                --picture->ranked_count * sizeof *picture->ranked);
    if (!picture->ranked_count &&
        (!not_interrupted(err) || !rank_pieces(assembly, picture, NULL, err)))
        return false;
    picture->stuck = !picture->ranked_count;
    return true;
}

static float confidence(const struct picture *picture)
{
    return MIN(picture->ranked[0].margin, SCORE_ACCEPTABLE) - picture->ranked[0].score;
}

static bool grow_all(struct assembly *assembly, struct error *err)
{
    for (;;) {
        struct picture *surest = NULL;
        vec_each (picture, &assembly->pictures) {
            if (picture->stuck || !picture_can_grow(picture))
                continue;
            if (!refresh(assembly, picture, err))
                return false;
            if (!picture->stuck && (!surest || confidence(picture) > confidence(surest)))
                surest = picture;
        }
        if (!surest)
            return true;
        if (!picture_append(assembly, surest, surest->ranked[0], err))
            return false;
        progress_advance(assembly->search->recovery->options.progress, 1);
    }
}

static struct picture *holder_of(const struct assembly *assembly, uint32_t unit, size_t *position)
{
    vec_each (picture, &assembly->pictures)
        for (*position = picture->given; *position < picture->joins.count; ++*position)
            if (picture->joins.items[*position].unit == unit)
                return picture;
    return NULL;
}

static void mark_held_by_others(const struct assembly *assembly, const struct picture *picture,
                                uint64_t *held)
{
    vec_each (other, &assembly->pictures)
        for (size_t i = other->given;
             other != picture && !picture_is_complete(other) && i < other->joins.count; i++)
            if (other->joins.items[i].unit != NO_UNIT)
                bitmap_put(held, other->joins.items[i].unit, true);
}

/* An unfinished picture may have run on into this one's pieces, and then they fit it well too. So
 * a piece also changes hands if its holder took a doubtful step on the way there. */
static bool take_back_piece(struct assembly *assembly, struct picture *picture, bool *changed,
                            struct error *err)
{
    AUTO_FREE uint64_t *held = allocate(bitmap_words(assembly->search->units), sizeof *held, err);
    size_t position;
    if (!held)
        return false;
    mark_held_by_others(assembly, picture, held);
    if (!rank_pieces(assembly, picture, held, err))
        return false;
    struct join join = picture->ranked[0];
    struct picture *holder =
        picture->ranked_count ? holder_of(assembly, join.unit, &position) : NULL;
    picture->ranked_count = 0;
    float worst = -SCORE_NONE;
    for (size_t i = holder ? holder->given : 0; holder && i <= position; i++)
        worst = MAX(worst, holder->joins.items[i].score);
    *changed = holder && join.score < SCORE_CREDIBLE && join.score + MARGIN_SURE < worst;
    return !*changed || (vec_push(&holder->bans, err, (struct ban){position, join.unit}) &&
                         picture_cut(assembly, holder, position, err) &&
                         picture_append(assembly, picture, join, err) && grow_all(assembly, err));
}

static bool was_retried(const struct picture *picture, size_t position)
{
    vec_each (ban, &picture->bans)
        if (ban->position == position && ban->unit == picture->joins.items[position].unit)
            return true;
    return false;
}

/* The join most likely to be wrong, or 0 if all are beyond doubt. */
static size_t weakest_join(const struct picture *picture)
{
    size_t weakest = 0;
    float most_doubt = 0;
    for (size_t i = picture->given; i < picture->joins.count; i++) {
        const struct join *join = &picture->joins.items[i];
        float doubt = MAX(join->score - SCORE_SURE, 0) + MAX(MARGIN_SURE - join->margin, 0);
        /* A wrong piece seldom has a successor, so the last is always a suspect. */
        doubt += i + 1 == picture->joins.count ? MARGIN_SURE : 0;
        if (doubt > most_doubt && !was_retried(picture, i))
            most_doubt = doubt, weakest = i;
    }
    return weakest;
}

static size_t credible_joins(const struct picture *picture)
{
    size_t count = picture->given;
    while (count < picture->joins.count && picture->joins.items[count].score <= SCORE_CREDIBLE)
        count++;
    return count;
}

/* Tries another way from the weakest join, and returns to the old one unless the new is better. */
static bool back_out(struct assembly *assembly, struct picture *picture, bool *changed,
                     struct error *err)
{
    size_t position = weakest_join(picture), count = picture->joins.count,
           credible = credible_joins(picture);
    *changed = position != 0;
    if (!position)
        return true;
    AUTO_FREE struct join *old = allocate(count, sizeof *old, err);
    if (!old)
        return false;
    memcpy(old, picture->joins.items, count * sizeof *old);
    if (!vec_push(&picture->bans, err, (struct ban){position, old[position].unit}) ||
        !picture_cut(assembly, picture, position, err) || !grow_all(assembly, err))
        return false;
    if (picture_is_complete(picture) || credible_joins(picture) > credible)
        return true;
    if (!picture_cut(assembly, picture, position, err))
        return false;
    for (size_t i = position; i < count; i++)
        if (!picture_append(assembly, picture, old[i], err))
            return false;
    picture->stuck = true;
    return true;
}

static bool retry_stuck(struct assembly *assembly, bool *changed, struct error *err)
{
    *changed = false;
    vec_each (picture, &assembly->pictures) {
        bool taken = false, backed_out = false;
        if (picture->stuck && !take_back_piece(assembly, picture, &taken, err))
            return false;
        if (picture->stuck && !taken && !back_out(assembly, picture, &backed_out, err))
            return false;
        *changed |= taken || backed_out;
    }
    /* Pieces may have come free. */
    vec_each (picture, &assembly->pictures)
        picture->stuck = false;
    return grow_all(assembly, err);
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
    vec_each (picture, &assembly->pictures)
        if (!picture_is_complete(picture) &&
            !picture_cut(assembly, picture, credible_joins(picture), err))
            return false;
    return true;
}
