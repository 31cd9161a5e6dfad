/* Measuring decoded MCUs: their levels, and how any two of them would meet. */
#include "formats/jpeg/misfit.h"
#include "formats/jpeg/salvage.h"

/* By frequency, the DCT basis at a block's first pixel, and its step from the second pixel. */
static const float outer[DCT_SIDE] = {0.3536F, 0.4904F, 0.4619F, 0.4157F,
                                      0.3536F, 0.2778F, 0.1913F, 0.0975F};
static const float rise[DCT_SIDE] = {0,       0.0747F, 0.2706F, 0.5133F,
                                     0.7071F, 0.7682F, 0.6533F, 0.3753F};

/* An edge's first coefficient times this, which is 1 over the root of 8, is its mean level. */
#define LEVEL_OF_EDGE 0.3536F

enum side { SIDE_TOP, SIDE_BOTTOM, SIDE_LEFT, SIDE_RIGHT };

void salvage_set_quant(struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    for (size_t colour = 0; colour < frame->component_count; colour++) {
        const float *table = frame->quant[frame->components[colour].quant_table];
        for (size_t i = 0; i < DCT_COEFFICIENTS; i++)
            salvage->quant[colour][jpeg_zigzag[i]] = MAX(table[i], 1);
    }
}

static struct edge edge_of(const struct dct_block *block, const float *quant, enum side side)
{
    bool is_sideways = side == SIDE_LEFT || side == SIDE_RIGHT;
    bool is_far = side == SIDE_BOTTOM || side == SIDE_RIGHT;
    struct edge edge = {0};
    for (size_t across = 0; across < DCT_SIDE; across++) {
        /* At the far end of a block, the odd frequencies have the other sign. */
        bool is_negated = is_far && across % 2 == 1;
        for (size_t along = 0; along < DCT_SIDE; along++) {
            size_t i = is_sideways ? DCT_SIDE * along + across : DCT_SIDE * across + along;
            float value = (float)block->at[i] * (is_negated ? -quant[i] : quant[i]);
            edge.pixels[along] += value * outer[across];
            edge.slope[along] += value * rise[across];
        }
    }
    return edge;
}

/* One pair of blocks stands for each colour: the second MCU's first block, and the block of the
 * first MCU that touches it. */
static struct meeting meet(const struct salvage *salvage, uint32_t first, uint32_t second,
                           bool sideways)
{
    const struct jpeg_frame *frame = &salvage->frame;
    struct meeting meeting = {0};
    uint32_t first_block = 0;
    for (uint32_t colour = 0; colour < frame->component_count; colour++) {
        uint32_t across = frame->components[colour].across;
        uint32_t down = frame->components[colour].down;
        uint32_t touching = first_block + (sideways ? across - 1 : (down - 1) * across);
        const float *quant = salvage->quant[colour];

        struct edge from = edge_of(salvage_block(salvage, first, touching), quant,
                                   sideways ? SIDE_RIGHT : SIDE_BOTTOM);
        struct edge to = edge_of(salvage_block(salvage, second, first_block), quant,
                                 sideways ? SIDE_LEFT : SIDE_TOP);
        float noise = misfit_noise(quant[0] * quant[0] + 2 * quant[1] * quant[1]);
        struct misfit misfit = misfit_between(&from, &to, noise);

        meeting.steps[colour] = misfit.mean_step * LEVEL_OF_EDGE;
        if (colour == BRIGHTNESS)
            meeting.misfit = misfit.value;
        first_block += across * down;
    }
    return meeting;
}

struct meeting salvage_meet_below(const struct salvage *salvage, uint32_t upper, uint32_t lower)
{
    return meet(salvage, upper, lower, false);
}

struct meeting salvage_meet_beside(const struct salvage *salvage, uint32_t left, uint32_t right)
{
    return meet(salvage, left, right, true);
}

float salvage_level_of(const struct salvage *salvage, uint32_t mcu, size_t colour)
{
    float sum = 0;
    float count = 0;
    for (uint32_t i = 0; i < salvage->frame.block_count; i++)
        if (salvage->frame.blocks[i].component == colour) {
            sum += (float)salvage_block(salvage, mcu, i)->at[0];
            count++;
        }
    return sum / count * salvage->quant[colour][0] / DC_PER_LEVEL;
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const float *)a, *(const float *)b);
}

float salvage_quantile(float *values, size_t count, float share)
{
    if (!count)
        return 0;
    qsort(values, count, sizeof *values, ascending);
    return values[(size_t)((float)(count - 1) * share)];
}
