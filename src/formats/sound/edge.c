/* The evidence that two pieces of sound meet.
 *
 * Each channel is looked at in two views: sample by sample, and as the means of blocks of samples.
 * The second reaches further, and shows hum, rumble and offset under a hiss that hides them from
 * the first. A view gives three kinds of evidence:
 *
 * - Continuity: each side's first samples are better predicted with the other side than without.
 * - Level: what cannot be predicted is equally loud on both sides.
 * - Colour: each side's predictor suits the other side too.
 *
 * Sound is predicted backwards as well as forwards, so both sides count their samples away from the
 * join and are treated alike. */
#include "formats/sound.h"
#include "formats/sound/predictor.h"

#include <math.h>

enum {
    MOST_VIEWED_CHANNELS = 16,
    FINE_VALUES = 1024,  /* A predictor is fitted to so many samples, */
    COARSE_VALUES = 256, /* or to the means of so many blocks, */
    BLOCK_FRAMES = 16,   /* each of this length. */
    NEAR_VALUES = 64,    /* So many tell how large the errors are just at the join. */
    MOST_FRAME_BYTES = 256,
};

/* All but the continuity of single samples together can count no more than this against a join. */
#define MOST_AGAINST_FROM_AROUND 8.0

enum scale { SCALE_FINE, SCALE_COARSE, SCALES };

/* The floors of noise, as shares of the power. A block's mean is a little off where a frame is
 * split by the join. */
static const double floors[SCALES] = {[SCALE_FINE] = 1e-10, [SCALE_COARSE] = 1e-5};

/* What some samples sound like. */
struct timbre {
    struct products products;
    double filter[PREDICTOR_SPAN];
    double variance; /* Of the filter's errors. */
};

/* How two timbres differ. Both members are logarithms of ratios of variances. */
struct contrast {
    double level;
    double colour;
};

/* One channel of an edge, at one scale. Its values count away from the join. */
struct view {
    size_t count;
    double nearest[PREDICTOR_ORDER];

    /* The rest is set only if there are SOUND_FEWEST_FRAMES values. */
    struct timbre timbre;
    struct contrast unrest; /* Between its own two halves. */
    double near_variance;   /* Of the errors next to the join. */
    double alone;           /* The log-likelihood of `nearest`, if nothing lay before them. */
};

struct sound_edge {
    struct pcm pcm;
    bool is_blank;   /* It is digital silence throughout, or was never written. */
    bool ends_blank; /* So is the frame next to the join. */

    /* This side's bytes of the frame that the join splits, if it splits one. */
    size_t scrap_size;
    uint8_t scrap[MOST_FRAME_BYTES];

    size_t channels;
    struct view views[][SCALES];
};

/* The log-likelihood of an error, but for a constant. It is Student's distribution with four
 * degrees of freedom, whose long tails forgive a click or the stroke of a drum. */
static double likelihood(double error, double variance)
{
    return -2.5 * log1p(error * error / (3 * variance)) - 0.5 * log(variance);
}

static bool is_learnt(const struct view *view)
{
    return view->count >= SOUND_FEWEST_FRAMES;
}

static void learn_timbre(struct timbre *timbre, struct predictor *predictor)
{
    predictor_fit(predictor, &timbre->products);
    memcpy(timbre->filter, predictor->filters[PREDICTOR_ORDER], sizeof timbre->filter);
    timbre->variance = predictor->variances[PREDICTOR_ORDER];
}

static struct contrast contrast_of(const struct timbre *a, const struct timbre *b)
{
    double a_by_b = products_filtered(&a->products, b->filter) / a->variance;
    double b_by_a = products_filtered(&b->products, a->filter) / b->variance;
    return (struct contrast){.level = log(a->variance / b->variance),
                             .colour = log(MAX(a_by_b * b_by_a, 1)) / 2};
}

/* Learns the timbre of the whole from those of its halves, which also tell how steady it is. */
static void learn_by_halves(struct view *view, const double *values, double floor,
                            struct predictor *predictor)
{
    struct timbre halves[2];
    size_t half = (view->count + PREDICTOR_ORDER) / 2;
    for (size_t i = 0; i < COUNT_OF(halves); i++) {
        products_both_ways(&halves[i].products, values + i * (view->count - half), half);
        products_add_floor(&halves[i].products, floor);
        learn_timbre(&halves[i], predictor);
    }
    view->unrest = contrast_of(&halves[0], &halves[1]);

    for (size_t i = 0; i < PREDICTOR_SPAN; i++)
        for (size_t k = 0; k < PREDICTOR_SPAN; k++)
            view->timbre.products.of[i][k] =
                (halves[0].products.of[i][k] + halves[1].products.of[i][k]) / 2;
    learn_timbre(&view->timbre, predictor);
}

