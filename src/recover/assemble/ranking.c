/* Trying units as a picture's next piece, and ranking them by how well they continue it. */
#include "base/parallel.h"
#include "recover/assemble/assembly.h"

/* A seam of few blocks proves little, so its score is drawn towards one of indifference. */
#define INDIFFERENCE 0.45F
#define INDIFFERENCE_WEIGHT 16.0F
#define DRIFT_WEIGHT 4.0F

/* What other evidence is worth, on the same scale. */
#define BONUS_ADJACENT 0.25F
#define BONUS_NEXT_FREE 0.12F
#define BONUS_HEADER_FITS 0.25F
#define BONUS_ENDS_PICTURE 0.50F
#define BONUS_SIZE_FITS 1.00F

/* The adjacent unit is taken without a search at this score, when a search would be long. */
#define SCORE_LIKELY 0.60F

enum {
    STEP_SECTORS = 4,
    TASK_UNITS = 64,
    QUICK_MCUS = 48,
    WINDOW_UNITS = 16384,
    LONG_SEARCH = 2048
};

/* Work is counted in bytes decoded, which unlike time is the same on every run. */
enum { WORK_OF_A_TRIAL = 100 };

struct ranking {
    struct assembly *assembly;
    const struct picture *picture;
    const uint64_t *held;
    uint32_t adjacent, next_free;
    size_t first, count; /* of the pool, wrapping round */
    _Atomic uint64_t work;
};

struct trial {
    struct jpeg_walker main, thumbnail;
};

static float seam_score(const struct seam *seam)
{
    float weight = (float)seam->count + INDIFFERENCE_WEIGHT, drift = 0;
    /* DC values are differences, so a wrong piece is off by a constant that a right one lacks. */
    for (size_t i = 0; i < MOST_COMPONENTS; i++)
        drift += seam->drift[i] * seam->drift[i];
    return (seam->sum + INDIFFERENCE * INDIFFERENCE_WEIGHT) / weight +
           DRIFT_WEIGHT * drift / (weight * weight);
}

static float trial_score(const struct picture *picture, const struct trial *trial)
{
    const struct jpeg_walker *main = &trial->main;
    if (main->status == JPEG_BAD || (picture->thumbnail && trial->thumbnail.status == JPEG_BAD))
        return SCORE_NONE;
    float score = seam_score(picture->thumbnail ? &trial->thumbnail.seam : &main->seam);
    if (main->status == JPEG_END)
        score -= BONUS_ENDS_PICTURE + (main->position == picture->size_hint ? BONUS_SIZE_FITS : 0);
    if (picture->walker->phase != PHASE_SCAN && main->scans)
        score -= BONUS_HEADER_FITS;
    return score;
}

/* Reads little at a time, since most trials are over within a kilobyte. */
static bool feed_unit(const struct ranking *ranking, uint32_t unit, struct trial *trial,
                      struct error *err)
{
    const struct search *search = ranking->assembly->search;
    bool has_thumbnail = ranking->picture->thumbnail;
    for (uint32_t done = 0; done < search->unit_sectors && trial->main.status == JPEG_MORE;
         done += STEP_SECTORS) {
        uint8_t data[STEP_SECTORS * SECTOR_SIZE];
        enum health health[STEP_SECTORS];
        size_t count = MIN(STEP_SECTORS, search->unit_sectors - done);
        if (!disk_read(&search->recovery->space.disk, unit_sector(search, unit) + done, count, data,
                       health, err))
            return false;
        jpeg_feed(&trial->main, data, count * SECTOR_SIZE);
        if (has_thumbnail && jpeg_feed(&trial->thumbnail, data, count * SECTOR_SIZE) == JPEG_BAD)
            break;
    }
    return true;
}

static void begin_trial(const struct picture *picture, uint32_t most_mcus, struct trial *trial)
{
    jpeg_begin_trial(&trial->main, picture->walker, most_mcus);
    if (picture->thumbnail)
        jpeg_begin_trial(&trial->thumbnail, picture->thumbnail, UINT32_MAX);
}

static bool could_follow(const struct ranking *ranking, uint32_t unit)
{
    const struct search *search = ranking->assembly->search;
    const struct jpeg_walker *walker = ranking->picture->walker;
    if (ranking->held ? unit >= search->units || !bitmap_get(ranking->held, unit)
                      : !unit_is_free(search, unit))
        return false;
    vec_each (ban, &ranking->picture->bans)
        if (ban->unit == unit && ban->position == ranking->picture->joins.count)
            return false;
    uint8_t traits = search->traits[unit];
    if (walker->phase != PHASE_SCAN)
        return true;
    return traits & TRAIT_SCAN_DATA &&
           (walker->frame->restart_interval || !(traits & TRAIT_RESTARTS));
}

/* A small unit covers little of the seam, so those after it get their say while they help. */
static bool score_unit(const struct ranking *ranking, uint32_t unit, uint32_t most_mcus,
                       struct trial *trial, float *score, struct error *err)
{
    const struct picture *picture = ranking->picture;
    const struct search *search = ranking->assembly->search;
    *score = SCORE_NONE;
    begin_trial(picture, most_mcus, trial);
    for (uint32_t next = unit; could_follow(ranking, next); next++) {
        if (!feed_unit(ranking, next, trial, err))
            return false;
        float so_far = trial_score(picture, trial);
        *score = MIN(*score, so_far);
        if (so_far > SCORE_ACCEPTABLE || trial->main.status != JPEG_MORE || search->shuffled)
            break;
    }
    return true;
}

