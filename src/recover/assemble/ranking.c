/* Trying units as a file's next piece, and ranking them by how well they continue it. */
#include "base/parallel.h"
#include "recover/assemble/assembly.h"

#include <math.h>

/* What other evidence is worth, on the scale of the scores. */
#define BONUS_ADJACENT 0.25F
#define BONUS_NEXT_FREE 0.12F
#define BONUS_HEADER_FITS 0.25F
#define BONUS_ENDS_FILE 0.50F
#define BONUS_SIZE_FITS 1.00F

/* The adjacent unit is taken at this score if none near it is better, when a search would be long.
 */
#define SCORE_LIKELY 0.60F
/* And any unit at this one, with its bonus. */
#define SCORE_EVIDENT (SCORE_SURE - BONUS_NEXT_FREE)
/* For each doubling of the free units that a jump passes over: systems allocate in order. */
#define COST_OF_DISTANCE 0.02F
/* For a jump to what looks like the middle of a fragment. */
#define COST_OF_CUTTING 0.25F

enum {
    STEP_SECTORS = 4,     /* most trials are over within a kilobyte */
    TASK_UNITS = 64,      /* about a millisecond, so that handing out tasks costs little */
    WINDOW_UNITS = 16384, /* for each step of effort: two 128 MB cards */
    LONG_SEARCH = 2048,   /* units; a full search of more for every join would take minutes */
    NEAR_UNITS = 128,     /* free ones, among which the next piece usually is */
    VAIN_SEARCHES = 48,   /* for each step of effort, before the others are made shorter */
};

/* Work is counted in bytes decoded, which unlike time is the same on every run. */
enum { WORK_OF_A_TRIAL = 100 };

struct ranking {
    struct assembly *assembly;
    const struct partial *partial;
    const uint64_t *held;
    uint32_t adjacent, next_free;
    number_list units; /* that are tried */
    bool by_distance;  /* they are the free ones in order */
    _Atomic uint64_t work;
};

static float trial_score(const struct ranking *ranking, const struct decoder *trial)
{
    const struct partial *partial = ranking->partial;
    float score = ranking->assembly->continuation->score(trial);
    if (trial->status == DECODING_END && ranking->assembly->continuation->has_end_mark)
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

static uint8_t marks_of(const struct assembly *assembly, uint32_t unit)
{
    /* In a smaller unit, data of any kind may lack the bytes that a JPEG's may not have. */
    enum { LEAST_TELLING = 2048 };
    uint8_t traits = assembly->search->traits[unit];
    if (assembly->marks)
        return assembly->marks[unit];
    if (traits & TRAIT_BLANK)
        return MARK_BLANK;
    return traits & TRAIT_INTERIOR && unit_bytes(assembly->search) >= LEAST_TELLING ? MARK_ANOTHERS
                                                                                    : 0;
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
                                                   marks_of(ranking->assembly, unit));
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

static bool has_like_before(const struct assembly *assembly, uint32_t unit)
{
    const number_list *pool = &assembly->pool;
    const uint8_t *traits = assembly->search->traits;
    size_t index = partition_point(i, pool->count, pool->items[i] < unit);
    if (assembly->continuation->turn != TURN_OF_SIGNALS || !unit)
        return false;
    bool follows_picture = traits[unit - 1] & TRAIT_INTERIOR && !(traits[unit] & TRAIT_INTERIOR);
    return traits[unit - 1] & TRAIT_BLANK ||
           (index && pool->items[index - 1] == unit - 1 && !follows_picture);
}

static bool score_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct ranking *ranking = context;
    struct decoder *trial = scratch;
    uint64_t work = TASK_UNITS;
    for (size_t i = task * TASK_UNITS; i < MIN((task + 1) * TASK_UNITS, ranking->units.count);
         i++) {
        uint32_t unit = ranking->units.items[i];
        float *score = &ranking->assembly->scores[i];
        if (!score_unit(ranking, unit, TRIAL_FULL, trial, score, err))
            return false;
        work += WORK_OF_A_TRIAL + trial->position - ranking->partial->decoder->position;
        if (unit == ranking->adjacent)
            *score -= BONUS_ADJACENT;
        else if (unit == ranking->next_free)
            *score -= BONUS_NEXT_FREE;
        else if (ranking->by_distance)
            *score += COST_OF_DISTANCE * log2f((float)i + 1) +
                      (has_like_before(ranking->assembly, unit) ? COST_OF_CUTTING : 0);
    }
    ranking->work += work;
    return true;
}

