/* Testing a doubtful choice by decoding, and seeking a better one.
 *
 * A decoder runs on for a while after a wrong byte, so the place where it stops only bounds the
 * place of the break. The search begins with the gap's first candidates. It then tries a jump at
 * each cell before the flaw, first to the last candidates and then to all others. If none of these
 * decodes to the end, it goes on from the one that got furthest. */
#include "base/interrupt.h"
#include "recover/assemble/tracing.h"

/* Each step of effort lets so many bytes be decoded for one gap. */
#define DECODING_PER_GAP (32 * MIB)

/* A decoder seldom runs on for more than this after a wrong byte. */
#define LONGEST_RUN_ON (256 * KIB)

/* The format is shown so many bytes of the file's start, and on each side of the gap. */
#define CONTEXT (16 * MIB)

/* After so many failures in a row, the file is taken to be of a kind that does not decode. */
enum { MOST_VAIN_REVISIONS = 3 };

/* Each appraisal counts as at least so many bytes. */
enum { LEAST_WORK = 16384 };

struct revision {
    struct choice *choice;
    uint64_t work_left;
    struct error *err;

    /* Each has a shift for each cell of the gap. */
    uint32_t *base;     /* What the present round varies. */
    uint32_t *trial;    /* What is being appraised. */
    uint32_t *furthest; /* What has got furthest so far. */

    uint64_t progress;              /* That of `furthest`. */
    enum finding_of_appraisal last; /* That of `trial`. */
};

static void revision_free(struct revision *revision)
{
    free(revision->base);
    free(revision->trial);
    free(revision->furthest);
}

static void copy_shifts(const struct revision *revision, uint32_t *to, const uint32_t *from)
{
    memcpy(to, from, revision->choice->gap->count * sizeof *to);
}

static void spend(struct revision *revision, uint64_t work)
{
    struct tracing *tracing = revision->choice->tracing;
    work = MAX(work, LEAST_WORK);
    revision->work_left -= MIN(revision->work_left, work);
    tracing->decoding_left -= MIN(tracing->decoding_left, work);
    if (!tracing->decoding_left)
        tracing->search->recovery->effort_ran_out = true;
}

/* Appends the cells of the file up to the gap, leaving out those far from both ends. */
static bool lay_out_start(const struct revision *revision, size_t context, run_list *runs)
{
    const struct search *search = revision->choice->tracing->search;
    const struct gap *gap = revision->choice->gap;
    const uint32_t *cells = gap->trail->cells.items;
    size_t head = MIN(gap->index, context);
    size_t resumed = MAX(head, gap->index - head);
    uint64_t left_out = (uint64_t)(resumed - head) * search->cell_sectors;
    return cells_to_runs(search, cells, head, runs, revision->err) &&
           (!left_out || runs_append(runs, NO_SECTOR, left_out, revision->err)) &&
           cells_to_runs(search, cells + resumed, gap->index - resumed, runs, revision->err);
}

/* Fills CONTENT with the file as SHIFTS would make it, and prepares the inquiry. */
static bool lay_out(const struct revision *revision, const uint32_t *shifts,
                    struct content *content, struct inquiry *inquiry)
{
    const struct choice *choice = revision->choice;
    struct tracing *tracing = choice->tracing;
    const struct search *search = tracing->search;
    const struct gap *gap = choice->gap;
    const number_list *cells = &gap->trail->cells;

    size_t context = divide_up(CONTEXT, cell_bytes(search));
    size_t after = gap->index + gap->count;
    run_list *runs = &content->runs;
    bool done = lay_out_start(revision, context, runs);
    for (uint32_t i = 0; i < gap->count && done; i++) {
        uint32_t cell = choice_cell(choice, i, shifts[i]);
        done = cells_to_runs(search, &cell, 1, runs, revision->err);
    }
    done = done && cells_to_runs(search, cells->items + after, MIN(cells->count - after, context),
                                 runs, revision->err);

    content->disk = tracing_disk(tracing);
    content->size = runs_length(runs) * SECTOR_SIZE;
    *inquiry =
        (struct inquiry){.chart = gap->trail->chart,
                         .window = tracing_window(tracing, content, revision->err),
                         .start = (uint64_t)gap->index * cell_bytes(search),
                         .end = MIN((uint64_t)after * cell_bytes(search), gap->trail->length),
                         .codec = &tracing->codec};
    return done && not_interrupted(revision->err);
}

static bool appraise_trial(struct revision *revision)
{
    AUTO(content_free) struct content content = {0};
    struct inquiry inquiry;
    if (!lay_out(revision, revision->trial, &content, &inquiry))
        return false;

    uint32_t failures = inquiry.codec->failures;
    struct appraisal appraisal = revision->choice->gap->trail->waypoints->appraise(&inquiry);
    spend(revision, appraisal.work + inquiry.window->effort / READS_PER_DECODING);

    /* That FFmpeg died of a trial does not speak for it, so the simplest choice must then stand. */
    if (inquiry.codec->failures > failures) {
        revision->last = APPRAISED_FLAWED;
        revision->work_left = 0;
        return !inquiry.window->failed;
    }

    revision->last = appraisal.finding;
    if (appraisal.finding == APPRAISED_FLAWED && appraisal.progress > revision->progress) {
        revision->progress = appraisal.progress;
        copy_shifts(revision, revision->furthest, revision->trial);
    }
    return !inquiry.window->failed;
}

