/* Trying units as a file's next piece, and ranking them by how well they continue it. */
#include "base/parallel.h"
#include "recover/assemble/assembly.h"

/* What other evidence is worth, on the scale of the scores. */
#define BONUS_ADJACENT 0.25F
#define BONUS_NEXT_FREE 0.12F
#define BONUS_HEADER_FITS 0.25F
#define BONUS_ENDS_FILE 0.50F
#define BONUS_SIZE_FITS 1.00F

/* The adjacent unit is taken without a search at this score, when a search would be long. */
#define SCORE_LIKELY 0.60F

enum {
    STEP_SECTORS = 4,     /* most trials are over within a kilobyte */
    TASK_UNITS = 64,      /* about a millisecond, so that handing out tasks costs little */
    WINDOW_UNITS = 16384, /* for each step of effort: two 128 MB cards */
    LONG_SEARCH = 2048,   /* units; a full search of more for every join would take minutes */
};

/* Work is counted in bytes decoded, which unlike time is the same on every run. */
enum { WORK_OF_A_TRIAL = 100 };

struct ranking {
    struct assembly *assembly;
    const struct partial *partial;
    const uint64_t *held;
    uint32_t adjacent, next_free;
    size_t first, count; /* of the pool, wrapping round */
    _Atomic uint64_t work;
};

static float trial_score(const struct ranking *ranking, const struct decoder *trial)
{
    const struct partial *partial = ranking->partial;
    float score = ranking->assembly->continuation->score(trial);
    if (trial->status == DECODING_END)
        score -= BONUS_ENDS_FILE + (trial->position == partial->size_hint ? BONUS_SIZE_FITS : 0);
    if (partial->decoder->stage != STAGE_BODY && trial->past_header)
        score -= BONUS_HEADER_FITS;
    return score;
}

static bool feed_unit(const struct ranking *ranking, uint32_t unit, struct decoder *trial,
                      struct error *err)
{
    const struct search *search = ranking->assembly->search;
    for (uint32_t done = 0; done < search->unit_sectors && trial->status == DECODING_MORE;
         done += STEP_SECTORS) {
        uint8_t data[STEP_SECTORS * SECTOR_SIZE];
        enum health health[STEP_SECTORS];
        size_t count = MIN(STEP_SECTORS, search->unit_sectors - done);
        if (!disk_read(&search->recovery->space.disk, unit_sector(search, unit) + done, count, data,
                       health, err))
            return false;
        ranking->assembly->continuation->feed_trial(trial, data, count * SECTOR_SIZE);
    }
    return true;
}

static bool could_follow(const struct ranking *ranking, uint32_t unit)
{
    const struct search *search = ranking->assembly->search;

    if (ranking->held ? unit >= search->units || !bitmap_get(ranking->held, unit)
                      : !unit_is_free(search, unit))
        return false;
    vec_each (ban, &ranking->partial->bans)
        if (ban->unit == unit && ban->position == ranking->partial->joins.count)
            return false;
    return ranking->assembly->continuation->admits(ranking->partial->decoder,
                                                   ranking->assembly->marks[unit]);
}

/* A small unit covers little of the seam, so those after it get their say while they help. */
static bool score_unit(const struct ranking *ranking, uint32_t unit, enum trial_depth depth,
                       struct decoder *trial, float *score, struct error *err)
{
    const struct search *search = ranking->assembly->search;
    *score = SCORE_NONE;
    ranking->assembly->continuation->begin_trial(trial, ranking->partial->decoder, depth);
    for (uint32_t next = unit; could_follow(ranking, next); next++) {
        if (!feed_unit(ranking, next, trial, err))
            return false;
        float so_far = trial_score(ranking, trial);
        *score = MIN(*score, so_far);
        if (so_far > SCORE_ACCEPTABLE || trial->status != DECODING_MORE || search->shuffled)
            break;
    }
    return true;
}

/* The seam is only the start of the unit. The rest must decode too. */
static bool decodes_to_its_end(const struct ranking *ranking, uint32_t unit, struct decoder *trial,
                               bool *yes, struct error *err)
{
    ranking->assembly->continuation->begin_trial(trial, ranking->partial->decoder, TRIAL_DECODE);
    if (!feed_unit(ranking, unit, trial, err))
        return false;
    *yes = trial->status != DECODING_BAD;
    return true;
}

static bool score_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct ranking *ranking = context;
    struct decoder *trial = scratch;
    uint64_t work = TASK_UNITS;
    const number_list *pool = &ranking->assembly->pool;
    for (size_t i = task * TASK_UNITS; i < MIN((task + 1) * TASK_UNITS, ranking->count); i++) {
        uint32_t unit = pool->items[(ranking->first + i) % pool->count];
        float *score = &ranking->assembly->scores[i];
        *score = SCORE_NONE;
        if (!could_follow(ranking, unit))
            continue;
        if (!score_unit(ranking, unit, TRIAL_FULL, trial, score, err))
            return false;
        work += WORK_OF_A_TRIAL + trial->position - ranking->partial->decoder->position;
        if (unit == ranking->adjacent)
            *score -= BONUS_ADJACENT;
        else if (unit == ranking->next_free)
            *score -= BONUS_NEXT_FREE;
    }
    ranking->work += work;
    return true;
}

