#include "replayer/results/statistics.h"

#include "replayer/results/student.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* The layout of code and memory alone moves a figure this much, however often it is measured, so an
 * interval must clear it and not just 1. It lies inside the margins of a tie: whatever the true
 * ratio, enough rounds give a verdict. */
static const double least_real_ratio = 1.01;

/* A heap with threads often lands on one of two sizes, by chance. Three runs of each side may agree
 * and hide that: equals then seem to differ up to one time in 32, and from five runs on under one
 * in 100. So fewer prove no difference as small as services vary by between runs. */
static const size_t runs_to_see_two_sizes = 5;
static const double usual_variation = 1.1;

static const double estimate_miss_rate = 0.05;

static const struct {
    int tie_percent;
    double miss_rate;     /* of the ratio's interval */
    size_t samples_given; /* by each round: one ratio of a pair, or a figure of each side */
} standards[] = {
    /* 4% is the least that lets nine rounds leave out their highest ratio and their lowest. */
    [QUANTITY_TIME] = {3, 0.04, 1},
    [QUANTITY_MEMORY] = {2, 0.01 / (double)MEMORY_FIGURES, 2},
};

int tie_margin_percent(enum quantity quantity)
{
    return standards[quantity].tie_percent;
}

/* Remembered, as a report asks for the same few many times. */
static double critical_t(enum quantity quantity, size_t freedom)
{
    enum {
        MOST_FREEDOM = 100 /* more would narrow an interval by a few percent at most */
    };
    static double known[COUNT_OF(standards)][MOST_FREEDOM + 1];
    freedom = MIN(freedom, MOST_FREEDOM);
    if (known[quantity][freedom] == 0)
        known[quantity][freedom] = student_t(standards[quantity].miss_rate, freedom);
    return known[quantity][freedom];
}

static int by_value(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

/* How many values may be left out at each end: the count below the true median is binomial. */
static size_t values_outside_interval(size_t count, double miss_rate)
{
    double n = (double)count;
    double tail = 0;
    for (size_t below = 0;; below++) {
        double k = (double)below;
        tail += exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) - n * M_LN2);
        if (tail > miss_rate / 2)
            return below - 1;
    }
}

struct logarithms {
    double mean;
    double squares; /* of their distances from the mean */
};

/* A value under `least` counts as that. */
static struct logarithms logarithms_of(const double *values, size_t count, double least)
{
    struct logarithms logarithms = {0};
    for (size_t i = 0; i < count; i++)
        logarithms.mean += log(fmax(values[i], least)) / (double)count;
    for (size_t i = 0; i < count; i++)
        logarithms.squares += pow(log(fmax(values[i], least)) - logarithms.mean, 2);
    return logarithms;
}

static void widen(struct estimate *estimate, double logarithm, double reach)
{
    estimate->low = fmin(estimate->low, exp(logarithm - reach));
    estimate->high = fmax(estimate->high, exp(logarithm + reach));
}

/* Too few values for order statistics get Student's interval of the logarithms, if that is wider
 * than their range. */
static struct estimate estimate_of_sorted(const double *sorted, size_t count, double miss_rate)
{
    bool is_few = count < FEWEST_FOR_ORDER_INTERVAL;
    size_t outside = is_few ? 0 : values_outside_interval(count, miss_rate);
    struct estimate estimate = {
        .median = (sorted[(count - 1) / 2] + sorted[count / 2]) / 2,
        .low = sorted[outside],
        .high = sorted[count - 1 - outside],
    };
    if (is_few && count > 1 && sorted[0] > 0) {
        struct logarithms logarithms = logarithms_of(sorted, count, 0);
        double error = sqrt(logarithms.squares / (double)(count - 1) / (double)count);
        widen(&estimate, logarithms.mean, student_t(miss_rate, count - 1) * error);
    }
    return estimate;
}

