/* Giving the samples that a walk has found their times.
 *
 * Sound carries its own time, since each sample of it lasts as long as the next. Frames do not. But
 * a recorder writes the two tracks in step, so the sound that lies before a frame says roughly when
 * that frame was taken. Each place where frames follow sound is such an anchor. If a steady frame
 * rate passes near all the anchors, it is used. Otherwise the rate varied, and the frames are
 * spread between the anchors. After a hole the anchors put the two tracks in step again. */
#include "formats/reindex/reindex.h"

#include <math.h>

/* It gives each standard frame rate a whole number of ticks. */
enum { TICKS_PER_SECOND = 120000 };

/* The first is taken when nothing is known. */
static const double standard_rates[] = {
    30,  30000 / 1001.0,  25,  24, 24000 / 1001.0, 60, 60000 / 1001.0, 50, 15, 20, 10, 12, 100,
    120, 120000 / 1001.0, 240,
};

struct anchor {
    size_t frame;         /* Frames are counted in the order of their decoding. */
    size_t stretch_start; /* The first frame since the last hole, or since sound was lost. */
    double seconds;
};

struct clock {
    VEC(struct anchor) anchors;
    VEC(double) times; /* By frame. The Nth is both that of the Nth decoded and the Nth shown. */
    double frame_seconds;
    double sound_start;
    double tolerance; /* How far the recorder lets its tracks drift apart in the file. */
};

static void clock_free(struct clock *clock)
{
    free(clock->anchors.items);
    free(clock->times.items);
}

static bool is_credible(double frame_seconds)
{
    return frame_seconds >= 1 / 1000.0 && frame_seconds <= 10;
}

double reindex_rate_misfit(const struct recipe *recipe, double seconds)
{
    double misfit = INFINITY;
    if (is_credible(recipe->donor_frame_seconds))
        misfit = fabs(seconds / recipe->donor_frame_seconds - 1);
    if (is_credible(recipe->stream_frame_seconds))
        misfit = fmin(misfit, fabs(seconds / recipe->stream_frame_seconds - 1));
    if (isfinite(misfit))
        return misfit;

    for (size_t i = 0; i < COUNT_OF(standard_rates); i++)
        misfit = fmin(misfit, fabs(seconds * standard_rates[i] - 1));
    return misfit;
}

static bool starts_stretch(const struct find *find)
{
    return find->follows_hole || find->follows_lost_sound;
}

static bool has_first_frame(const find_list *finds)
{
    vec_each (find, finds)
        if (find->medium == MEDIUM_PICTURES)
            return !find->follows_hole;
    return true;
}

/* A recorder that begins with sound writes each chunk of it before the frames of the same time.
 * One that begins with frames writes it after them. If the start is lost, the donor shows which. */
static bool does_sound_lead(const find_list *finds, const struct recipe *recipe,
                            const struct patient *patient)
{
    const struct find *first = finds->items;
    bool is_first_known = patient->has_head &&
                          (has_first_frame(finds) || first->offset < patient->start + SECTOR_SIZE);
    return is_first_known ? first->medium == MEDIUM_SOUND : recipe->sound_leads;
}

static bool list_anchors(struct clock *clock, const find_list *finds, const struct recipe *recipe,
                         bool sound_leads, struct error *err)
{
    double lag = sound_leads == recipe->sound_leads ? recipe->frame_lag : 0;
    double seconds = fmax(clock->sound_start, 0) - lag;
    double chunk_start = seconds;
    size_t stretch_start = 0;
    vec_each (find, finds) {
        if (find->medium == MEDIUM_SOUND) {
            seconds += (double)find->duration / recipe->settings[MEDIUM_SOUND].sample_rate;
            continue;
        }

        size_t frame = clock->times.count;
        if (starts_stretch(find))
            stretch_start = frame;
        struct anchor anchor = {.frame = frame,
                                .stretch_start = stretch_start,
                                .seconds = sound_leads ? chunk_start : seconds};
        if (seconds > chunk_start && frame > stretch_start &&
            !vec_push(&clock->anchors, err, anchor))
            return false;

        /* For now, each frame has the time of the sound before it. */
        if (!vec_push(&clock->times, err, anchor.seconds))
            return false;
        chunk_start = seconds;
    }
    return true;
}

/* How the anchors of one stretch lie beside a steady rate. */
struct drift {
    const struct anchor *next; /* The first of the next stretch. */
    double mean, spread;
};

