/* Medians and ratios with their intervals, and the rule that gives a verdict.
 *
 * Two allocators are compared in time and in three memory figures. Equals may be told apart in at
 * most 1 of 20 such comparisons, so the four intervals share that 5%, and each is wider than a 95%
 * interval of its own would be. */
#pragma once

#include "replayer/results/results.h"

enum {
    /* The fewest values whose range holds the true median 95 times in 100. */
    FEWEST_FOR_ORDER_INTERVAL = 6,
    /* An estimate of the rounds that would decide stops here. */
    MOST_ROUNDS_TO_DECIDE = 1000,
};

enum quantity {
    QUANTITY_TIME,
    QUANTITY_MEMORY,
};

/* A tie is an interval within this many percent of 1, either way round. */
int tie_margin_percent(enum quantity quantity);

/* 0 for no values. */
double median_of(const double *values, size_t count);

/* With its 95% interval. Times are skewed and have outliers, so from six values on nothing is
 * assumed about their distribution. One value gives an interval of no width. */
struct estimate estimate_median(const double *values, size_t count);

/* The verdict on a ratio whose interval comes from so many rounds. */
struct ratio judge_ratio(enum quantity quantity, struct estimate ratio, size_t rounds);

/* Times, from values[i] / others[i]: a round's two runs share most of the machine's noise. One pair
 * cannot tell noise from a difference, and gets no verdict. */
struct ratio ratio_of_pairs(const double *values, const double *others, size_t count);

/* Times whose rounds are not paired: the widest ratio that the two intervals allow. `rounds` is the
 * smaller of the two numbers, or 0 if it is not known. */
struct ratio ratio_of_estimates(struct estimate value, struct estimate other, size_t rounds);

/* Memory. There are too few repeats for order statistics, so the interval is Student's, of the
 * logarithms, with the two variances pooled. No verdict if neither side tells the noise. */
struct ratio ratio_of_amounts(const struct memory_amount *amount,
                              const struct memory_amount *other);

/* Whether the whole interval lies above 1 by more than layout alone explains. A tie's may. */
bool is_surely_above_one(struct ratio ratio);
