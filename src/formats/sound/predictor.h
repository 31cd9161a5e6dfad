/* Linear prediction: each sample is guessed as a weighted sum of those before it.
 *
 * The weights come from the mean products of neighbouring samples, by least squares. That needs no
 * window function, so it stays exact for loud low notes over a quiet floor of noise. One
 * factorisation gives the predictors of all lengths at once. */
#pragma once

#include <stddef.h>

enum {
    PREDICTOR_ORDER = 16,                 /* A sample is predicted from so many. */
    PREDICTOR_SPAN = PREDICTOR_ORDER + 1, /* Those, and the sample itself. */
};

/* The variance that rounding to whole steps adds to any sample. */
#define ROUNDING_VARIANCE (1.0 / 12)

/* The mean product of the samples at each two places of a span. */
struct products {
    double of[PREDICTOR_SPAN][PREDICTOR_SPAN];
};

/* Filter K turns K + 1 samples into the error of predicting the last from the others. */
struct predictor {
    double filters[PREDICTOR_SPAN][PREDICTOR_SPAN];
    double variances[PREDICTOR_SPAN]; /* Of each filter's errors. */
};

/* Takes the products of every span of the samples, read both forwards and backwards. COUNT must
 * exceed PREDICTOR_ORDER. */
void products_both_ways(struct products *products, const double *samples, size_t count);

/* Takes the products of COUNT spans, which begin STRIDE samples apart. */
void products_strided(struct products *products, const double *samples, size_t count,
                      size_t stride);

/* Adds a floor of noise: that of rounding, and a SHARE of the samples' own power. Without one,
 * silence or a pure tone would be predicted infinitely well. */
void products_add_floor(struct products *products, double share);

/* The variance of the errors that the longest filter of some predictor leaves in these samples. */
double products_filtered(const struct products *products, const double filter[PREDICTOR_SPAN]);

/* The products must have a floor. */
void predictor_fit(struct predictor *predictor, const struct products *products);

/* The error of predicting SAMPLES[ORDER] by a FILTER of that order. */
static inline double filter_error(const double *filter, size_t order, const double *samples)
{
    double error = 0;
    for (size_t i = 0; i <= order; i++)
        error += filter[i] * samples[i];
    return error;
}
