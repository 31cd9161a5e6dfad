/* Trying cells as a file's next one, and ordering them by how well they continue it. */
#include "base/parallel.h"
#include "recover/assemble/ranking.h"

#include <math.h>

enum {
    /* A trial is fed so many sectors at a time, since most are over within a kilobyte. */
    STEP_SECTORS = 4,
    /* A thread's task takes about a millisecond, so that handing tasks out costs little. */
    CELLS_IN_TASK = 64,
    /* Setting a trial up is counted as decoding so many bytes. */
    WORK_OF_A_TRIAL = 100,
    /* In a cell of fewer bytes, data of any kind may look like the inside of a JPEG by chance. */
    SMALLEST_TELLING_CELL = 2048,
    /* At most so many of the best candidates are decoded to their ends. */
    MOST_VERIFIED = 4 * MOST_RANKED,
};

static uint8_t marks_of(const struct assembly *assembly, uint32_t cell)
{
    if (assembly->marks)
        return assembly->marks[cell];

    uint8_t traits = assembly->search->traits[cell];
    if (traits & TRAIT_BLANK)
        return MARK_BLANK;
    if ((traits & TRAIT_INTERIOR) && cell_bytes(assembly->search) >= SMALLEST_TELLING_CELL)
        return MARK_ANOTHERS;
    return 0;
}

static bool is_available(const struct ranking *ranking, uint32_t cell)
{
    const struct search *search = ranking->assembly->search;
    if (ranking->held)
        return cell < search->cells && bitmap_get(ranking->held, cell);
    return cell_is_free(search, cell);
}

bool ranking_allows(const struct ranking *ranking, uint32_t cell)
{
    const struct assembly *assembly = ranking->assembly;
    const struct partial *partial = ranking->partial;
    return is_available(ranking, cell) && !partial_is_banned(partial, partial->joins.count, cell) &&
           assembly->continuation->admits(partial->decoder, marks_of(assembly, cell));
}

/* Feeds the cell to the trial for as long as that wants more. */
static bool feed_cell(const struct assembly *assembly, uint32_t cell, struct decoder *trial,
                      struct error *err)
{
    const struct search *search = assembly->search;
    for (uint32_t done = 0; done < search->cell_sectors && trial->status == DECODING_MORE;
         done += STEP_SECTORS) {
        uint8_t data[STEP_SECTORS * SECTOR_SIZE];
        enum health health[STEP_SECTORS];
        size_t count = MIN(STEP_SECTORS, search->cell_sectors - done);
        if (!disk_read(assembly_disk(assembly), cell_sector(search, cell) + done, count, data,
                       health, err))
            return false;
        assembly->continuation->feed_trial(trial, data, count * SECTOR_SIZE);
    }
    return true;
}

/* The format's score, less the bonuses for what the trial has reached. */
static float score_trial(const struct ranking *ranking, const struct decoder *trial)
{
    const struct continuation *continuation = ranking->assembly->continuation;
    const struct partial *partial = ranking->partial;
    float score = continuation->score(trial);

    if (trial->status == DECODING_END && continuation->has_end_mark) {
        bool size_fits = trial->position == partial->size_hint;
        score -= size_fits ? BONUS_ENDS_FILE + BONUS_SIZE_FITS : BONUS_ENDS_FILE;
    }
    if (partial->decoder->stage != STAGE_BODY && trial->past_header)
        score -= BONUS_HEADER_FITS;
    return score;
}

bool ranking_score_cell(const struct ranking *ranking, uint32_t cell, enum trial_depth depth,
                        struct decoder *trial, float *score, struct error *err)
{
    const struct assembly *assembly = ranking->assembly;
    *score = SCORE_NONE;
    assembly->continuation->begin_trial(trial, ranking->partial->decoder, depth);

    /* A small cell covers little of the seam, so the trial goes on into the cells after it. They
     * may belong to another file, and therefore count only if they improve the score. */
    for (uint32_t next = cell; ranking_allows(ranking, next); next++) {
        if (!feed_cell(assembly, next, trial, err))
            return false;
        float so_far = score_trial(ranking, trial);
        *score = MIN(*score, so_far);
        if (so_far > SCORE_ACCEPTABLE || trial->status != DECODING_MORE ||
            assembly->search->shuffled)
            break;
    }
    return true;
}

bool ranking_verify_cell(const struct ranking *ranking, uint32_t cell, bool *decodes,
                         struct error *err)
{
    const struct assembly *assembly = ranking->assembly;
    struct decoder *trial = assembly->trial;
    assembly->continuation->begin_trial(trial, ranking->partial->decoder, TRIAL_DECODE);
    if (!feed_cell(assembly, cell, trial, err))
        return false;