struct estimate estimate_median(const double *values, size_t count)
{
    if (count == 0)
        return (struct estimate){0};
    double *sorted = memcpy(xcalloc(count, sizeof *sorted), values, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, by_value);
    struct estimate estimate = estimate_of_sorted(sorted, count, estimate_miss_rate);
    free(sorted);
    return estimate;
}

double median_of(const double *values, size_t count)
{
    return estimate_median(values, count).median;
}

/* As logarithms: how near to 1 an interval must stay for a tie, and how far off for a difference.
 */
struct margins {
    double tie, difference;
};

/* `unresolved` is a share of the smaller figure that cannot be told from none. */
static struct margins margins_of(enum quantity quantity, double unresolved)
{
    return (struct margins){log1p(fmax(standards[quantity].tie_percent / 100.0, unresolved)),
                            fmax(log(least_real_ratio), log1p(unresolved))};
}

static double relative_width(enum quantity quantity, size_t rounds)
{
    size_t freedom = standards[quantity].samples_given * (rounds - 1);
    return critical_t(quantity, freedom) / sqrt((double)rounds);
}

/* An interval from order statistics narrows only once it can leave out another value. */
static bool narrows(enum quantity quantity, size_t rounds, size_t more_rounds)
{
    double miss_rate = standards[quantity].miss_rate;
    return quantity != QUANTITY_TIME || more_rounds < FEWEST_FOR_ORDER_INTERVAL ||
           values_outside_interval(more_rounds, miss_rate) >
               values_outside_interval(MAX(rounds, FEWEST_FOR_ORDER_INTERVAL), miss_rate);
}

/* Supposes that the median stays where it is, while the interval shrinks as Student's does. */
static uint64_t rounds_to_decide(enum quantity quantity, struct estimate ratio,
                                 struct margins margins, size_t rounds)
{
    double distance = fabs(log(ratio.median));
    double down = log(ratio.median / ratio.low);
    double up = log(ratio.high / ratio.median);
    double inward = ratio.median > 1 ? down : up;
    double outward = ratio.median > 1 ? up : down;
    double to_differ = (distance - margins.difference) / inward;
    double to_tie = fmin((margins.tie - distance) / outward, (margins.tie + distance) / inward);
    double wanted = fmax(to_differ, to_tie) * relative_width(quantity, rounds);
    size_t more = rounds;
    do {
        size_t step = more < 20 ? 1 : more < 50 ? 5 : more < 200 ? 10 : 100; /* to round numbers */
        more += step - more % step;
    } while (more < MOST_ROUNDS_TO_DECIDE &&
             !(relative_width(quantity, more) <= wanted && narrows(quantity, rounds, more)));
    return more;
}

static struct ratio judge(enum quantity quantity, struct estimate estimate, struct margins margins,
                          size_t rounds)
{
    if (!(estimate.median > 0) || !isfinite(estimate.median) || !isfinite(estimate.high))
        return (struct ratio){0};
    struct ratio ratio = {estimate.median, estimate.low, estimate.high, VERDICT_UNDECIDED, 0};
    if (log(ratio.low) >= -margins.tie && log(ratio.high) <= margins.tie)
        ratio.verdict = VERDICT_TIE;
    else if (log(ratio.low) > margins.difference)
        ratio.verdict = VERDICT_HIGHER;
    else if (log(ratio.high) < -margins.difference)
        ratio.verdict = VERDICT_LOWER;
    else
        ratio.rounds_to_decide = rounds_to_decide(quantity, estimate, margins,
                                                  rounds > 1 ? rounds : FEWEST_FOR_ORDER_INTERVAL);
    return ratio;
}

struct ratio judge_ratio(enum quantity quantity, struct estimate ratio, size_t rounds)
{
    return judge(quantity, ratio, margins_of(quantity, 0), rounds);
}

static struct ratio without_interval(double median)
{
    return isfinite(median) ? (struct ratio){median, median, median, VERDICT_NONE, 0}
                            : (struct ratio){0};
}