static void make_view(struct view *view, const double *values, size_t count, double floor)
{
    view->count = count;
    memcpy(view->nearest, values, MIN(count, PREDICTOR_ORDER) * sizeof *values);
    if (!is_learnt(view))
        return;

    struct predictor predictor;
    learn_by_halves(view, values, floor, &predictor);

    double squares = 0;
    for (size_t i = 0; i < NEAR_VALUES; i++) {
        double error = filter_error(view->timbre.filter, PREDICTOR_ORDER, values + i);
        squares += error * error;
    }
    view->near_variance =
        squares / NEAR_VALUES + ROUNDING_VARIANCE + floor * view->timbre.products.of[0][0];

    /* With nothing before them, the first values have only the shorter filters. */
    double loudness = view->near_variance / view->timbre.variance;
    for (size_t order = 0; order < PREDICTOR_ORDER; order++) {
        double error = filter_error(predictor.filters[order], order, values);
        view->alone += likelihood(error, loudness * predictor.variances[order]);
    }
}

/* The whole frames of a piece, counted away from the join. */
struct frames {
    const uint8_t *nearest;
    ptrdiff_t step;
    size_t count;
    bool begins_split; /* The frame that the join splits counts in this side's first block. */
};

static double mean_of_block(const double *samples)
{
    double sum = 0;
    for (size_t i = 0; i < BLOCK_FRAMES; i++)
        sum += samples[i];
    return sum / BLOCK_FRAMES;
}

static void view_channel(struct view views[SCALES], struct pcm pcm, struct frames frames,
                         size_t channel)
{
    /* The first place is kept for a split frame. */
    double room[1 + COARSE_VALUES * BLOCK_FRAMES] = {0};
    double *samples = room + 1;
    size_t count = MIN(frames.count, COUNT_OF(room) - 1);
    const uint8_t *first = frames.nearest + channel * pcm.sample_bytes;
    pcm_samples(pcm, first, frames.step, count, samples);
    make_view(&views[SCALE_FINE], samples, MIN(count, FINE_VALUES), floors[SCALE_FINE]);

    /* The rest of that frame is not known yet, so the nearest sample stands in for it. */
    room[0] = samples[0];
    const double *blocks = frames.begins_split ? room : samples;
    double means[COARSE_VALUES] = {0};
    for (size_t block = 0; block < count / BLOCK_FRAMES; block++)
        means[block] = mean_of_block(blocks + block * BLOCK_FRAMES);
    make_view(&views[SCALE_COARSE], means, count / BLOCK_FRAMES, floors[SCALE_COARSE]);
}

struct sound_edge *sound_edge_of(struct sound_piece piece, enum sound_side side, struct error *err)
{
    size_t channels = MIN(piece.pcm.channels, MOST_VIEWED_CHANNELS);
    struct sound_edge *edge = allocate(1, sizeof *edge + channels * sizeof edge->views[0], err);
    if (!edge)
        return NULL;
    edge->pcm = piece.pcm;
    edge->channels = channels;

    size_t frame_bytes = pcm_frame_bytes(piece.pcm);
    size_t leading = (frame_bytes - piece.offset % frame_bytes) % frame_bytes;
    if (piece.size < leading + frame_bytes)
        return edge;
    size_t trailing = (piece.size - leading) % frame_bytes;
    struct frames frames = {.count = (piece.size - leading) / frame_bytes};

    if (side == SOUND_AFTER_JOIN) {
        edge->scrap_size = leading;
        memcpy(edge->scrap, piece.bytes, leading);
        frames.nearest = piece.bytes + leading;
        frames.step = (ptrdiff_t)frame_bytes;
    } else {
        edge->scrap_size = trailing;
        memcpy(edge->scrap, piece.bytes + piece.size - trailing, trailing);
        frames.nearest = piece.bytes + piece.size - trailing - frame_bytes;
        frames.step = -(ptrdiff_t)frame_bytes;
        frames.begins_split = trailing > 0;
    }

    edge->is_blank = piece.size >= SECTOR_SIZE && is_blank(piece.bytes, piece.size);
    edge->ends_blank = is_blank(frames.nearest, frame_bytes);
    for (size_t channel = 0; channel < channels; channel++)
        view_channel(edge->views[channel], piece.pcm, frames, channel);
    return edge;
}

/* How much better OWN's nearest values are predicted when OTHER's lie before them. BETWEEN is the
 * sample of a split frame, or NULL. */
