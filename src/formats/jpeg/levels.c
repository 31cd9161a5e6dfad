/* Bringing floating MCUs to their right levels.
 *
 * A block's mean is stored as the difference from the last, so after a hole each colour is off by a
 * constant. The offset that corrects it is the median of many samples. They come from the best
 * source that has enough: the neighbouring MCUs, the thumbnail, or the rows across the gap. With
 * none of those, the stretch is made to look as pictures usually do. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum { MOST_SAMPLES = 4096, ENOUGH_NEIGHBOURS = 24 };

/* A DC lies within so much of 0. An encoder can store at most MOST_STORED_DC, and one less than its
 * negative. */
enum { DC_RANGE = -LOWEST_LEVEL * DC_PER_LEVEL, MOST_STORED_DC = 1023 };

/* A picture's darkest and brightest levels are taken at these quantiles, to leave out strays. */
#define DARKEST_SHARE 0.002F
#define BRIGHTEST_SHARE 0.998F

struct samples {
    float values[MOST_SAMPLES];
    size_t count;
};

static void add_sample(struct samples *samples, float value)
{
    if (samples->count < MOST_SAMPLES)
        samples->values[samples->count++] = value;
}

static uint32_t floating_step(const struct stretch *stretch)
{
    return salvage_sample_step(stretch->floating / MOST_SAMPLES + 1);
}

static bool is_levelled(const struct salvage *salvage, uint32_t place)
{
    return place < salvage->frame.total_mcus && bitmap_get(salvage->levelled, place);
}

/* The offset should remove the step to each levelled MCU directly above or below. */
static void sample_neighbours(const struct salvage *salvage, const struct stretch *stretch,
                              size_t colour, struct samples *samples)
{
    uint32_t row = salvage->frame.row_mcus;
    for (uint32_t i = 0; i < stretch->floating; i++) {
        uint32_t place = stretch->place + i;
        uint32_t mcu = stretch->first + i;
        if (place >= row && is_levelled(salvage, place - row)) {
            uint32_t above = salvage->mcu_at[place - row];
            add_sample(samples, -salvage_meet_below(salvage, above, mcu).steps[colour]);
        }
        if (is_levelled(salvage, place + row)) {
            uint32_t below = salvage->mcu_at[place + row];
            add_sample(samples, salvage_meet_below(salvage, mcu, below).steps[colour]);
        }
    }
}

static void sample_thumbnail(const struct salvage *salvage, const struct stretch *stretch,
                             size_t colour, struct samples *samples)
{
    for (uint32_t i = 0; i < stretch->floating; i += floating_step(stretch))
        add_sample(samples, salvage_thumbnail_level(salvage, stretch->place + i, colour) -
                                salvage_level_of(salvage, stretch->first + i, colour));
}

/* Compares each MCU of the first row with the nearest levelled one in its column above. */
static void sample_across_gap(const struct salvage *salvage, const struct stretch *stretch,
                              size_t colour, struct samples *samples)
{
    uint32_t row = salvage->frame.row_mcus;
    for (uint32_t i = 0; i < MIN(stretch->floating, row); i++) {
        uint32_t place = stretch->place + i;
        while (place >= row && !is_levelled(salvage, place))
            place -= row;
        if (is_levelled(salvage, place))
            add_sample(samples, salvage_level_of(salvage, salvage->mcu_at[place], colour) -
                                    salvage_level_of(salvage, stretch->first + i, colour));
    }
}

/* A picture's brightness usually spreads evenly about the middle of its range, and its usual colour
 * is grey. LEVELS must be empty. */
static float usual_offset(const struct salvage *salvage, const struct stretch *stretch,
                          size_t colour, struct samples *levels)
{
    for (uint32_t i = 0; i < stretch->floating; i += floating_step(stretch))
        add_sample(levels, salvage_level_of(salvage, stretch->first + i, colour));
    if (colour != BRIGHTNESS)
        return -salvage_median(levels->values, levels->count);

    float darkest = salvage_quantile(levels->values, levels->count, DARKEST_SHARE);
    float brightest = salvage_quantile(levels->values, levels->count, BRIGHTEST_SHARE);
    return -(darkest + brightest) / 2;
}

/* How many levels are to be added to the stretch's floating MCUs. */
static float find_offset(const struct salvage *salvage, const struct stretch *stretch,
                         size_t colour)
{
    struct samples samples = {.count = 0};
    sample_neighbours(salvage, stretch, colour, &samples);

    bool has_enough = samples.count >= MIN(ENOUGH_NEIGHBOURS, stretch->floating);
    if (!has_enough && salvage->thumbnail.pixels)
        sample_thumbnail(salvage, stretch, colour, &samples);
    else if (!has_enough)
        sample_across_gap(salvage, stretch, colour, &samples);

    if (!samples.count)
        return usual_offset(salvage, stretch, colour, &samples);
    return salvage_median(samples.values, samples.count);
}

/* Adds OFFSET levels to COUNT MCUs, and keeps their means within the range of pixels. One beyond it
 * is nonsense, and the encoder could not store the step to it. */
static void shift(struct salvage *salvage, uint32_t first, uint32_t count, size_t colour,
                  float offset)
{
    float quant = salvage->quant[colour][0];
    long added = lrintf(DC_PER_LEVEL * offset / quant);
    long most = MIN(lrintf(DC_RANGE / quant) + 1, MOST_STORED_DC);
    long least = most == MOST_STORED_DC ? -most - 1 : -most;

    for (uint32_t mcu = first; mcu < first + count; mcu++)
        for (uint32_t i = 0; i < salvage->frame.block_count; i++) {
            if (salvage->frame.blocks[i].component != colour)
                continue;
            struct dct_block *block = salvage_block(salvage, mcu, i);
            long dc = MIN(block->at[0] + added, most);
            block->at[0] = (int16_t)MAX(dc, least);
        }
}

static void level_stretch(struct salvage *salvage, struct stretch *stretch)
{
    /* MCUs beyond the picture's last place are dropped. */
    stretch->count = MIN(stretch->count, salvage->frame.total_mcus - stretch->place);
    stretch->floating = MIN(stretch->floating, stretch->count);

    /* The MCUs that do not float are shifted by 0, which only keeps them within the range. */
    uint32_t floating = stretch->floating;
    for (size_t colour = 0; colour < salvage->frame.component_count; colour++) {
        if (floating)
            shift(salvage, stretch->first, floating, colour, find_offset(salvage, stretch, colour));
        shift(salvage, stretch->first + floating, stretch->count - floating, colour, 0);
    }

    for (uint32_t i = 0; i < floating; i++)
        bitmap_put(salvage->levelled, stretch->place + i, true);
}

void salvage_level_stretches(struct salvage *salvage)
{
    vec_each (stretch, &salvage->stretches)
        if (stretch->place != NO_MCU)
            level_stretch(salvage, stretch);
}