static struct drift drift_of(const struct clock *clock, const struct anchor *first,
                             double frame_seconds)
{
    const struct anchor *end = clock->anchors.items + clock->anchors.count;
    const struct anchor *anchor = first;
    double sum = 0, least = INFINITY, most = -INFINITY;
    for (; anchor < end && anchor->stretch_start == first->stretch_start; anchor++) {
        double lead =
            anchor->seconds - (double)(anchor->frame - first->stretch_start) * frame_seconds;
        sum += lead;
        least = fmin(least, lead);
        most = fmax(most, lead);
    }
    return (struct drift){
        .next = anchor, .mean = sum / (double)(anchor - first), .spread = (most - least) / 2};
}

static double worst_drift(const struct clock *clock, double frame_seconds)
{
    double worst = 0;
    for (size_t i = 0; i < clock->anchors.count;) {
        struct drift drift = drift_of(clock, &clock->anchors.items[i], frame_seconds);
        worst = fmax(worst, drift.spread);
        i = (size_t)(drift.next - clock->anchors.items);
    }
    return worst;
}

/* Sets the tolerance, and gives the mean length of a frame by the sound, or 0. */
static double measure_rate(struct clock *clock)
{
    const double unnoticed_seconds = 0.05;
    double seconds = 0;
    size_t frames = 0;
    size_t chunks = 0;
    for (size_t i = 1; i < clock->anchors.count; i++) {
        const struct anchor *anchor = &clock->anchors.items[i];
        if (anchor->stretch_start != anchor[-1].stretch_start)
            continue;
        seconds += anchor->seconds - anchor[-1].seconds;
        frames += anchor->frame - anchor[-1].frame;
        chunks++;
    }
    clock->tolerance = unnoticed_seconds + (chunks ? seconds / (double)chunks / 2 : 0);
    return chunks ? seconds / (double)frames : 0;
}

/* The first of the known and the standard rates that does about as well as the measured one. */
static double choose_rate(struct clock *clock, const struct recipe *recipe)
{
    double measured = measure_rate(clock);
    double enough = worst_drift(clock, measured) + clock->tolerance / 2;
    const double known[] = {recipe->donor_frame_seconds, recipe->stream_frame_seconds};
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (is_credible(known[i]) && worst_drift(clock, known[i]) <= enough)
            return known[i];

    double best = is_credible(measured) ? measured : 1 / standard_rates[0];
    double least = enough;
    for (size_t i = 0; i < COUNT_OF(standard_rates); i++) {
        double drift = worst_drift(clock, 1 / standard_rates[i]);
        if (drift < least) {
            least = drift;
            best = 1 / standard_rates[i];
        }
    }
    return best;
}

/* The frames from FIRST up to END follow each other steadily from the time START. */
static void set_steady(struct clock *clock, size_t first, size_t end, double start, double step)
{
    for (size_t frame = first; frame < end; frame++)
        clock->times.items[frame] = start + (double)(frame - first) * step;
}

static void follow_anchors(struct clock *clock, const struct anchor *first,
                           const struct anchor *end, size_t stretch_end, double start)
{
    struct anchor before = {.frame = first->stretch_start, .seconds = start};
    for (const struct anchor *anchor = first; anchor < end; anchor++) {
        double step = (anchor->seconds - before.seconds) / (double)(anchor->frame - before.frame);
        set_steady(clock, before.frame, anchor->frame, before.seconds, step);
        before = *anchor;
    }
    set_steady(clock, before.frame, stretch_end, before.seconds, clock->frame_seconds);
}

/* The film's first frame is at 0. How far the anchors then lie from steady frames is the recorder's
 * habit, and is kept after each hole. */
static void set_times(struct clock *clock, const find_list *finds, bool has_start)
{
    const struct anchor *anchor = clock->anchors.items;
    const struct anchor *anchors_end = anchor ? anchor + clock->anchors.count : NULL;
    double habit = 0;
    size_t first = 0;
    size_t frame = 0;
    for (size_t i = 0; i <= finds->count; i++) {
        const struct find *find = i < finds->count ? &finds->items[i] : NULL;
        if ((!find || starts_stretch(find)) && frame > first) {
            bool is_start = first == 0 && has_start;
            double after = first ? clock->times.items[first - 1] + clock->frame_seconds : 0;
            double start = is_start ? 0 : fmax(clock->times.items[first], after);
            struct drift drift = {.next = anchor, .mean = start + habit};
            if (anchor != anchors_end && anchor->stretch_start == first)
                drift = drift_of(clock, anchor, clock->frame_seconds);
            if (is_start && drift.spread <= clock->tolerance)
                habit = drift.mean;

            if (drift.spread > clock->tolerance)
                follow_anchors(clock, anchor, drift.next, frame, start);
            else
                set_steady(clock, first, frame, drift.mean - habit, clock->frame_seconds);
            anchor = drift.next;
            first = frame;
        }
        if (find && find->medium == MEDIUM_PICTURES)
            frame++;
    }
}

