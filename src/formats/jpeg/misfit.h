/* How well a block continues its neighbour. Reassembly (seam.c) and mending (edges.c) share this.
 *
 * The step across the border of two blocks is compared with the steps just inside each. In a real
 * picture all three are alike, in flat sky and in foliage. So the logarithm of the ratio of their
 * squares, the misfit, hardly depends on the subject. It is about 0 for neighbours, and 2 or more
 * for strangers. The DCT along the border is orthonormal, so it need not be undone. */
#pragma once

#include "formats/jpeg/walker.h"

#include <math.h>

/* A misfit is kept within these, so that no single block decides a seam. */
#define LEAST_MISFIT (-2.0F)
#define MOST_MISFIT 5.0F

/* So much of the slope on each side is expected to carry on across the border. At 0.5 an even
 * gradient would show no step at all, but noise in the slopes would count for more. */
#define SLOPE_TRUSTED 0.35F

struct misfit {
    float value;
    float mean_step; /* The first DCT coefficient of the step across the border, with its sign. */
    float energy;    /* The sum of the squares of all of them, and the noise. */
};

/* What rounding alone adds to squared steps, given the sum of the squares of the first three steps
 * of quantisation. Without it, flat areas would give wild ratios. */
static inline float misfit_noise(float squared_quant)
{
    return squared_quant / 16 + 2;
}

/* Compares two edges that face each other. */
static inline struct misfit misfit_between(const struct edge *first, const struct edge *second,
                                           float noise)
{
    float steps[DCT_SIDE];
    float across = noise;
    float within = noise;
    for (size_t i = 0; i < DCT_SIDE; i++) {
        float expected = (first->slope[i] - second->slope[i]) * SLOPE_TRUSTED;
        steps[i] = second->pixels[i] - first->pixels[i] - expected;
        across += steps[i] * steps[i];
        within += (first->slope[i] * first->slope[i] + second->slope[i] * second->slope[i]) / 2;
    }

    float value = logf(across / within);
    return (struct misfit){.value = MIN(MAX(value, LEAST_MISFIT), MOST_MISFIT),
                           .mean_step = steps[0],
                           .energy = across};
}