/* The seam is only the start of the unit. The rest must decode too. */
static bool decodes_to_its_end(const struct ranking *ranking, uint32_t unit, struct trial *trial,
                               bool *yes, struct error *err)
{
    begin_trial(ranking->picture, 0, trial);
    trial->main.above = NULL;
    trial->main.seam_end = UINT32_MAX;
    if (!feed_unit(ranking, unit, trial, err))
        return false;
    *yes = trial->main.status != JPEG_BAD;
    return true;
}

static bool score_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct ranking *ranking = context;
    struct trial *trial = scratch;
    uint64_t work = TASK_UNITS;
    const number_list *pool = &ranking->assembly->pool;
    for (size_t i = task * TASK_UNITS; i < MIN((task + 1) * TASK_UNITS, ranking->count); i++) {
        uint32_t unit = pool->items[(ranking->first + i) % pool->count];
        float *score = &ranking->assembly->scores[i];
        *score = SCORE_NONE;
        if (!could_follow(ranking, unit))
            continue;
        if (!score_unit(ranking, unit, UINT32_MAX, trial, score, err))
            return false;
        work += WORK_OF_A_TRIAL + trial->main.position - ranking->picture->walker->position;
        *score -= unit == ranking->adjacent    ? BONUS_ADJACENT
                  : unit == ranking->next_free ? BONUS_NEXT_FREE
                                               : 0;
    }
    ranking->work += work;
    return true;
}

/* Ties go to the nearer unit, so the result does not depend on the threads. */
static bool pick_best(const struct ranking *ranking, struct picture *picture, struct trial *trial,
                      struct error *err)
{
    enum { MOST_VERIFIED = 4 * RANKED };
    const number_list *pool = &ranking->assembly->pool;
    float *scores = ranking->assembly->scores;
    for (size_t tried = 0; tried < MOST_VERIFIED && picture->ranked_count < RANKED; tried++) {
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
        if (decodes && picture->ranked_count)
            picture->ranked[picture->ranked_count - 1].margin =
                join.score - picture->ranked[picture->ranked_count - 1].score;
        if (decodes)
            picture->ranked[picture->ranked_count++] = join;
        scores[best] = SCORE_NONE;
    }
    return true;
}

static bool search_pool(struct ranking *ranking, struct picture *picture, struct trial *trial,
                        struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    struct recovery *recovery = assembly->search->recovery;
    uint32_t last = vec_last(&picture->joins)->unit;
    ranking->count = MIN(assembly->pool.count, (size_t)WINDOW_UNITS * recovery->options.effort);
    ranking->first = partition_point(i, assembly->pool.count, assembly->pool.items[i] <= last);
    recovery->effort_ran_out |= !assembly->work_left;
    if (!ranking->count || !assembly->work_left)
        return true;
    struct parallel_job job = {.tasks = divide_up(ranking->count, TASK_UNITS),
                               .run = score_part,
                               .context = ranking,
                               .scratch_size = sizeof *trial};
    if (!parallel_run(job, err))
        return false;
    assembly->work_left -= MIN(assembly->work_left, ranking->work);
    return pick_best(ranking, picture, trial, err);
}

static bool try_neighbour(const struct ranking *ranking, struct picture *picture,
                          struct trial *trial, struct error *err)
{
    uint32_t unit =
        could_follow(ranking, ranking->adjacent) ? ranking->adjacent : ranking->next_free;
    float score;
    bool decodes = false;
    if (!could_follow(ranking, unit))
        return true;
    if (!score_unit(ranking, unit, QUICK_MCUS, trial, &score, err))
        return false;
    bool is_adjacent = unit == ranking->adjacent;
    /* In a header there may be nothing to measure, and then the neighbour is all that there is. */
    bool lenient =
        is_adjacent &&
        (picture->walker->phase != PHASE_SCAN || !ranking->assembly->work_left ||
         (ranking->assembly->pool.count > LONG_SEARCH && !ranking->assembly->search->shuffled));
    if (score < (lenient ? SCORE_LIKELY : SCORE_SURE - BONUS_NEXT_FREE) &&
        !decodes_to_its_end(ranking, unit, trial, &decodes, err))
        return false;
    if (decodes)
        picture->ranked[picture->ranked_count++] =
            (struct join){unit, score - (is_adjacent ? BONUS_ADJACENT : 0),
                          is_adjacent && score < SCORE_SURE ? SCORE_ACCEPTABLE : MARGIN_SURE};
    return true;
}

bool rank_pieces(struct assembly *assembly, struct picture *picture, const uint64_t *held,
                 struct error *err)
{
    const struct search *search = assembly->search;
    const struct join *last = vec_last(&picture->joins);
    struct trial trial;
    /* Even a card without addresses keeps some order, if it was written only once. */
    bool in_order =
        last->unit != NO_UNIT && !held &&
        (!search->shuffled || (picture->joins.count > 1 && last[-1].unit + 1 == last->unit));
    struct ranking ranking = {assembly,
                              picture,
                              held,
                              in_order ? last->unit + 1 : NO_UNIT,
                              in_order ? next_free_unit(search, last->unit + 1) : NO_UNIT,
                              0,
                              0,
                              0};
    picture->ranked_count = 0;
    if (!try_neighbour(&ranking, picture, &trial, err))
        return false;
    if (picture->ranked_count)
        return true;
    if (picture->thumbnail || jpeg_blind_bytes(picture->walker) < unit_bytes(search))
        return search_pool(&ranking, picture, &trial, err);
    if (!held)
        picture->ranked[picture->ranked_count++] =
            (struct join){could_follow(&ranking, ranking.next_free) ? ranking.next_free : NO_UNIT,
                          INDIFFERENCE, 0};
    return true;
}
