#include "replayer/measure/rounds.h"
#include "replayer/results/statistics.h"
#include "replayer/results/student.h"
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
static double noisy(double spread)
{
    return exp(spread * sqrt(-2 * log(1 - erand48(seed))) * cos(2 * M_PI * erand48(seed)));
}

static bool differs(struct ratio ratio)
{
    return ratio.verdict == VERDICT_LOWER || ratio.verdict == VERDICT_HIGHER;
}

static struct ratio simulate_time(double factor, double spread, size_t rounds)
{
    double values[2][MOST_ROUNDS_TO_DECIDE];
    for (size_t i = 0; i < rounds; i++) {
        values[0][i] = factor * noisy(spread);
        values[1][i] = noisy(spread);
    }
    return ratio_of_pairs(values[0], values[1], rounds);
}

static struct memory_amount amount_from(double *repeats, size_t count)
{
    return (struct memory_amount){
        .bytes = (uint64_t)median_of(repeats, count), .repeats = repeats, .repeats_count = count};
}

static struct ratio simulate_memory(double factor, double spread, size_t repeats)
{
    double values[2][MOST_ROUNDS_TO_DECIDE];
    for (size_t i = 0; i < repeats; i++) {
        values[0][i] = 1e8 * factor * noisy(spread);
        values[1][i] = 1e8 * noisy(spread);
    }
    struct memory_amount amount = amount_from(values[0], repeats);
    struct memory_amount other = amount_from(values[1], repeats);
    return ratio_of_amounts(&amount, &other);
}

TEST(students_quantiles_are_the_tables)
{
    static const struct {
        double probability;
        size_t freedom;
        double t;
    } table[] = {{0.05, 1, 12.706}, {0.05, 2, 4.303},  {0.05, 3, 3.182},  {0.05, 4, 2.776},
                 {0.01, 5, 4.032},  {0.01, 16, 2.921}, {0.001, 7, 5.408}, {0.05, 100, 1.984}};
    for (size_t i = 0; i < COUNT_OF(table); i++)
        assert_true(fabs(student_t(table[i].probability, table[i].freedom) - table[i].t) < 1e-3);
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

/* The worst case: the four figures are independent, and their noise dwarfs the margins. */
TEST(equals_differ_in_any_figure_at_most_once_in_20)
{
    static const size_t rounds[] = {2, 3, 5, 6, 9, 12, 41};
    for (size_t i = 0; i < COUNT_OF(rounds); i++) {
        size_t repeats = 3 + i;
        int wrong = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            bool any = differs(simulate_time(1, 0.2, rounds[i]));
            for (int figure = 0; figure < MEMORY_FIGURES; figure++)
                any |= differs(simulate_memory(1, 0.2, repeats));
            wrong += any;
        }
        print_message("%zu rounds, %zu repeats: %d in %d\n", rounds[i], repeats, wrong, TRIALS);
        assert_in_range(wrong, TRIALS / 100, TRIALS / 20);
    }
}

static int wrong_with_two_sizes(double factor, size_t repeats)
{
    int wrong = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        double values[2][9];
        for (size_t i = 0; i < 2 * repeats; i++)
            values[i % 2][i / 2] = 1e8 * noisy(0.001) * (erand48(seed) < 0.5 ? factor : 1);
        struct memory_amount amount = amount_from(values[0], repeats);
        struct memory_amount other = amount_from(values[1], repeats);
        wrong += differs(ratio_of_amounts(&amount, &other));
    }
    return wrong;
}

TEST(a_heap_that_lands_on_either_of_two_sizes_is_not_told_from_itself)
{
    for (size_t repeats = 3; repeats <= 9; repeats++) {
        assert_in_range(wrong_with_two_sizes(1.05, repeats), 0, TRIALS / 100);
        assert_in_range(wrong_with_two_sizes(1.5, repeats), 0, TRIALS / (repeats < 5 ? 25 : 100));
    }
}

TEST(a_few_repeats_find_a_real_difference_in_memory)
{
    /* What each number of repeats finds 9 times in 10, where runs spread by 3%. */
    static const double factors[] = {1.28, 1.18, 1.14, 1.12, 1.11, 1.10, 1.09};
    for (size_t i = 0; i < COUNT_OF(factors); i++) {
        int found = 0;
        for (int trial = 0; trial < TRIALS / 10; trial++)
            found += simulate_memory(factors[i], 0.03, 3 + i).verdict == VERDICT_HIGHER;
        print_message("%zu repeats: %d in %d\n", 3 + i, found, TRIALS / 10);
        assert_true(found >= 0.9 * (double)TRIALS / 10);
    }
}

TEST(disjoint_ranges_of_three_prove_nothing)
{
    struct memory_amount amount = amount_from((double[]){110e6, 115e6, 121e6}, 3);
    struct memory_amount other = amount_from((double[]){95e6, 100e6, 106e6}, 3);
    struct ratio ratio = ratio_of_amounts(&amount, &other);
    assert_int_equal(ratio.verdict, VERDICT_UNDECIDED);
    assert_in_range(ratio.rounds_to_decide, 4, 7);
    struct ratio reverse = ratio_of_amounts(&other, &amount);
    assert_true(fabs(reverse.low * ratio.high - 1) < 1e-9);
    assert_int_equal(reverse.rounds_to_decide, ratio.rounds_to_decide);
}

