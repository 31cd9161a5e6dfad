/* How well a block continues its neighbour.
 *
 * The step across their border is compared with the steps just inside each. In a real picture all
 * three are alike, in flat sky and in foliage, so the logarithm of their ratio, the misfit, hardly
 * depends on the subject. The DCT along the border is orthonormal, so it need not be undone. */
#include "formats/continuation.h"
#include "formats/jpeg/walker.h"

#include <math.h>

#define LEAST_MISFIT (-2.0F)
#define MOST_MISFIT 5.0F

/* A trial is hopeless once its misfits exceed the usual by so much each, and so much in all. */
#define HOPELESS_EACH 1.0F
#define HOPELESS_SUM 16.0F

/* A seam of few blocks proves little, so its score is drawn towards indifference, with the weight
 * of so many blocks. */
#define INDIFFERENCE_WEIGHT 16.0F
/* DC values are differences, so a wrong fragment is off by a constant that a right one lacks. */
#define DRIFT_WEIGHT 4.0F

enum { LEAST_MEMORY = 64 };

/* The DCT basis at the outermost pixel and at the next. */
static const float outer[8] = {0.35355339F, 0.49039264F, 0.46193977F, 0.41573481F,
                               0.35355339F, 0.27778512F, 0.19134172F, 0.09754516F};
static const float inner[8] = {0.35355339F,  0.41573481F,  0.19134172F,  -0.09754516F,
                               -0.35355339F, -0.49039264F, -0.46193977F, -0.27778512F};

/* SIDES gets the top and the bottom, or if SIDEWAYS the left and the right. */
static inline void find_edges(float coefficients[8][8], bool sideways, struct edge sides[2])
{
    struct edge parts[2] = {0}; /* from the even and the odd frequencies */
    for (size_t across = 0; across < 8; across++)
        for (size_t along = 0; along < 8; along++) {
            float value = sideways ? coefficients[along][across] : coefficients[across][along];
            parts[across % 2].pixels[along] += value * outer[across];
            parts[across % 2].slope[along] += value * (outer[across] - inner[across]);
        }
    for (size_t i = 0; i < 8; i++) {
        sides[0].pixels[i] = parts[0].pixels[i] + parts[1].pixels[i];
        sides[0].slope[i] = parts[0].slope[i] + parts[1].slope[i];
        sides[1].pixels[i] = parts[0].pixels[i] - parts[1].pixels[i];
        sides[1].slope[i] = parts[0].slope[i] - parts[1].slope[i];
    }
}

static void compare(struct jpeg_walker *walker, const struct mcu_block *block,
                    const struct edge *known, const struct edge *fresh)
{
    const float *quant = walker->frame->quant[block->quant_table];
    struct jpeg_scan *scan = &walker->scan;
    /* Rounding alone makes steps of about this size. */
    float noise = (quant[0] * quant[0] + quant[1] * quant[1] + quant[2] * quant[2]) / 16 + 2;
    float across = noise, within = noise, steps[8];
    for (size_t i = 0; i < 8; i++) {
        steps[i] =
            fresh->pixels[i] - known->pixels[i] - (known->slope[i] - fresh->slope[i]) * 0.35F;
        across += steps[i] * steps[i];
        within += (known->slope[i] * known->slope[i] + fresh->slope[i] * fresh->slope[i]) / 2;
    }
    float misfit = logf(across / within);
    misfit = MIN(MAX(misfit, LEAST_MISFIT), MOST_MISFIT);
    if (!walker->is_trial) {
        uint32_t memory = MAX(walker->frame->row_mcus * walker->frame->columns, LEAST_MEMORY);
        scan->misfits_seen += scan->misfits_seen < memory;
        scan->usual_misfit += (misfit - scan->usual_misfit) / (float)(scan->misfits_seen + 4);
        return;
    }
    struct seam *seam = &walker->seam;
    seam->sum += misfit - scan->usual_misfit;
    seam->drift[block->component] += steps[0] / sqrtf(across);
    seam->count++;
    if (seam->sum > HOPELESS_EACH * (float)seam->count + HOPELESS_SUM)
        walker->status = JPEG_SEAM_DONE;
}

/* The first row has nothing above it, so there a trial has only the MCU to its left. */
static void measure_sideways(struct jpeg_walker *walker, const struct mcu_block *block)
{
    struct jpeg_scan *scan = &walker->scan;
    struct edge sides[2];
    find_edges(scan->coefficients, true, sides);
    if (block->at_left && scan->mcu && (!walker->is_trial || scan->mcu <= walker->seam_start + 1))
        compare(walker, block, &scan->left[block->component], &sides[0]);
    if (block->at_right)
        scan->left[block->component] = sides[1];
}

void jpeg_measure_block(struct jpeg_walker *walker, const struct mcu_block *block)
{
    const struct jpeg_frame *frame = walker->frame;
    uint32_t mcu = walker->scan.mcu;
    struct edge sides[2];

    struct edge *above = &walker->above[mcu % frame->row_mcus * frame->columns + block->column];
    find_edges(walker->scan.coefficients, false, sides);
    if (block->at_top && mcu >= frame->row_mcus)
        compare(walker, block, above, &sides[0]);
    else if (block->at_top)
        measure_sideways(walker, block);
    if (block->at_bottom && !walker->is_trial)
        *above = sides[1];
}

float jpeg_seam_score(const struct jpeg_walker *trial)
{
    const struct seam *seam = &trial->seam;
    float weight = (float)seam->count + INDIFFERENCE_WEIGHT, drift = 0;
    for (size_t i = 0; i < MOST_COMPONENTS; i++)
        drift += seam->drift[i] * seam->drift[i];
    return (seam->sum + SCORE_INDIFFERENT * INDIFFERENCE_WEIGHT) / weight +
           DRIFT_WEIGHT * drift / (weight * weight);
}
