/* The rules for quiet stretches, the settled point and the replay's clock; the error of the
 * kernel's high-water mark; and which timed runs are repeated. */
#include "replayer/measure/meter.h"
#include "replayer/measure/rounds.h"
#include "replayer/plan/quiet.h"
#include "tests/support/unit.h"

enum {
    BIN_MS = 10,
    MOST_BINS = 60000,
    MIB = 1 << 20,
};

#define MS UINT64_C(1000000)

static struct activity bins[MOST_BINS];
static size_t count;
static struct activity level;
static struct replay_clock clock_;

static void begin(void)
{
    count = 0;
    level = (struct activity){.live_bytes = 100 * MIB, .started_weight = 200 * MIB};
}

static void pass(size_t ms, uint64_t calls_per_bin)
{
    for (size_t i = 0; i < ms / BIN_MS; i++) {
        level.calls += calls_per_bin;
        bins[count++] = level;
    }
}

static uint64_t settled_ms(uint64_t most_real_ms)
{
    uint64_t duration = count * BIN_MS * MS - 1;
    double rate = (double)level.calls / (double)duration;
    return (find_quiet(bins, 0, count, BIN_MS * MS, duration, rate, most_real_ms * MS, &clock_) +
            1) /
           MS;
}

TEST(quiet_is_a_second_under_a_hundredth_of_the_mean_rate)
{
    const struct {
        size_t ms;
        uint64_t calls, settled;
    } cases[] = {{900, 0, 0}, {1000, 0, 2000}, {1000, 60, 2000}, {1000, 70, 0}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        begin();
        pass(1000, 10000);
        pass(cases[i].ms, cases[i].calls);
        pass(1000, 10000);
        assert_int_equal(settled_ms(15000), cases[i].settled);
    }
}

TEST(a_shutdown_of_few_calls_comes_after_the_settled_point)
{
    for (int frees = 0; frees < 2; frees++) {
        begin();
        pass(1000, 10000);
        pass(3000, 0);
        for (int worker = 0; worker < 10; worker++) {
            level.live_bytes -= frees ? 5 * MIB : 0;
            level.ended_weight += frees ? 0 : 10 * MIB;
            pass(200, 1);
        }
        assert_int_equal(settled_ms(15000), 4000);
        assert_int_equal(clock_.rests[0].from, 1000 * MS);
    }
}

TEST(memory_that_never_holds_still_settles_at_the_end_of_the_stretch)
{
    begin();
    pass(1000, 10000);
    for (int i = 0; i < 10; i++) {
        level.live_bytes -= 5 * MIB;
        pass(200, 1);
    }
    assert_int_equal(settled_ms(15000), 3000);
}

TEST(real_time_is_capped_however_many_stretches_there_are)
{
    begin();
    for (size_t i = 0; i < 100; i++) {
        pass(100, 10000);
        pass(i == 7 ? 60000 : 2000, 0);
    }
    uint64_t settled = settled_ms(1000) * MS;
    assert_int_equal(settled, count * BIN_MS * MS);
    assert_int_equal(clock_.rest_count, MOST_RESTS);
    assert_in_range(replay_clock_read(&clock_, settled), 1999 * MS, 2000 * MS);
    assert_in_range(replay_clock_read(&clock_, settled - 1000 * MS), 1499 * MS, 1501 * MS);
    assert_int_equal(clock_.rests[0].from, (7 * 2100 + 100) * MS); /* the longest is kept */
    for (uint64_t time = MS, before = 0; time < settled; time += 7 * MS) {
        assert_true(replay_clock_read(&clock_, time) >= before);
        before = replay_clock_read(&clock_, time);
    }
}

TEST(the_end_of_the_load_takes_its_own_time)
{
    const struct {
        uint64_t most_ms, earliest_ms, lead_in_ms;
    } cases[] = {{15000, 0, 2000}, {500, 0, 500}, {0, 0, 0}, {15000, 4700, 300}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        begin();
        pass(5000, 10000);
        pass(2000, 0);
        settled_ms(cases[i].most_ms);
        replay_clock_add_lead_in(&clock_, cases[i].earliest_ms * MS, cases[i].most_ms * MS);
        assert_int_equal(replay_clock_read(&clock_, (5000 - cases[i].lead_in_ms) * MS), 0);
        assert_int_equal(replay_clock_read(&clock_, 5000 * MS), cases[i].lead_in_ms * MS);
    }
}

TEST(the_high_water_mark_lags_more_with_more_cpus)
{
    assert_int_equal(high_water_error(2, 4096), 256 * 1024);
    assert_int_equal(high_water_error(64, 4096), 32 * MIB);
    assert_int_equal(high_water_error(4, 65536), 8 * MIB);
}

TEST(the_run_furthest_from_the_usual_gauge_is_repeated_first)
{
    double gauges[] = {0, 0, 0, 0, 100, 104, 70, 96, 125, 100, 109};
    const size_t runs = sizeof gauges / sizeof *gauges;
    double usual = usual_gauge(gauges, runs);
    assert_int_equal(most_unusual_run(gauges, runs, usual), 6);
    gauges[6] = 100;
    assert_int_equal(most_unusual_run(gauges, runs, usual), 8);
    gauges[8] = 100;
    assert_int_equal(most_unusual_run(gauges, runs, usual), runs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quiet_is_a_second_under_a_hundredth_of_the_mean_rate),
        cmocka_unit_test(a_shutdown_of_few_calls_comes_after_the_settled_point),
        cmocka_unit_test(memory_that_never_holds_still_settles_at_the_end_of_the_stretch),
        cmocka_unit_test(real_time_is_capped_however_many_stretches_there_are),
        cmocka_unit_test(the_end_of_the_load_takes_its_own_time),
        cmocka_unit_test(the_high_water_mark_lags_more_with_more_cpus),
        cmocka_unit_test(the_run_furthest_from_the_usual_gauge_is_repeated_first),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