/* Ties go to the nearer unit, so the result does not depend on the threads. */
static bool pick_best(const struct ranking *ranking, struct partial *partial, struct decoder *trial,
                      struct error *err)
{
    enum { MOST_VERIFIED = 4 * RANKED };
    float *scores = ranking->assembly->scores;
    for (size_t tried = 0; tried < MOST_VERIFIED && partial->ranked_count < RANKED; tried++) {
        size_t best = 0;
        bool decodes;
        for (size_t i = 1; i < ranking->units.count; i++)
            best = scores[i] < scores[best] ? i : best;
        struct join join = {ranking->units.items[best], scores[best],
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

static bool rank_listed(struct ranking *ranking, struct partial *partial, struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    struct parallel_job job = {
        .tasks = divide_up(ranking->units.count, TASK_UNITS),
        .run = score_part,
        .context = ranking,
        /* On a busy machine, waiting for a thread costs more than a short search. */
        .threads = ranking->units.count <= NEAR_UNITS + 1 ? 1 : 0,
        .scratch_size = assembly->continuation->decoder_size};
    partial->ranked_count = 0;
    ranking->work = 0;
    assembly->search->recovery->effort_ran_out |= !assembly->work_left;
    if (!ranking->units.count || !assembly->work_left)
        return true;
    if (!parallel_run(job, err))
        return false;
    assembly->work_left -= MIN(assembly->work_left, ranking->work);
    return pick_best(ranking, partial, assembly->trial, err);
}

/* Up to MOST units from the last piece on, wrapping round. */
static bool search_pool(struct ranking *ranking, struct partial *partial, size_t most,
                        struct error *err)
{
    const number_list *pool = &ranking->assembly->pool;
    uint32_t last = vec_last(&partial->joins)->unit;
    size_t first = partition_point(i, pool->count, pool->items[i] <= last);
    ranking->units.count = 0;
    ranking->by_distance =
        ranking->next_free != NO_UNIT && !ranking->assembly->continuation->has_end_mark;
    /* The pool has no blank units, but silence and black are blank. */
    if (could_follow(ranking, ranking->next_free) &&
        ranking->assembly->search->traits[ranking->next_free] & TRAIT_BLANK &&
        !vec_push(&ranking->units, err, ranking->next_free))
        return false;
    for (size_t i = 0; i < pool->count && ranking->units.count < most; i++) {
        uint32_t unit = pool->items[(first + i) % pool->count];
        if (could_follow(ranking, unit) && !vec_push(&ranking->units, err, unit))
            return false;
    }
    return rank_listed(ranking, partial, err);
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

/* After a search in vain, only what has come free since can be new. */
static bool search_freed(struct ranking *ranking, struct partial *partial, struct error *err)
{
    const number_list *freed = &ranking->assembly->freed;
    number_list *units = &ranking->units;
    size_t kept = 0;
    for (; partial->freed_seen < freed->count; partial->freed_seen++)
        if (could_follow(ranking, freed->items[partial->freed_seen]) &&
            !vec_push(units, err, freed->items[partial->freed_seen]))
            return false;
    vec_sort(units, ascending);
    vec_each (unit, units)
        if (kept < ranking->assembly->pool.count && (!kept || *unit != units->items[kept - 1]))
            units->items[kept++] = *unit;
    units->count = kept;
    return rank_listed(ranking, partial, err);
}

/* A card may hold any number of starts whose rest is gone. As their searches fail, all get shorter,
 * so that together they cost no more than some passes over the pool. */
static size_t search_length(const struct assembly *assembly)
{
    uint64_t effort = assembly->search->recovery->options.effort, allowed = VAIN_SEARCHES * effort;
    uint64_t length = MIN(assembly->pool.count, WINDOW_UNITS * effort),
             vain = assembly->vain_searches;
    return assembly->search->shuffled || vain <= allowed ? length
                                                         : length * allowed / vain * allowed / vain;
}

static bool search_everywhere(struct ranking *ranking, struct partial *partial, struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    if (!search_pool(ranking, partial, search_length(assembly), err))
        return false;
    if (!partial->ranked_count && !ranking->held) {
        assembly->vain_searches++;

        partial->has_searched = true;
        partial->freed_seen = assembly->freed.count;
    }
    return true;
}

/* Whether the best of the near units is good enough to spare the search of all. */
static bool is_settled_nearby(const struct ranking *ranking, const struct partial *partial)
{
    const struct assembly *assembly = ranking->assembly;
    struct join best = partial->ranked[0];
    if (ranking->units.count < NEAR_UNITS || search_length(assembly) <= NEAR_UNITS)
        return true;
    if (best.unit == ranking->adjacent && assembly->pool.count > LONG_SEARCH)
        return best.score + BONUS_ADJACENT < SCORE_LIKELY;
    return best.score < SCORE_EVIDENT && best.margin >= MARGIN_SURE &&
           assembly->pool.count > LONG_SEARCH;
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
    bool lenient = is_adjacent && (in_header || !ranking->assembly->work_left);
    if (score < (lenient ? SCORE_LIKELY : SCORE_EVIDENT) &&
        !decodes_to_its_end(ranking, unit, trial, &decodes, err))
        return false;
    if (decodes)
        partial->ranked[partial->ranked_count++] =
            (struct join){unit, score - (is_adjacent ? BONUS_ADJACENT : 0),
                          is_adjacent && score < SCORE_SURE ? SCORE_ACCEPTABLE : MARGIN_SURE};
    return true;
}

/* With nothing in the next piece to judge it by, it is the first that could be. */
static void guess_blindly(const struct ranking *ranking, struct partial *partial)
{
    const struct search *search = ranking->assembly->search;
    uint32_t unit = ranking->next_free;
    for (size_t passed = 0; unit != NO_UNIT && !could_follow(ranking, unit); passed++)
        unit = passed < LONG_SEARCH && !ranking->assembly->marks ? next_free_unit(search, unit + 1)
                                                                 : NO_UNIT;
    if (unit != NO_UNIT || partial->decoder->stage == STAGE_HEADER)
        partial->ranked[partial->ranked_count++] = (struct join){unit, SCORE_INDIFFERENT, 0};
}

static void ranking_free(struct ranking *ranking)
{
    free(ranking->units.items);
}

bool rank_pieces(struct assembly *assembly, struct partial *partial, const uint64_t *held,
                 struct error *err)
{
    const struct search *search = assembly->search;
    const struct join *last = vec_last(&partial->joins);
    /* Even a card without addresses keeps some order, if it was written only once. */
    bool in_order = last->unit != NO_UNIT && !held &&
                    (!search->shuffled ||
                     (partial->joins.count > 1 && last->unit && last[-1].unit + 1 == last->unit));
    AUTO(ranking_free)
    struct ranking ranking = {.assembly = assembly,
                              .partial = partial,
                              .held = held,
                              .adjacent = in_order ? last->unit + 1 : NO_UNIT,
                              .next_free =
                                  in_order ? next_free_unit(search, last->unit + 1) : NO_UNIT};
    partial->ranked_count = 0;
    if (partial->has_searched && !held)
        return search_freed(&ranking, partial, err);
    if (!try_neighbour(&ranking, partial, assembly->trial, err))
        return false;
    if (partial->ranked_count)
        return true;
    if (partial->decoder->blind_bytes >= unit_bytes(search)) {
        if (!held)
            guess_blindly(&ranking, partial);
        return true;
    }
    bool starts_near = in_order && !search->shuffled;
    if (starts_near && !search_pool(&ranking, partial, NEAR_UNITS, err))
        return false;
    return (starts_near && partial->ranked_count && is_settled_nearby(&ranking, partial)) ||
           search_everywhere(&ranking, partial, err);
}