/* Sets *COUNT to how many of the gap's cells begin before the flaw that SHIFTS have. */
static bool locate_flaw(struct revision *revision, const uint32_t *shifts, uint32_t *count)
{
    const struct gap *gap = revision->choice->gap;
    uint32_t step = cell_bytes(revision->choice->tracing->search);
    AUTO(content_free) struct content content = {0};
    struct inquiry inquiry;
    if (!lay_out(revision, shifts, &content, &inquiry))
        return false;

    uint64_t work = 0;
    uint32_t failures = inquiry.codec->failures;
    uint64_t offset = gap->trail->waypoints->locate_flaw(&inquiry, step, &work);
    spend(revision, work);
    if (inquiry.codec->failures > failures)
        revision->work_left = 0;
    *count = (uint32_t)MIN(divide_up(offset - MIN(offset, inquiry.start), step), gap->count);
    return !inquiry.window->failed;
}

static bool is_over(const struct revision *revision)
{
    return revision->last != APPRAISED_FLAWED || !revision->work_left;
}

/* Appraises the base with SHIFT from cell NUMBER on, unless that is nothing new or looks wrong. */
static bool try_jump(struct revision *revision, uint32_t number, uint32_t shift)
{
    const struct choice *choice = revision->choice;
    if (is_over(revision) || shift == revision->base[number] ||
        choice_looks_wrong(choice, number, shift))
        return true;

    copy_shifts(revision, revision->trial, revision->base);
    for (uint32_t i = number; i < choice->gap->count; i++)
        revision->trial[i] = shift;
    return appraise_trial(revision);
}

/* Tries each jump at cell NUMBER. *HAS_PASSED tells whether one got well beyond the FLAW. */
static bool try_jumps(struct revision *revision, uint32_t number, uint32_t flaw, bool *has_passed)
{
    uint64_t before = revision->progress;
    for (uint32_t shift = number ? revision->base[number - 1] : 0; shift < revision->choice->slack;
         shift++)
        if (!try_jump(revision, number, shift))
            return false;

    uint32_t new_flaw = 0;
    if (!is_over(revision) && revision->progress > before &&
        !locate_flaw(revision, revision->furthest, &new_flaw))
        return false;
    uint64_t run_on = LONGEST_RUN_ON / 2 / cell_bytes(revision->choice->tracing->search);
    *has_passed = new_flaw > flaw + MAX(run_on, 1);
    return true;
}

static bool run_round(struct revision *revision)
{
    const struct choice *choice = revision->choice;
    uint32_t flaw;
    copy_shifts(revision, revision->base, revision->furthest);
    if (!locate_flaw(revision, revision->base, &flaw))
        return false;

    for (uint32_t number = flaw; number-- > 0;)
        if (!try_jump(revision, number, choice->slack))
            return false;

    uint64_t run_on = divide_up(LONGEST_RUN_ON, cell_bytes(choice->tracing->search));
    bool has_passed = false;
    for (uint32_t back = 1; back <= MIN(flaw, run_on + 1) && !has_passed; back++)
        if (!try_jumps(revision, flaw - back, flaw, &has_passed))
            return false;
    return true;
}

static bool seek_better(struct revision *revision)
{
    memset(revision->trial, 0, revision->choice->gap->count * sizeof *revision->trial);
    copy_shifts(revision, revision->furthest, revision->trial);
    revision->progress = 0;
    if (!appraise_trial(revision))
        return false;

    uint64_t before;
    do {
        before = revision->progress;
        if (!is_over(revision) && !run_round(revision))
            return false;
    } while (!is_over(revision) && revision->progress > before);
    return true;
}

bool choice_revise(struct choice *choice, struct error *err)
{
    struct tracing *tracing = choice->tracing;
    struct trail *trail = choice->gap->trail;
    uint64_t allowed = DECODING_PER_GAP * tracing->search->recovery->options.effort;
    if (!tracing->decoding_left || trail->vain_revisions == MOST_VAIN_REVISIONS)
        return true;

    AUTO(revision_free)
    struct revision revision = {
        .choice = choice, .work_left = MIN(allowed, tracing->decoding_left), .err = err};
    revision.base = allocate(choice->gap->count, sizeof *revision.base, err);
    revision.trial = allocate(choice->gap->count, sizeof *revision.trial, err);
    revision.furthest = allocate(choice->gap->count, sizeof *revision.furthest, err);
    if (!revision.base || !revision.trial || !revision.furthest)
        return false;

    copy_shifts(&revision, revision.trial, choice->shifts);
    if (!appraise_trial(&revision) || (!is_over(&revision) && !seek_better(&revision)))
        return false;
    if (revision.last == APPRAISED_FLAWED) {
        trail->vain_revisions++;
        return true;
    }

    trail->vain_revisions = 0;
    choice->is_proven = revision.last == APPRAISED_SOUND;
    copy_shifts(&revision, choice->shifts, revision.trial);
    return true;
}
