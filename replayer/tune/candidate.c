#include "replayer/tune/candidate.h"

#include "replayer/results/statistics.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>

void series_add(struct series *series, double value)
{
    series->values = xgrow(series->values, &series->capacity, series->count + 1, sizeof value);
    series->values[series->count++] = value;
}

static size_t counted(const struct series *series)
{
    return series->count > series->fresh_from ? series->count - series->fresh_from : series->count;
}

double series_level(const struct series *series)
{
    size_t count = counted(series);
    return count ? median_of(series->values + series->count - count, count) : 0;
}

/* From the steps between neighbours, which an outlier inflates less than it does a variance. */
static double variance_of_level(const struct series *series, double usual_noise)
{
    const double deviation_per_step = 0.886; /* of a normal distribution */
    if (series->count == 0)
        return 0;
    double sum = usual_noise;
    for (size_t i = 1; i < series->count; i++)
        sum += deviation_per_step * fabs(series->values[i] - series->values[i - 1]);
    return pow(sum / (double)series->count, 2) / (double)counted(series);
}

double series_error(const struct series *a, const struct series *b, double usual_noise)
{
    return sqrt(variance_of_level(a, usual_noise) + variance_of_level(b, usual_noise));
}

void candidate_free(struct candidate *candidate)
{
    for (enum figure_kind kind = 0; kind < FIGURE_KINDS; kind++)
        free(candidate->series[kind].values);
    free(candidate->seconds.values);
    free(candidate->cpu_seconds.values);
    free(candidate->failure);
    free(candidate);
}
