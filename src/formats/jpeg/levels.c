/* A block's mean is stored as the difference from the last, so after a hole each colour is off by a
 * constant. The witnesses of it are, best first: neighbours, the thumbnail, the rows across the
 * gap, and what pictures are usually like. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum { MOST_SAMPLES = 4096, ENOUGH_NEIGHBOURS = 24 };

struct samples {
    float values[MOST_SAMPLES];
    size_t count;
};

static void add_sample(struct samples *samples, float value)
{
    if (samples->count < MOST_SAMPLES)
        samples->values[samples->count++] = value;
}

static bool is_levelled(const struct salvage *salvage, uint32_t place)
{
    return place < salvage->frame.total_mcus && bitmap_get(salvage->levelled, place);
}

static void ask_neighbours(const struct salvage *salvage, const struct stretch *stretch,
                           size_t colour, struct samples *samples)
{
    uint32_t row = salvage->frame.row_mcus;
    for (uint32_t i = 0; i < stretch->floating; i++) {
        uint32_t place = stretch->place + i, mcu = stretch->first + i;
        if (is_levelled(salvage, place - row))
            add_sample(samples,
                       -meet(salvage, salvage->mcu_at[place - row], mcu, false).steps[colour]);
        if (is_levelled(salvage, place + row))
            add_sample(samples,
                       meet(salvage, mcu, salvage->mcu_at[place + row], false).steps[colour]);
    }
}

static void ask_thumbnail(const struct salvage *salvage, const struct stretch *stretch,
                          size_t colour, struct samples *samples)
{
    for (uint32_t i = 0; i < stretch->floating; i += (stretch->floating / MOST_SAMPLES + 1) | 1)
        add_sample(samples, thumbnail_at_mcu(salvage, stretch->place + i, colour) -
                                level_of(salvage, stretch->first + i, colour));
}

static void ask_across_gap(const struct salvage *salvage, const struct stretch *stretch,
                           size_t colour, struct samples *samples)
{
    uint32_t row = salvage->frame.row_mcus;
    for (uint32_t i = 0; i < MIN(stretch->floating, row); i++) {
        uint32_t place = stretch->place + i;
        while (place >= row && !is_levelled(salvage, place))
            place -= row;
        if (is_levelled(salvage, place))
            add_sample(samples, level_of(salvage, salvage->mcu_at[place], colour) -
                                    level_of(salvage, stretch->first + i, colour));
    }
}

/* Brightness uses the middle of its range, and the usual colour is grey. */
static float usual_offset(const struct salvage *salvage, const struct stretch *stretch,
                          size_t colour, struct samples *samples)
{
    for (uint32_t i = 0; i < stretch->floating; i += (stretch->floating / MOST_SAMPLES + 1) | 1)
        add_sample(samples, level_of(salvage, stretch->first + i, colour));
    if (colour)
        return -quantile_of(samples->values, samples->count, 0.5F);
    return -(quantile_of(samples->values, samples->count, 0.002F) +
             quantile_of(samples->values, samples->count, 0.998F)) /
           2;
}

static float find_offset(const struct salvage *salvage, const struct stretch *stretch,
                         size_t colour)
{
    struct samples samples = {.count = 0};
    ask_neighbours(salvage, stretch, colour, &samples);
    if (samples.count < MIN(ENOUGH_NEIGHBOURS, stretch->floating))
        (salvage->thumbnail.pixels ? ask_thumbnail : ask_across_gap)(salvage, stretch, colour,
                                                                     &samples);
    return samples.count ? quantile_of(samples.values, samples.count, 0.5F)
                         : usual_offset(salvage, stretch, colour, &samples);
}

/* A mean outside the range of pixels is nonsense, and the encoder could not store the step to it.
 */
static void shift(struct salvage *salvage, uint32_t first, uint32_t count, size_t colour,
                  float offset)
{
    float step = salvage->steps[colour][0];
    long steps = lrintf(8 * offset / step), most = MIN(lrintf(1024 / step) + 1, 1023);
    for (uint32_t mcu = first; mcu < first + count; mcu++)
        for (uint32_t i = 0; i < salvage->frame.block_count; i++) {
            int16_t *mean = block_of(salvage, mcu, i)->at;
            long shifted = MIN(*mean + steps, most);
            if (salvage->frame.blocks[i].component == colour)
                *mean = (int16_t)MAX(shifted, -most - (most == 1023));
        }
}

bool level_stretches(struct salvage *salvage)
{
    vec_each (stretch, &salvage->stretches) {
        if (stretch->place == NO_MCU)
            continue;
        stretch->count = MIN(stretch->count, salvage->frame.total_mcus - stretch->place);
        stretch->floating = MIN(stretch->floating, stretch->count);
        for (size_t colour = 0; colour < salvage->frame.component_count; colour++) {
            shift(salvage, stretch->first, stretch->floating, colour,
                  stretch->floating ? find_offset(salvage, stretch, colour) : 0);
            shift(salvage, stretch->first + stretch->floating, stretch->count - stretch->floating,
                  colour, 0);
        }
        for (uint32_t i = 0; i < stretch->floating; i++)
            bitmap_put(salvage->levelled, stretch->place + i, true);
    }
    return true;
}