static double gain_from(const struct view *own, const struct view *other, const double *between)
{
    double row[2 * PREDICTOR_ORDER];
    size_t borrowed = between ? PREDICTOR_ORDER - 1 : PREDICTOR_ORDER;
    for (size_t i = 0; i < borrowed; i++)
        row[borrowed - 1 - i] = other->nearest[i];
    if (between)
        row[borrowed] = *between;
    memcpy(row + PREDICTOR_ORDER, own->nearest, sizeof own->nearest);

    double joined = 0;
    for (size_t i = 0; i < PREDICTOR_ORDER; i++) {
        double error = filter_error(own->timbre.filter, PREDICTOR_ORDER, row + i);
        joined += likelihood(error, own->near_variance);
    }
    return joined - own->alone;
}

/* The evidence from a difference that is FOUND. Between the sides of a true join it is about CHANCE
 * in steady sound, and otherwise somewhat larger than the UNREST within them. So a steady hiss must
 * match closely and then says much, whereas speech is allowed more and says less. */
static double evidence_of_difference(double found, double chance, double unrest)
{
    const double between_strangers = 2;
    const double luck = 1.5; /* A difference is seldom more than so many times the usual one. */
    double usual = MIN(MAX(chance, 2 * (unrest - luck * chance)), between_strangers);

    /* What chance explains is all rated alike, so that luck favours no join. */
    double difference = MAX(fabs(found), luck * chance);
    double ratio = exp(likelihood(difference, usual * usual) -
                       likelihood(difference, between_strangers * between_strangers));

    /* A new sound may begin at any moment, and more often does in one that is restless. */
    double chance_of_change = MIN(0.02 + usual / 2, 1);
    return log(chance_of_change + (1 - chance_of_change) * ratio);
}

static double likeness(const struct view *a, const struct view *b)
{
    if (!is_learnt(a) || !is_learnt(b))
        return 0;

    struct contrast found = contrast_of(&a->timbre, &b->timbre);
    double scarcity = 1 / (double)a->count + 1 / (double)b->count;
    double level_unrest = (fabs(a->unrest.level) + fabs(b->unrest.level)) / 2;
    double colour_unrest = (a->unrest.colour + b->unrest.colour) / 3;
    return evidence_of_difference(found.level, sqrt(2 * scarcity), level_unrest) +
           evidence_of_difference(found.colour, PREDICTOR_ORDER * scarcity, colour_unrest);
}

/* The two directions measure the same thing, so they are averaged and not added. */
static double continuity(const struct view *a, const struct view *b, const double *between)
{
    if (a->count < PREDICTOR_ORDER || b->count < PREDICTOR_ORDER)
        return 0;
    if (is_learnt(a) && is_learnt(b))
        return (gain_from(a, b, between) + gain_from(b, a, between)) / 2;
    if (is_learnt(a))
        return gain_from(a, b, between);
    return is_learnt(b) ? gain_from(b, a, between) : 0;
}

/* Channels often hear the same things, so a sum over them overstates. It is pressed into LIMIT and
 * not cut off there, so that the better of two good or two bad joins still wins. */
static double pressed(double evidence, double limit)
{
    return limit * evidence / (limit + fabs(evidence));
}

static bool has_sound_at_join(const struct sound_edge *edge)
{
    return edge->views[0][SCALE_FINE].count && !edge->ends_blank;
}

double sound_join_evidence(const struct sound_edge *before, const struct sound_edge *after)
{
    /* Real silence spills over into the piece before or after it. */
    if ((before->is_blank && has_sound_at_join(after)) ||
        (after->is_blank && has_sound_at_join(before)))
        return -SOUND_MOST_EVIDENCE;

    struct pcm pcm = before->pcm;
    uint8_t split[2 * MOST_FRAME_BYTES];
    memcpy(split, before->scrap, before->scrap_size);
    memcpy(split + before->scrap_size, after->scrap, after->scrap_size);
    bool is_split = before->scrap_size + after->scrap_size == pcm_frame_bytes(pcm);

    double at_join = 0;
    double around_join = 0;
    for (size_t channel = 0; channel < before->channels; channel++) {
        const struct view *a = before->views[channel];
        const struct view *b = after->views[channel];
        double between = is_split ? pcm_sample(pcm, split + channel * pcm.sample_bytes) : 0;
        at_join += continuity(&a[SCALE_FINE], &b[SCALE_FINE], is_split ? &between : NULL);
        around_join += continuity(&a[SCALE_COARSE], &b[SCALE_COARSE], NULL);
        around_join += likeness(&a[SCALE_FINE], &b[SCALE_FINE]);
        around_join += likeness(&a[SCALE_COARSE], &b[SCALE_COARSE]);
    }

    /* A stroke or a word begins near some true joins, in all channels at once. Hardly any begins
     * within the few samples just at one. */
    if (around_join < 0)
        around_join = pressed(around_join, MOST_AGAINST_FROM_AROUND);
    return pressed(at_join + around_join, SOUND_MOST_EVIDENCE);
}
