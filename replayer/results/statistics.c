#include "replayer/results/statistics.h"

#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The layout of code and memory alone moves a figure this much, however often it is measured. An
 * interval must clear it, and not just 1, or equals would get a winner once in 25 comparisons. */
static const double least_real_ratio = 1.01;

/* Of a 95% interval, on each side. */
static const double tail_probability = 0.025;

static int by_value(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

/* How many values may be left out at each end: the count below the true median is binomial. */
static size_t values_outside_interval(size_t count)
{
    double n = (double)count;
    double tail = 0;
    for (size_t below = 0;; below++) {
        double k = (double)below;
        tail += exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) - n * M_LN2);
        if (tail > tail_probability)
            return below - 1;
    }
}

/* Too few values for order statistics: Student's interval of the logarithms, if that is wider. */
static void widen_for_few(const double *sorted, size_t count, struct estimate *estimate)
{
    static const double student_t[FEWEST_FOR_ORDER_INTERVAL] = {0, 0, 12.706, 4.303, 3.182, 2.776};
    if (count < 2 || sorted[0] <= 0)
        return;
    double n = (double)count;
    double mean = 0;
    double squares = 0;
    for (size_t i = 0; i < count; i++)
        mean += log(sorted[i]) / n;
    for (size_t i = 0; i < count; i++)
        squares += pow(log(sorted[i]) - mean, 2);
    double reach = student_t[count] * sqrt(squares / (n - 1) / n);
    estimate->low = fmin(estimate->low, exp(mean - reach));
    estimate->high = fmax(estimate->high, exp(mean + reach));
}

struct estimate estimate_median(const double *values, size_t count)
{
    if (count == 0)
        return (struct estimate){0};
    double *sorted = memcpy(xcalloc(count, sizeof *sorted), values, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, by_value);
    size_t outside = count < FEWEST_FOR_ORDER_INTERVAL ? 0 : values_outside_interval(count);
    struct estimate estimate = {
        .median = (sorted[(count - 1) / 2] + sorted[count / 2]) / 2,
        .low = sorted[outside],
        .high = sorted[count - 1 - outside],
    };
    if (count < FEWEST_FOR_ORDER_INTERVAL)
        widen_for_few(sorted, count, &estimate);
    free(sorted);
    return estimate;
}

double median_of(const double *values, size_t count)
{
    return estimate_median(values, count).median;
}

static struct ratio judge(double median, double low, double high)
{
    if (!isfinite(high) || !isfinite(median))
        return (struct ratio){0};
    struct ratio ratio = {median, low, high, median < 1 ? VERDICT_LOWER : VERDICT_HIGHER, 0};
    if (low <= least_real_ratio && high >= 1 / least_real_ratio)
        ratio.verdict = VERDICT_TIE;
    return ratio;
}

struct ratio ratio_of_pairs(const double *values, const double *others, size_t count)
{
    double *ratios = xcalloc(count, sizeof *ratios);
    size_t pairs = 0;
    for (size_t i = 0; i < count; i++) {
        if (others[i] > 0)
            ratios[pairs++] = values[i] / others[i];
    }
    struct estimate estimate = estimate_median(ratios, pairs);
    if (pairs && pairs % 2 == 0) {
        /* The geometric middle, so that the ratio the other way round is this one's inverse. */
        qsort(ratios, pairs, sizeof *ratios, by_value);
        estimate.median = sqrt(ratios[pairs / 2 - 1] * ratios[pairs / 2]);
    }
    free(ratios);
    struct ratio ratio = judge(estimate.median, estimate.low, estimate.high);
    if (pairs < 2)
        ratio.verdict = VERDICT_NONE;
    return ratio;
}

struct ratio ratio_of_estimates(struct estimate value, struct estimate other)
{
    if (other.median <= 0 || other.low <= 0 || other.high <= 0)
        return (struct ratio){0};
    return judge(value.median / other.median, value.low / other.high, value.high / other.low);
}