TEST(exact_memory_is_judged_by_its_margin_and_its_resolution)
{
    static const struct {
        double bytes, other;
        enum verdict verdict;
    } cases[] = {{101.9e6, 100e6, VERDICT_TIE},
                 {102.1e6, 100e6, VERDICT_HIGHER},
                 {52000, 40000, VERDICT_TIE},
                 {40000, 60000, VERDICT_LOWER}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct memory_amount amount = amount_from((double[]){cases[i].bytes}, 1);
        struct memory_amount other = amount_from((double[]){cases[i].other}, 1);
        other.resolution_bytes = 16384;
        assert_int_equal(ratio_of_amounts(&amount, &other).verdict, cases[i].verdict);
    }
}

TEST(memory_of_unknown_noise_borrows_the_others_or_gets_no_verdict)
{
    struct memory_amount once = {.bytes = 200000000};
    struct memory_amount repeated = amount_from((double[]){99e6, 100e6, 101e6}, 3);
    assert_int_equal(ratio_of_amounts(&once, &repeated).verdict, VERDICT_HIGHER);
    repeated.repeats_count = 0;
    assert_int_equal(ratio_of_amounts(&once, &repeated).verdict, VERDICT_NONE);
}

TEST(the_estimated_rounds_decide_about_half_the_time)
{
    struct ratio (*const simulations[])(double, double, size_t) = {simulate_time, simulate_memory};
    for (size_t i = 0; i < COUNT_OF(simulations); i++) {
        int undecided = 0;
        int decided_later = 0;
        while (undecided < 200) {
            struct ratio ratio = simulations[i](1.05, 0.05, 9);
            if (ratio.verdict != VERDICT_UNDECIDED)
                continue;
            assert_true(ratio.rounds_to_decide > 9);
            undecided++;
            decided_later += simulations[i](ratio.median, 0.05, ratio.rounds_to_decide).verdict !=
                             VERDICT_UNDECIDED;
        }
        print_message("decided later: %d in 200\n", decided_later);
        assert_in_range(decided_later, 70, 170);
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

TEST(only_a_narrow_interval_is_a_tie)
{
    static const struct {
        struct estimate ratio;
        enum verdict verdict;
    } cases[] = {
        {{1, 0.975, 1.025}, VERDICT_TIE},         {{1.02, 1.02, 1.02}, VERDICT_TIE},
        {{1, 0.96, 1.02}, VERDICT_UNDECIDED},     {{0.42, 0.19, 2.06}, VERDICT_UNDECIDED},
        {{1.03, 1.005, 1.06}, VERDICT_UNDECIDED}, {{1.03, 1.015, 1.06}, VERDICT_HIGHER},
        {{0.42, 0.19, 0.98}, VERDICT_LOWER},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct ratio ratio = judge_ratio(QUANTITY_TIME, cases[i].ratio, 9);
        assert_int_equal(ratio.verdict, cases[i].verdict);
        assert_int_equal(ratio.rounds_to_decide > 9, ratio.verdict == VERDICT_UNDECIDED);
    }
}

TEST(no_number_of_rounds_is_advised_whose_interval_is_still_the_range)
{
    struct estimate nearly_decided = {1.5, 1.005, 2};
    assert_int_equal(judge_ratio(QUANTITY_TIME, nearly_decided, 3).rounds_to_decide, 4);
    assert_int_equal(judge_ratio(QUANTITY_TIME, nearly_decided, 6).rounds_to_decide, 9);
    assert_int_equal(judge_ratio(QUANTITY_TIME, nearly_decided, 9).rounds_to_decide, 12);
}

TEST(unpaired_times_need_an_interval_each)
{
    struct estimate hundred = {100, 100, 100};
    struct estimate twice = {200, 190, 210};
    assert_int_equal(ratio_of_estimates(twice, hundred, 9).verdict, VERDICT_HIGHER);
    assert_int_equal(ratio_of_estimates(twice, hundred, 1).verdict, VERDICT_NONE);
    assert_int_equal(ratio_of_estimates(hundred, (struct estimate){0}, 9).verdict, VERDICT_NONE);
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
        cmocka_unit_test(students_quantiles_are_the_tables),
        cmocka_unit_test(intervals_use_the_binomials_ranks),
        cmocka_unit_test(equals_differ_in_any_figure_at_most_once_in_20),
        cmocka_unit_test(a_heap_that_lands_on_either_of_two_sizes_is_not_told_from_itself),
        cmocka_unit_test(a_few_repeats_find_a_real_difference_in_memory),
        cmocka_unit_test(disjoint_ranges_of_three_prove_nothing),
        cmocka_unit_test(exact_memory_is_judged_by_its_margin_and_its_resolution),
        cmocka_unit_test(memory_of_unknown_noise_borrows_the_others_or_gets_no_verdict),
        cmocka_unit_test(the_estimated_rounds_decide_about_half_the_time),
        cmocka_unit_test(pairing_sees_through_drift_and_an_outlier),
        cmocka_unit_test(a_ratio_and_its_reverse_agree),
        cmocka_unit_test(only_a_narrow_interval_is_a_tie),
        cmocka_unit_test(no_number_of_rounds_is_advised_whose_interval_is_still_the_range),
        cmocka_unit_test(unpaired_times_need_an_interval_each),
        cmocka_unit_test(shorter_runs_get_more_rounds),
        cmocka_unit_test(buckets_are_within_their_precision),
        cmocka_unit_test(percentiles_take_the_nearest_rank),
        cmocka_unit_test(size_bands_end_at_powers_of_four),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