/* Ties go to the nearer unit, so the result does not depend on the threads. */
static bool pick_best(const struct ranking *ranking, struct partial *partial, struct decoder *trial,
                      struct error *err)
{
    enum { MOST_VERIFIED = 4 * RANKED };
    const number_list *pool = &ranking->assembly->pool;
    float *scores = ranking->assembly->scores;
    for (size_t tried = 0; tried < MOST_VERIFIED && partial->ranked_count < RANKED; tried++) {
        size_t best = 0;
        bool decodes;
        for (size_t i = 1; i < ranking->count; i++)
            best = scores[i] < scores[best] ? i : best;
        struct join join = {pool->items[(ranking->first + best) % pool->count], scores[best],
                            SCORE_ACCEPTABLE - scores[best]};
        if (join.score > SCORE_ACCEPTABLE)
            break;
        if (!decodes_to_its_end(ranking, join.unit, trial, &decodes, err))
            return false;
        if (decodes && partial->ranked_count)
            partial->ranked[partial->ranked_count - 1].margin =
                join.score - partial->ranked[partial->ranked_count - 1].score;
        if (decodes)
            partial->ranked[partial->ranked_count++] = join;
        scores[best] = SCORE_NONE;
    }
    return true;
}

static bool search_pool(struct ranking *ranking, struct partial *partial, struct decoder *trial,
                        struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    struct recovery *recovery = assembly->search->recovery;
    uint32_t last = vec_last(&partial->joins)->unit;
    ranking->count = MIN(assembly->pool.count, (size_t)WINDOW_UNITS * recovery->options.effort);
    ranking->first = partition_point(i, assembly->pool.count, assembly->pool.items[i] <= last);
    recovery->effort_ran_out |= !assembly->work_left;
    if (!ranking->count || !assembly->work_left)
        return true;
    struct parallel_job job = {.tasks = divide_up(ranking->count, TASK_UNITS),
                               .run = score_part,
                               .context = ranking,
                               .scratch_size = assembly->continuation->trial_size};
    if (!parallel_run(job, err))
        return false;
    assembly->work_left -= MIN(assembly->work_left, ranking->work);
    return pick_best(ranking, partial, trial, err);
}

static bool try_neighbour(const struct ranking *ranking, struct partial *partial,
                          struct decoder *trial, struct error *err)
{
    uint32_t unit =
        could_follow(ranking, ranking->adjacent) ? ranking->adjacent : ranking->next_free;
    float score;
    bool decodes = false;
    if (!could_follow(ranking, unit))
        return true;
    if (!score_unit(ranking, unit, TRIAL_QUICK, trial, &score, err))
        return false;
    bool is_adjacent = unit == ranking->adjacent;
    /* In a header there may be nothing to measure, and then the neighbour is all that there is. */
    bool in_header = partial->decoder->stage != STAGE_BODY;
    const struct assembly *assembly = ranking->assembly;
    bool search_is_long = assembly->pool.count > LONG_SEARCH && !assembly->search->shuffled;
    bool lenient = is_adjacent && (in_header || search_is_long || !assembly->work_left);
    if (score < (lenient ? SCORE_LIKELY : SCORE_SURE - BONUS_NEXT_FREE) &&
        !decodes_to_its_end(ranking, unit, trial, &decodes, err))
        return false;
    if (decodes)
        partial->ranked[partial->ranked_count++] =
            (struct join){unit, score - (is_adjacent ? BONUS_ADJACENT : 0),
                          is_adjacent && score < SCORE_SURE ? SCORE_ACCEPTABLE : MARGIN_SURE};
    return true;
}

bool rank_pieces(struct assembly *assembly, struct partial *partial, const uint64_t *held,
                 struct error *err)
{
    const struct search *search = assembly->search;
    const struct join *last = vec_last(&partial->joins);

    /* Even a card without addresses keeps some order, if it was written only once. */
    bool in_order =
        last->unit != NO_UNIT && !held &&
        (!search->shuffled || (partial->joins.count > 1 && last[-1].unit + 1 == last->unit));
    struct ranking ranking = {.assembly = assembly,
                              .partial = partial,
                              .held = held,
                              .adjacent = in_order ? last->unit + 1 : NO_UNIT,
                              .next_free =
                                  in_order ? next_free_unit(search, last->unit + 1) : NO_UNIT};
    partial->ranked_count = 0;
    if (!try_neighbour(&ranking, partial, assembly->trial, err))
        return false;
    if (partial->ranked_count)
        return true;
    if (partial->decoder->blind_bytes < unit_bytes(search))
        return search_pool(&ranking, partial, assembly->trial, err);
    if (!held)
        partial->ranked[partial->ranked_count++] =
            (struct join){could_follow(&ranking, ranking.next_free) ? ranking.next_free : NO_UNIT,
                          SCORE_INDIFFERENT, 0};
    return true;
}
