/* Learning how a camera records from the samples of a finished clip. */
#include "base/bounds.h"
#include "formats/reindex/reindex.h"

#include <math.h>

static double seconds_of(const struct film *film, enum medium medium, int64_t ticks)
{
    return (double)ticks / film->tracks[medium].ticks_per_second;
}

static int by_value(const void *left, const void *right)
{
    return COMPARE(*(const uint32_t *)left, *(const uint32_t *)right);
}

static uint32_t median(number_list *numbers)
{
    vec_sort(numbers, by_value);
    return numbers->count ? numbers->items[numbers->count / 2] : 0;
}

/* Sound before 0 is an encoder's run-up. A long delay is an edit's, and no habit of a camera. */
static double sound_start_of(const struct film *film)
{
    const double longest_run_up = 0.2;
    const double longest_delay = 1;
    double starts[MEDIA] = {INFINITY, INFINITY};
    vec_each (sample, &film->samples) {
        double shown = seconds_of(film, sample->medium, sample->decoding_time + sample->delay);
        starts[sample->medium] = fmin(starts[sample->medium], shown);
    }

    double start = starts[MEDIUM_SOUND];
    if (start < 0)
        return -start < longest_run_up ? start : 0;
    double delay = start - starts[MEDIUM_PICTURES];
    return delay > 0 && delay < longest_delay ? delay : 0;
}

static bool study_times(const struct film *film, struct recipe *recipe, struct error *err)
{
    AUTO_FREE number_list steps = {0};
    const struct film_sample *before = NULL;
    vec_each (sample, &film->samples) {
        if (sample->medium != MEDIUM_PICTURES)
            continue;
        if (before &&
            !vec_push(&steps, err, (uint32_t)(sample->decoding_time - before->decoding_time)))
            return false;
        before = sample;
    }

    recipe->sound_start = sound_start_of(film);
    if (steps.count)
        recipe->donor_frame_seconds =
            (double)median(&steps) / film->tracks[MEDIUM_PICTURES].ticks_per_second;
    return true;
}

static int by_offset(const void *left, const void *right)
{
    const struct film_sample *a = left, *b = right;
    return COMPARE(a->offset, b->offset);
}

/* Gaps before the chunks of sound are padding if they differ, and each just reaches a multiple of
 * the same power of two. STARTS has the bits of all the chunks' offsets. LEADS are in order. */
static uint32_t alignment_of(uint64_t starts, const number_list *leads)
{
    if (!starts || !leads->count || leads->items[0] == *vec_last(leads))
        return 0;
    uint64_t alignment = UINT64_C(1) << __builtin_ctzll(starts);
    return alignment <= MIB && *vec_last(leads) < alignment ? (uint32_t)alignment : 0;
}

/* How far the sound before a frame is ahead of that frame, on average. SAMPLES are in the order of
 * the file. A few chunks show no habit, and a short lag is that of the interleaving itself. */
static double frame_lag_of(const struct film *film, const sample_list *samples, bool sound_leads)
{
    enum { FEWEST_CHUNKS = 4 };
    const double shortest_lag = 0.15;
    const double longest_lag = 5;
    const struct film_sample *chunk = NULL;
    const struct film_sample *first_frame = NULL;
    double sum = 0;
    unsigned chunks = 0;
    vec_each (sample, samples) {
        if (sample->medium == MEDIUM_SOUND) {
            chunk = chunk && sound_leads ? chunk : sample;
            continue;
        }

        if (first_frame && chunk) {
            int64_t anchor = chunk->decoding_time + (sound_leads ? 0 : chunk->duration);
            sum += seconds_of(film, MEDIUM_SOUND, anchor) -
                   seconds_of(film, MEDIUM_PICTURES, sample->decoding_time + first_frame->delay);
            chunks++;
        }
        first_frame = first_frame ? first_frame : sample;
        chunk = NULL;
    }

    double lag = chunks >= FEWEST_CHUNKS ? sum / chunks : 0;
    return fabs(lag) > shortest_lag && fabs(lag) < longest_lag ? lag : 0;
}

static bool study_layout(const struct film *film, struct recipe *recipe, struct error *err)
{
    AUTO_FREE sample_list samples = {0};
    AUTO_FREE number_list leads = {0};
    AUTO_FREE number_list trails = {0};
    vec_each (sample, &film->samples)
        if (!vec_push(&samples, err, *sample))
            return false;
    vec_sort(&samples, by_offset);

    uint64_t sound_starts = 0;
    for (size_t i = 1; i < samples.count; i++) {
        const struct film_sample *before = &samples.items[i - 1], *after = &samples.items[i];
        uint64_t gap = after->offset - MIN(after->offset, before->offset + before->size);
        bool is_sound = after->medium == MEDIUM_SOUND;
        if (before->medium == after->medium)
            continue;
        sound_starts |= is_sound ? after->offset : 0;
        if (!vec_push(is_sound ? &leads : &trails, err, (uint32_t)gap))
            return false;
    }

    uint32_t usual_lead = median(&leads);
    recipe->sound_alignment = alignment_of(sound_starts, &leads);
    recipe->sound_lead = recipe->sound_alignment ? 0 : usual_lead;
    recipe->sound_trail = median(&trails);
    recipe->sound_leads = samples.count && samples.items[0].medium == MEDIUM_SOUND;
    recipe->frame_lag = frame_lag_of(film, &samples, recipe->sound_leads);
    return true;
}

bool reindex_add_recipe(recipe_list *recipes, const struct film *film, const char *name,
                        struct error *err)
{
    struct recipe recipe = {.donor_name = name};
    if (!film_has(film, MEDIUM_PICTURES) && !film_has(film, MEDIUM_SOUND))
        return true;

    for (size_t medium = 0; medium < MEDIA; medium++)
        recipe.settings[medium] = film->tracks[medium].settings;
    return study_times(film, &recipe, err) && study_layout(film, &recipe, err) &&
           vec_push(recipes, err, recipe);
}
