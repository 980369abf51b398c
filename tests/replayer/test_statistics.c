#include "replayer/measure/rounds.h"
#include "replayer/results/statistics.h"
#include "replayer/worker/job.h"
#include "support/memory.h"
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>

enum {
    TRIALS = 4000
};

static unsigned short seed[3] = {1, 2, 3};

/* Skewed like times, with a median of 1. */
static double noisy_one(void)
{
    return exp(0.2 * sqrt(-2 * log(1 - erand48(seed))) * cos(2 * M_PI * erand48(seed)));
}

TEST(intervals_use_the_binomials_ranks)
{
    static const struct {
        size_t count;
        float low;
    } ranks[] = {{6, 1}, {8, 1}, {9, 2}, {12, 3}, {20, 6}, {100, 40}};
    double values[100];
    for (size_t i = 0; i < COUNT_OF(ranks); i++) {
        size_t count = ranks[i].count;
        for (size_t k = 0; k < count; k++)
            values[k] = (double)(count - k);
        struct estimate estimate = estimate_median(values, count);
        assert_true(estimate.median == (double)(count + 1) / 2);
        assert_true(estimate.low == ranks[i].low);
        assert_true(estimate.high == (double)(count + 1) - ranks[i].low);
    }
}

TEST(equal_allocators_tie_95_times_in_100)
{
    static const size_t counts[] = {2, 3, 5, 6, 9, 17, 41};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        int ties = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            double values[2][41];
            for (size_t k = 0; k < counts[i]; k++) {
                values[0][k] = noisy_one();
                values[1][k] = noisy_one();
            }
            ties += ratio_of_pairs(values[0], values[1], counts[i]).verdict == VERDICT_TIE;
        }
        assert_in_range(ties, TRIALS * 0.94, TRIALS - 1);
    }
}

TEST(pairing_sees_through_drift_and_an_outlier)
{
    const double others[] = {10, 20, 30, 40, 50, 60, 70, 80, 90};
    const double values[] = {9, 18, 27, 36, 450, 54, 63, 72, 81};
    struct ratio ratio = ratio_of_pairs(values, others, COUNT_OF(values));
    assert_int_equal(ratio.verdict, VERDICT_LOWER);
    assert_true(fabs(ratio.high - 0.9) < 1e-9);
    assert_int_equal(ratio_of_pairs(values, others, 1).verdict, VERDICT_NONE);
}

TEST(a_ratio_and_its_reverse_agree)
{
    const double values[] = {1, 2, 8, 9};
    const double others[] = {1, 1, 1, 1};
    assert_true(fabs(ratio_of_pairs(values, others, COUNT_OF(values)).median - 4) < 1e-9);
    assert_true(fabs(ratio_of_pairs(others, values, COUNT_OF(values)).median - 0.25) < 1e-9);
}

TEST(an_interval_that_barely_leaves_out_1_is_a_tie)
{
    struct estimate hundred = {100, 100, 100};
    assert_int_equal(ratio_of_estimates((struct estimate){103, 100.5, 106}, hundred).verdict,
                     VERDICT_TIE);
    assert_int_equal(ratio_of_estimates((struct estimate){103, 101.5, 106}, hundred).verdict,
                     VERDICT_HIGHER);
}

TEST(a_sure_but_tiny_difference_is_a_tie)
{
    struct estimate hundred = {100, 100, 100};
    assert_int_equal(ratio_of_estimates((struct estimate){100.5, 100.5, 100.5}, hundred).verdict,
                     VERDICT_TIE);
    assert_int_equal(ratio_of_estimates((struct estimate){102, 102, 102}, hundred).verdict,
                     VERDICT_HIGHER);
    assert_int_equal(ratio_of_estimates(hundred, (struct estimate){0}).verdict, VERDICT_NONE);
}

TEST(shorter_runs_get_more_rounds)
{
    assert_int_equal(choose_rounds(0.001), MOST_CHOSEN_ROUNDS);
    assert_int_equal(choose_rounds(0.5), USUAL_ROUNDS);
    assert_int_equal(choose_rounds(60), FEWEST_FOR_ORDER_INTERVAL);
}

TEST(buckets_are_within_their_precision)
{
    for (uint64_t ticks = 0; ticks < UINT64_C(1) << HISTOGRAM_RANGE_BITS; ticks += ticks / 97 + 1) {
        double middle = histogram_bucket_middle(histogram_bucket(ticks));
        assert_true(fabs(middle - (double)ticks) <= (ticks < 64 ? 0 : (double)ticks / 64));
    }
    assert_int_equal(histogram_bucket(UINT64_MAX), HISTOGRAM_BUCKETS - 1);
}

TEST(percentiles_take_the_nearest_rank)
{
    static struct histogram fast;
    static struct histogram slow;
    for (int i = 0; i < 999; i++)
        histogram_add(&fast, 10);
    histogram_add(&slow, 100000);
    histogram_merge(&fast, &slow);
    assert_true(histogram_percentile(&fast, 99.9) == 10);
    assert_in_range(histogram_percentile(&fast, 99.95), 98000, 100000);
    assert_int_equal(fast.max, 100000);
}

TEST(size_bands_end_at_powers_of_four)
{
    assert_int_equal(size_band(0), 0);
    for (size_t band = 0; band < SIZE_BANDS - 1; band++) {
        assert_int_equal(size_band(UINT64_C(16) << 2 * band), band);
        assert_int_equal(size_band((UINT64_C(16) << 2 * band) + 1), band + 1);
    }
    assert_int_equal(size_band(UINT64_MAX), SIZE_BANDS - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(intervals_use_the_binomials_ranks),
        cmocka_unit_test(equal_allocators_tie_95_times_in_100),
        cmocka_unit_test(pairing_sees_through_drift_and_an_outlier),
        cmocka_unit_test(a_ratio_and_its_reverse_agree),
        cmocka_unit_test(an_interval_that_barely_leaves_out_1_is_a_tie),
        cmocka_unit_test(a_sure_but_tiny_difference_is_a_tie),
        cmocka_unit_test(shorter_runs_get_more_rounds),
        cmocka_unit_test(buckets_are_within_their_precision),
        cmocka_unit_test(percentiles_take_the_nearest_rank),
        cmocka_unit_test(size_bands_end_at_powers_of_four),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
