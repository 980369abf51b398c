/* Medians with their 95% intervals, and the rule that calls a tie. Times are skewed and have
 * outliers, so from six values on nothing is assumed about their distribution. */
#pragma once

#include "replayer/results/results.h"

enum {
    /* The fewest values whose range holds the true median 95 times in 100. */
    FEWEST_FOR_ORDER_INTERVAL = 6
};

/* 0 for no values. */
double median_of(const double *values, size_t count);

/* One value gives an interval of no width. */
struct estimate estimate_median(const double *values, size_t count);

/* From values[i] / others[i]: a round's two runs share most of the machine's noise. One pair
 * cannot tell noise from a difference, and gets no verdict. */
struct ratio ratio_of_pairs(const double *values, const double *others, size_t count);

/* For figures whose rounds are not paired: the widest ratio that the two intervals allow. */
struct ratio ratio_of_estimates(struct estimate value, struct estimate other);