struct ratio ratio_of_pairs(const double *values, const double *others, size_t count)
{
    double *ratios = xcalloc(count, sizeof *ratios);
    size_t pairs = 0;
    for (size_t i = 0; i < count; i++) {
        if (others[i] > 0)
            ratios[pairs++] = values[i] / others[i];
    }
    struct ratio ratio = without_interval(pairs ? ratios[0] : 0);
    if (pairs > 1) {
        qsort(ratios, pairs, sizeof *ratios, by_value);
        struct estimate estimate =
            estimate_of_sorted(ratios, pairs, standards[QUANTITY_TIME].miss_rate);
        /* The geometric middle, so that the ratio the other way round is this one's inverse. */
        if (pairs % 2 == 0)
            estimate.median = sqrt(ratios[pairs / 2 - 1] * ratios[pairs / 2]);
        ratio = judge_ratio(QUANTITY_TIME, estimate, pairs);
    }
    free(ratios);
    return ratio;
}

struct ratio ratio_of_estimates(struct estimate value, struct estimate other, size_t rounds)
{
    if (other.median <= 0 || other.low <= 0 || other.high <= 0)
        return (struct ratio){0};
    struct estimate ratio = {value.median / other.median, value.low / other.high,
                             value.high / other.low};
    return rounds == 1 ? without_interval(ratio.median) : judge_ratio(QUANTITY_TIME, ratio, rounds);
}

/* What one side adds to the interval of a ratio of amounts. */
struct side {
    struct logarithms logarithms;
    size_t freedom;
    double variance_share; /* of one run's variance, that its mean has; 0 if it is exact */
};

static struct side side_of(const struct memory_amount *amount)
{
    size_t count = amount->repeats_count;
    if (count < 2)
        return (struct side){{log((double)amount->bytes), 0}, 0, count == 0};
    return (struct side){logarithms_of(amount->repeats, count, 1), count - 1, 1 / (double)count};
}

static struct ratio allow_for_unseen_size(struct ratio ratio)
{
    if (fabs(log(ratio.median)) > log(usual_variation))
        return ratio;
    ratio.low = fmin(ratio.low, 1);
    ratio.high = fmax(ratio.high, 1);
    if (ratio.verdict != VERDICT_TIE) {
        ratio.verdict = VERDICT_UNDECIDED;
        ratio.rounds_to_decide = MAX(ratio.rounds_to_decide, runs_to_see_two_sizes);
    }
    return ratio;
}

struct ratio ratio_of_amounts(const struct memory_amount *amount, const struct memory_amount *other)
{
    if (!amount->bytes || !other->bytes)
        return (struct ratio){0};
    double median = (double)amount->bytes / (double)other->bytes;
    struct estimate ratio = {median, median, median};
    struct side a = side_of(amount);
    struct side b = side_of(other);
    size_t freedom = a.freedom + b.freedom;
    double variance_share = a.variance_share + b.variance_share;
    if (freedom) {
        double variance = (a.logarithms.squares + b.logarithms.squares) / (double)freedom;
        widen(&ratio, a.logarithms.mean - b.logarithms.mean,
              critical_t(QUANTITY_MEMORY, freedom) * sqrt(variance * variance_share));
    } else if (variance_share > 0) {
        return without_interval(median);
    }
    double unresolved = (double)MAX(amount->resolution_bytes, other->resolution_bytes) /
                        (double)MIN(amount->bytes, other->bytes);
    size_t runs = MAX(amount->repeats_count, other->repeats_count);
    struct ratio judged =
        judge(QUANTITY_MEMORY, ratio, margins_of(QUANTITY_MEMORY, unresolved), runs);
    return freedom && runs < runs_to_see_two_sizes ? allow_for_unseen_size(judged) : judged;
}

bool is_surely_above_one(struct ratio ratio)
{
    return ratio.verdict != VERDICT_NONE && ratio.low > least_real_ratio;
}