    *decodes = trial->status != DECODING_BAD;
    return true;
}

/* Whether a cell of sound or pixels seems to lie in the middle of a fragment: the cell before it is
 * blank, or is in the pool and could be of the same file. */
static bool is_within_fragment(const struct assembly *assembly, uint32_t cell)
{
    const number_list *pool = &assembly->pool;
    const uint8_t *traits = assembly->search->traits;
    if (assembly->continuation->turn != TURN_OF_SIGNALS || cell == 0)
        return false;
    if (traits[cell - 1] & TRAIT_BLANK)
        return true;

    size_t index = partition_point(i, pool->count, pool->items[i] < cell);
    bool follows_pool_cell = index > 0 && pool->items[index - 1] == cell - 1;
    bool follows_picture = (traits[cell - 1] & TRAIT_INTERIOR) && !(traits[cell] & TRAIT_INTERIOR);
    return follows_pool_cell && !follows_picture;
}

/* What the position of candidate number INDEX adds to its score. A bonus is negative. */
static float cost_of_position(const struct ranking *ranking, size_t index)
{
    uint32_t cell = ranking->candidates.items[index];
    if (cell == ranking->adjacent)
        return -BONUS_ADJACENT;
    if (cell == ranking->next_free)
        return -BONUS_NEXT_FREE;
    if (!ranking->charges_distance)
        return 0;

    float cutting = is_within_fragment(ranking->assembly, cell) ? COST_OF_CUTTING : 0;
    return COST_OF_DISTANCE * log2f((float)index + 1) + cutting;
}

/* Scores one task's share of the candidates. It runs in any thread. */
static bool score_candidates(void *context, size_t task, void *scratch, struct error *err)
{
    struct ranking *ranking = context;
    struct decoder *trial = scratch;
    size_t first = task * CELLS_IN_TASK;
    size_t end = MIN(first + CELLS_IN_TASK, ranking->candidates.count);
    uint64_t work = CELLS_IN_TASK;

    for (size_t i = first; i < end; i++) {
        float score;
        if (!ranking_score_cell(ranking, ranking->candidates.items[i], TRIAL_FULL, trial, &score,
                                err))
            return false;
        ranking->assembly->scores[i] = score + cost_of_position(ranking, i);
        work += WORK_OF_A_TRIAL + trial->position - ranking->partial->decoder->position;
    }
    ranking->work += work;
    return true;
}

/* A tie goes to the candidate that is listed first, which is the nearer. */
static size_t best_candidate(const struct ranking *ranking)
{
    const float *scores = ranking->assembly->scores;
    size_t best = 0;
    for (size_t i = 1; i < ranking->candidates.count; i++)
        if (scores[i] < scores[best])
            best = i;
    return best;
}

/* A cell's margin is over the worst acceptable score, until a runner-up is ranked after it. */
static void add_ranked(struct partial *partial, uint32_t cell, float score)
{
    if (partial->ranked_count) {
        struct join *better = &partial->ranked[partial->ranked_count - 1];
        better->margin = score - better->score;
    }
    partial->ranked[partial->ranked_count++] =
        (struct join){.cell = cell, .score = score, .margin = SCORE_ACCEPTABLE - score};
}

static bool pick_best(const struct ranking *ranking, struct error *err)
{
    struct partial *partial = ranking->partial;
    float *scores = ranking->assembly->scores;
    for (size_t tried = 0; tried < MOST_VERIFIED && partial->ranked_count < MOST_RANKED; tried++) {
        size_t best = best_candidate(ranking);
        uint32_t cell = ranking->candidates.items[best];
        if (scores[best] > SCORE_ACCEPTABLE)
            break;

        bool decodes;
        if (!ranking_verify_cell(ranking, cell, &decodes, err))
            return false;
        if (decodes)
            add_ranked(partial, cell, scores[best]);
        scores[best] = SCORE_NONE;
    }
    return true;
}

bool ranking_try_candidates(struct ranking *ranking, struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    ranking->partial->ranked_count = 0;
    if (!assembly->work_left) {
        assembly->search->recovery->effort_ran_out = true;
        return true;
    }
    if (!ranking->candidates.count)
        return true;

    struct parallel_job job = {.tasks = divide_up(ranking->candidates.count, CELLS_IN_TASK),
                               .run = score_candidates,
                               .context = ranking,
                               .scratch_size = assembly->continuation->decoder_size};
    /* On a busy machine, waiting for another thread costs more than a short search. */
    if (ranking->candidates.count <= NEAR_CELLS + 1)
        job.threads = 1;

    ranking->work = 0;
    if (!parallel_run(job, err))
        return false;
    assembly_spend(assembly, ranking->work);
    return pick_best(ranking, err);
}
