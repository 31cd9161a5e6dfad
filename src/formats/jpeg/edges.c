/* How two MCUs meet, worked out from their coefficients as in seam.c, but for any pair. */
#include "formats/jpeg/salvage.h"

#include <math.h>

/* The DCT basis at a block's first pixel, and its step from the second. */
static const float outer[8] = {0.3536F, 0.4904F, 0.4619F, 0.4157F,
                               0.3536F, 0.2778F, 0.1913F, 0.0975F};
static const float rise[8] = {0, 0.0747F, 0.2706F, 0.5133F, 0.7071F, 0.7682F, 0.6533F, 0.3753F};

#define LEVELS_PER_UNIT 0.3536F /* of an edge's first coefficient */
#define SLOPE_TRUSTED 0.35F     /* of those on the two sides, to carry across the border */

void set_steps(struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    for (size_t colour = 0; colour < frame->component_count; colour++)
        for (size_t i = 0; i < 64; i++)
            salvage->steps[colour][jpeg_zigzag[i]] =
                MAX(frame->quant[frame->components[colour].quant_table][i], 1);
}

static struct edge edge_of(const struct dct_block *block, const float *steps, bool sideways,
                           bool is_far)
{
    struct edge edge = {0};
    for (size_t across = 0; across < 8; across++)
        for (size_t along = 0; along < 8; along++) {
            size_t i = sideways ? 8 * along + across : 8 * across + along;
            float value = (float)block->at[i] * (is_far && across % 2 ? -steps[i] : steps[i]);
            edge.pixels[along] += value * outer[across];
            edge.slope[along] += value * rise[across];
        }
    return edge;
}

/* One pair of blocks for each colour: the last of the first MCU that touches the second's first. */
struct meeting meet(const struct salvage *salvage, uint32_t first, uint32_t second, bool sideways)
{
    const struct jpeg_frame *frame = &salvage->frame;
    struct meeting meeting = {0};
    for (uint32_t colour = 0, index = 0; colour < frame->component_count; colour++) {
        uint32_t across = frame->components[colour].across, down = frame->components[colour].down;
        const float *steps = salvage->steps[colour];
        struct edge a =
            edge_of(block_of(salvage, first, index + (sideways ? across - 1 : (down - 1) * across)),
                    steps, sideways, true);
        struct edge b = edge_of(block_of(salvage, second, index), steps, sideways, false);
        float noise = (steps[0] * steps[0] + 2 * steps[1] * steps[1]) / 16 + 2, between = noise,
              within = noise;
        for (size_t i = 0; i < 8; i++) {
            float step = b.pixels[i] - a.pixels[i] - (a.slope[i] - b.slope[i]) * SLOPE_TRUSTED;
            between += step * step;
            within += (a.slope[i] * a.slope[i] + b.slope[i] * b.slope[i]) / 2;
            meeting.steps[colour] += i ? 0 : step * LEVELS_PER_UNIT;
        }
        float misfit = MIN(logf(between / within), 5);
        meeting.misfit = colour ? meeting.misfit : MAX(misfit, -2);
        index += across * down;
    }
    return meeting;
}

float level_of(const struct salvage *salvage, uint32_t mcu, size_t colour)
{
    float sum = 0, count = 0;
    for (uint32_t i = 0; i < salvage->frame.block_count; i++)
        if (salvage->frame.blocks[i].component == colour) {
            sum += (float)block_of(salvage, mcu, i)->at[0];
            count++;
        }
    return sum / count * salvage->steps[colour][0] / 8;
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const float *)a, *(const float *)b);
}

float quantile_of(float *values, size_t count, float share)
{
    qsort(values, count, sizeof *values, ascending);
    return count ? values[(size_t)((float)(count - 1) * share)] : 0;
}
