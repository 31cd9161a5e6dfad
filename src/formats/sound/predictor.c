#include "formats/sound/predictor.h"

#include "base/memory.h"

/* Four sums are kept, so that each addition need not wait for the one before. */
static double sum_of_products(const double *a, const double *b, size_t count)
{
    double sums[4] = {0};
    size_t i = 0;
    for (; i + COUNT_OF(sums) <= count; i += COUNT_OF(sums)) {
        sums[0] += a[i] * b[i];
        sums[1] += a[i + 1] * b[i + 1];
        sums[2] += a[i + 2] * b[i + 2];
        sums[3] += a[i + 3] * b[i + 3];
    }
    for (; i < count; i++)
        sums[0] += a[i] * b[i];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

void products_both_ways(struct products *products, const double *samples, size_t count)
{
    size_t spans = count - PREDICTOR_ORDER;
    for (size_t lag = 0; lag < PREDICTOR_SPAN; lag++) {
        /* Along a diagonal, each sum differs from the one before only at its two ends. */
        double sums[PREDICTOR_SPAN];
        size_t last = PREDICTOR_ORDER - lag;
        sums[0] = sum_of_products(samples, samples + lag, spans);
        for (size_t i = 0; i < last; i++) {
            double leaving = samples[i] * samples[i + lag];
            double entering = samples[spans + i] * samples[spans + i + lag];
            sums[i + 1] = sums[i] - leaving + entering;
        }

        for (size_t i = 0; i <= last; i++) {
            double mean = (sums[i] + sums[last - i]) / (2 * (double)spans);
            products->of[i][i + lag] = mean;
            products->of[i + lag][i] = mean;
        }
    }
}

void products_strided(struct products *products, const double *samples, size_t count, size_t stride)
{
    for (size_t i = 0; i < PREDICTOR_SPAN; i++)
        for (size_t k = 0; k <= i; k++) {
            double sum = 0;
            for (size_t span = 0; span < count; span++)
                sum += samples[span * stride + i] * samples[span * stride + k];
            products->of[i][k] = sum / (double)count;
            products->of[k][i] = sum / (double)count;
        }
}

void products_add_floor(struct products *products, double share)
{
    for (size_t i = 0; i < PREDICTOR_SPAN; i++)
        products->of[i][i] += ROUNDING_VARIANCE + share * products->of[i][i];
}

double products_filtered(const struct products *products, const double filter[PREDICTOR_SPAN])
{
    double variance = 0;
    for (size_t i = 0; i < PREDICTOR_SPAN; i++)
        variance += filter[i] * sum_of_products(products->of[i], filter, PREDICTOR_SPAN);
    return MAX(variance, ROUNDING_VARIANCE);
}

/* This is Gram and Schmidt's method: each filter starts as the bare sample, and loses what the
 * errors of the shorter filters already tell of it. */
void predictor_fit(struct predictor *predictor, const struct products *products)
{
    for (size_t order = 0; order < PREDICTOR_SPAN; order++) {
        double *filter = predictor->filters[order];
        double variance = products->of[order][order];
        memset(filter, 0, sizeof predictor->filters[order]);
        filter[order] = 1;

        for (size_t shorter = 0; shorter < order; shorter++) {
            const double *known = predictor->filters[shorter];
            double shared = filter_error(known, shorter, products->of[order]);
            double weight = shared / predictor->variances[shorter];
            for (size_t i = 0; i <= shorter; i++)
                filter[i] -= weight * known[i];
            variance -= weight * shared;
        }
        predictor->variances[order] = MAX(variance, ROUNDING_VARIANCE);
    }
}
