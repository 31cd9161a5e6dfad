/* Scoring the seam between a walker's known MCUs and a trial's.
 *
 * A measuring walker learns the usual misfit (misfit.h) of its picture. A trial's score is by how
 * much the mean misfit of its blocks exceeds that, with something added if they are all off in the
 * same direction. recover/assemble/scores.h says how to tune the weights. */
#include "formats/continuation.h"
#include "formats/jpeg/misfit.h"

/* A trial gives up once its misfits exceed the usual by so much for each block, and by so much more
 * in all. If they are lowered, wrong cells cost less time, and a right cell that begins at a sharp
 * edge is more easily lost. */
#define HOPELESS_EACH 1.0F
#define HOPELESS_SUM 16.0F

/* A seam of few blocks proves little, so its score is drawn towards SCORE_INDIFFERENT, as if by so
 * many more blocks. If it is raised, fewer joins of short seams count as sure. */
#define INDIFFERENCE_WEIGHT 16.0F

/* DC values are differences, so a wrong fragment is off by a constant that a right one lacks. This
 * weights the square of the mean drift, which is at most 1. If it is raised, a horizon that lies
 * along the seam counts for more against the right cell. */
#define DRIFT_WEIGHT 4.0F

enum {
    /* The usual misfit is a running mean over a row of blocks, or over at least so many. */
    LEAST_MEMORY = 64,
    /* It starts at 0, as if so many blocks with that misfit had been seen. */
    BLOCKS_ASSUMED = 4,
};

/* By frequency, the DCT basis at a block's first pixel and at its second. At the other end of the
 * block the values are the same, with the odd frequencies negated. */
static const float outer[DCT_SIDE] = {0.35355339F, 0.49039264F, 0.46193977F, 0.41573481F,
                                      0.35355339F, 0.27778512F, 0.19134172F, 0.09754516F};
static const float inner[DCT_SIDE] = {0.35355339F,  0.41573481F,  0.19134172F,  -0.09754516F,
                                      -0.35355339F, -0.49039264F, -0.46193977F, -0.27778512F};

/* NEAR gets the block's top edge and FAR its bottom, or if SIDEWAYS its left and its right. */
static inline void find_edges(float coefficients[DCT_SIDE][DCT_SIDE], bool sideways,
                              struct edge *near, struct edge *far)
{
    enum { EVEN = 0, ODD = 1 };
    struct edge parts[2] = {0};
    for (size_t across = 0; across < DCT_SIDE; across++)
        for (size_t along = 0; along < DCT_SIDE; along++) {
            float value = sideways ? coefficients[along][across] : coefficients[across][along];
            parts[across % 2].pixels[along] += value * outer[across];
            parts[across % 2].slope[along] += value * (outer[across] - inner[across]);
        }

    for (size_t i = 0; i < DCT_SIDE; i++) {
        near->pixels[i] = parts[EVEN].pixels[i] + parts[ODD].pixels[i];
        near->slope[i] = parts[EVEN].slope[i] + parts[ODD].slope[i];
        far->pixels[i] = parts[EVEN].pixels[i] - parts[ODD].pixels[i];
        far->slope[i] = parts[EVEN].slope[i] - parts[ODD].slope[i];
    }
}

static void learn_misfit(struct jpeg_walker *walker, float misfit)
{
    struct jpeg_scan *scan = &walker->scan;
    uint32_t memory = MAX(walker->frame->row_mcus * walker->frame->columns, LEAST_MEMORY);
    if (scan->misfits_seen < memory)
        scan->misfits_seen++;
    scan->usual_misfit +=
        (misfit - scan->usual_misfit) / (float)(scan->misfits_seen + BLOCKS_ASSUMED);
}

static void add_to_seam(struct jpeg_walker *trial, size_t component, struct misfit misfit)
{
    struct seam *seam = &trial->seam;
    seam->sum += misfit.value - trial->scan.usual_misfit;
    seam->drift[component] += misfit.mean_step / sqrtf(misfit.energy);
    seam->count++;
    if (seam->sum > HOPELESS_EACH * (float)seam->count + HOPELESS_SUM)
        trial->status = JPEG_SEAM_DONE;
}

static void compare(struct jpeg_walker *walker, const struct mcu_block *block,
                    const struct edge *known, const struct edge *fresh)
{
    const float *quant = walker->frame->quant[block->quant_table];
    float noise = misfit_noise(quant[0] * quant[0] + quant[1] * quant[1] + quant[2] * quant[2]);
    struct misfit misfit = misfit_between(known, fresh, noise);
    if (walker->is_trial)
        add_to_seam(walker, block->component, misfit);
    else
        learn_misfit(walker, misfit.value);
}

/* The first row has nothing above it, so there each MCU is compared with the one to its left. A
 * trial does so only at the join, since further on it would compare its own MCUs with each other.
 */
static void measure_sideways(struct jpeg_walker *walker, const struct mcu_block *block)
{
    struct jpeg_scan *scan = &walker->scan;
    struct edge left, right;
    find_edges(scan->coefficients, true, &left, &right);

    bool is_past_join = walker->is_trial && scan->mcu > walker->seam_start + 1;
    if (block->at_left && scan->mcu > 0 && !is_past_join)
        compare(walker, block, &scan->left[block->component], &left);
    if (block->at_right)
        scan->left[block->component] = right;
}

void jpeg_measure_block(struct jpeg_walker *walker, const struct mcu_block *block)
{
    const struct jpeg_frame *frame = walker->frame;
    uint32_t mcu = walker->scan.mcu;
    struct edge *above = &walker->above[mcu % frame->row_mcus * frame->columns + block->column];
    struct edge top, bottom;
    find_edges(walker->scan.coefficients, false, &top, &bottom);

    if (block->at_top && mcu >= frame->row_mcus)
        compare(walker, block, above, &top);
    else if (block->at_top)
        measure_sideways(walker, block);
    if (block->at_bottom && !walker->is_trial)
        *above = bottom;
}

float jpeg_seam_score(const struct jpeg_walker *trial)
{
    const struct seam *seam = &trial->seam;
    float squared_drift = 0;
    for (size_t i = 0; i < MOST_COMPONENTS; i++)
        squared_drift += seam->drift[i] * seam->drift[i];

    float weight = (float)seam->count + INDIFFERENCE_WEIGHT;
    float mean_excess = (seam->sum + SCORE_INDIFFERENT * INDIFFERENCE_WEIGHT) / weight;
    return mean_excess + DRIFT_WEIGHT * squared_drift / (weight * weight);
}
