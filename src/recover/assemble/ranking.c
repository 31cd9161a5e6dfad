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

struct contest {
    struct puzzle *puzzle;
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
static bool feed_unit(const struct contest *contest, uint32_t unit, struct trial *trial,
                      struct error *err)
{
    const struct site *site = contest->puzzle->site;
    bool has_thumbnail = contest->picture->thumbnail;
    for (uint32_t done = 0; done < site->unit_sectors && trial->main.status == JPEG_MORE;
         done += STEP_SECTORS) {
        uint8_t data[STEP_SECTORS * SECTOR_SIZE];
        enum health health[STEP_SECTORS];
        size_t count = MIN(STEP_SECTORS, site->unit_sectors - done);
        if (!disk_read(&site->recovery->space.disk, unit_sector(site, unit) + done, count, data,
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

static bool could_follow(const struct contest *contest, uint32_t unit)
{
    const struct site *site = contest->puzzle->site;
    const struct jpeg_walker *walker = contest->picture->walker;
    if (contest->held ? unit >= site->units || !bitmap_get(contest->held, unit)
                      : !unit_is_free(site, unit))
        return false;
    vec_each (ban, &contest->picture->bans)
        if (ban->unit == unit && ban->position == contest->picture->joins.count)
            return false;
    uint8_t traits = site->traits[unit];
    if (walker->phase != PHASE_SCAN)
        return true;
    return traits & TRAIT_SCAN_DATA &&
           (walker->frame->restart_interval || !(traits & TRAIT_RESTARTS));
}

/* A small unit covers little of the seam, so those after it get their say while they help. */
static bool score_unit(const struct contest *contest, uint32_t unit, uint32_t most_mcus,
                       struct trial *trial, float *score, struct error *err)
{
    const struct picture *picture = contest->picture;
    const struct site *site = contest->puzzle->site;
    *score = SCORE_NONE;
    begin_trial(picture, most_mcus, trial);
    for (uint32_t next = unit; could_follow(contest, next); next++) {
        if (!feed_unit(contest, next, trial, err))
            return false;
        float so_far = trial_score(picture, trial);
        *score = MIN(*score, so_far);
        if (so_far > SCORE_ACCEPTABLE || trial->main.status != JPEG_MORE || site->shuffled)
            break;
    }
    return true;
}

/* The seam is only the start of the unit. The rest must decode too. */
static bool decodes_to_its_end(const struct contest *contest, uint32_t unit, struct trial *trial,
                               bool *yes, struct error *err)
{
    begin_trial(contest->picture, 0, trial);
    trial->main.above = NULL;
    trial->main.seam_end = UINT32_MAX;
    if (!feed_unit(contest, unit, trial, err))
        return false;
    *yes = trial->main.status != JPEG_BAD;
    return true;
}

static bool score_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct contest *contest = context;
    struct trial *trial = scratch;
    uint64_t work = TASK_UNITS;
    const number_list *pool = &contest->puzzle->pool;
    for (size_t i = task * TASK_UNITS; i < MIN((task + 1) * TASK_UNITS, contest->count); i++) {
        uint32_t unit = pool->items[(contest->first + i) % pool->count];
        float *score = &contest->puzzle->scores[i];
        *score = SCORE_NONE;
        if (!could_follow(contest, unit))
            continue;
        if (!score_unit(contest, unit, UINT32_MAX, trial, score, err))
            return false;
        work += WORK_OF_A_TRIAL + trial->main.position - contest->picture->walker->position;
        *score -= unit == contest->adjacent    ? BONUS_ADJACENT
                  : unit == contest->next_free ? BONUS_NEXT_FREE
                                               : 0;
    }
    contest->work += work;
    return true;
}

/* Ties go to the nearer unit, so the result does not depend on the threads. */
static bool pick_best(const struct contest *contest, struct picture *picture, struct trial *trial,
                      struct error *err)
{
    enum { MOST_VERIFIED = 4 * RANKED };
    const number_list *pool = &contest->puzzle->pool;
    float *scores = contest->puzzle->scores;
    for (size_t tried = 0; tried < MOST_VERIFIED && picture->ranked_count < RANKED; tried++) {
        size_t best = 0;
        bool decodes;
        for (size_t i = 1; i < contest->count; i++)
            best = scores[i] < scores[best] ? i : best;
        struct join join = {pool->items[(contest->first + best) % pool->count], scores[best],
                            SCORE_ACCEPTABLE - scores[best]};
        if (join.score > SCORE_ACCEPTABLE)
            break;
        if (!decodes_to_its_end(contest, join.unit, trial, &decodes, err))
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

static bool search_pool(struct contest *contest, struct picture *picture, struct trial *trial,
                        struct error *err)
{
    struct puzzle *puzzle = contest->puzzle;
    struct recovery *recovery = puzzle->site->recovery;
    uint32_t last = vec_last(&picture->joins)->unit;
    contest->count = MIN(puzzle->pool.count, (size_t)WINDOW_UNITS * recovery->options.effort);
    contest->first = partition_point(i, puzzle->pool.count, puzzle->pool.items[i] <= last);
    recovery->effort_ran_out |= !puzzle->work_left;
    if (!contest->count || !puzzle->work_left)
        return true;
    struct parallel_job job = {.tasks = divide_up(contest->count, TASK_UNITS),
                               .run = score_part,
                               .context = contest,
                               .scratch_size = sizeof *trial};
    if (!parallel_run(job, err))
        return false;
    puzzle->work_left -= MIN(puzzle->work_left, contest->work);
    return pick_best(contest, picture, trial, err);
}

static bool try_neighbour(const struct contest *contest, struct picture *picture,
                          struct trial *trial, struct error *err)
{
    uint32_t unit =
        could_follow(contest, contest->adjacent) ? contest->adjacent : contest->next_free;
    float score;
    bool decodes = false;
    if (!could_follow(contest, unit))
        return true;
    if (!score_unit(contest, unit, QUICK_MCUS, trial, &score, err))
        return false;
    bool is_adjacent = unit == contest->adjacent;
    /* In a header there may be nothing to measure, and then the neighbour is all that there is. */
    bool lenient =
        is_adjacent &&
        (picture->walker->phase != PHASE_SCAN || !contest->puzzle->work_left ||
         (contest->puzzle->pool.count > LONG_SEARCH && !contest->puzzle->site->shuffled));
    if (score < (lenient ? SCORE_LIKELY : SCORE_SURE - BONUS_NEXT_FREE) &&
        !decodes_to_its_end(contest, unit, trial, &decodes, err))
        return false;
    if (decodes)
        picture->ranked[picture->ranked_count++] =
            (struct join){unit, score - (is_adjacent ? BONUS_ADJACENT : 0),
                          is_adjacent && score < SCORE_SURE ? SCORE_ACCEPTABLE : MARGIN_SURE};
    return true;
}

bool rank_pieces(struct puzzle *puzzle, struct picture *picture, const uint64_t *held,
                 struct error *err)
{
    const struct site *site = puzzle->site;
    const struct join *last = vec_last(&picture->joins);
    struct trial trial;
    /* Even a card without addresses keeps some order, if it was written only once. */
    bool in_order =
        last->unit != NO_UNIT && !held &&
        (!site->shuffled || (picture->joins.count > 1 && last[-1].unit + 1 == last->unit));
    struct contest contest = {puzzle,
                              picture,
                              held,
                              in_order ? last->unit + 1 : NO_UNIT,
                              in_order ? next_free_unit(site, last->unit + 1) : NO_UNIT,
                              0,
                              0,
                              0};
    picture->ranked_count = 0;
    if (!try_neighbour(&contest, picture, &trial, err))
        return false;
    if (picture->ranked_count)
        return true;
    if (picture->thumbnail || jpeg_blind_bytes(picture->walker) < unit_bytes(site))
        return search_pool(&contest, picture, &trial, err);
    if (!held)
        picture->ranked[picture->ranked_count++] =
            (struct join){could_follow(&contest, contest.next_free) ? contest.next_free : NO_UNIT,
                          INDIFFERENCE, 0};
    return true;
}