/* Where more sound was lost than pictures, frames hurry until they have caught up. */
static void keep_times_rising(struct clock *clock)
{
    double shortest = fmax(clock->frame_seconds / 8, 2.0 / TICKS_PER_SECOND);
    for (size_t i = 1; i < clock->times.count; i++)
        clock->times.items[i] = fmax(clock->times.items[i], clock->times.items[i - 1] + shortest);
}

struct showing {
    int64_t order;
    size_t frame;
};

static int by_order(const void *left, const void *right)
{
    const struct showing *a = left, *b = right;
    return a->order != b->order ? COMPARE(a->order, b->order) : COMPARE(a->frame, b->frame);
}

/* RANKS gets each frame's place in the order of showing. */
static bool rank_frames(const find_list *finds, number_list *ranks, struct error *err)
{
    AUTO_FREE VEC(struct showing) showings = {0};
    vec_each (find, finds)
        if (find->medium == MEDIUM_PICTURES &&
            !vec_push(&showings, err,
                      (struct showing){.order = find->order, .frame = showings.count}))
            return false;
    if (!vec_reserve(ranks, showings.count + 1, err))
        return false;

    vec_sort(&showings, by_order);
    for (size_t rank = 0; rank < showings.count; rank++)
        ranks->items[showings.items[rank].frame] = (uint32_t)rank;
    ranks->count = showings.count;
    return true;
}

static int64_t ticks_of(const struct clock *clock, size_t frame)
{
    return llround(clock->times.items[frame] * TICKS_PER_SECOND);
}

static bool add_samples(const struct clock *clock, const find_list *finds, const number_list *ranks,
                        int64_t sound_time, struct film *film, struct error *err)
{
    /* Every frame is decoded so much earlier that none is shown before it is decoded. */
    int64_t advance = 0;
    for (size_t frame = 0; frame < ranks->count; frame++)
        advance = MAX(advance, ticks_of(clock, frame) - ticks_of(clock, ranks->items[frame]));

    size_t frame = 0;
    vec_each (find, finds) {
        struct film_sample sample = {.offset = find->offset,
                                     .decoding_time = sound_time,
                                     .size = find->size,
                                     .duration = find->duration,
                                     .medium = find->medium,
                                     .is_key = find->is_key};
        if (find->medium == MEDIUM_PICTURES && frame < ranks->count) {
            sample.decoding_time = ticks_of(clock, frame) - advance;
            int64_t delay = ticks_of(clock, ranks->items[frame]) - sample.decoding_time;
            sample.delay = (int32_t)MIN(delay, INT32_MAX);
            sample.duration = (uint32_t)llround(clock->frame_seconds * TICKS_PER_SECOND);
            frame++;
        }
        sound_time += find->duration;
        if (!find->is_dropped && !vec_push(&film->samples, err, sample))
            return false;
    }
    return true;
}

bool reindex_time_finds(const find_list *finds, const struct recipe *recipe,
                        const struct patient *patient, struct film *film, struct error *err)
{
    AUTO(clock_free) struct clock clock = {0};
    AUTO_FREE number_list ranks = {0};
    uint32_t sample_rate = recipe->settings[MEDIUM_SOUND].sample_rate;
    film->tracks[MEDIUM_PICTURES] = (struct film_track){
        .settings = recipe->settings[MEDIUM_PICTURES], .ticks_per_second = TICKS_PER_SECOND};
    film->tracks[MEDIUM_SOUND] = (struct film_track){.settings = recipe->settings[MEDIUM_SOUND],
                                                     .ticks_per_second = sample_rate};
    if (!finds->count)
        return true;

    bool sound_leads = does_sound_lead(finds, recipe, patient);
    clock.sound_start = patient->has_head ? recipe->sound_start : 0;
    if (!list_anchors(&clock, finds, recipe, sound_leads, err) || !rank_frames(finds, &ranks, err))
        return false;

    clock.frame_seconds = choose_rate(&clock, recipe);
    set_times(&clock, finds, patient->has_head && has_first_frame(finds));
    keep_times_rising(&clock);
    int64_t sound_time = llround(clock.sound_start * sample_rate);
    return add_samples(&clock, finds, &ranks, sound_time, film, err);
}
