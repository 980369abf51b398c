#include "replayer/live/samples.h"
#include "support/memory.h"
#include "tests/support/unit.h"

/* From its start on, a phase holds so many bytes and takes so much of a CPU. */
struct phase {
    double start;
    uint64_t bytes, ended_bytes;
    double load;
};

/* The last phase only marks the end of the samples. */
static uint64_t settled(const struct phase *phases, size_t count, double end, double tail)
{
    const double step = 0.05;
    struct live_sample samples[1000];
    size_t taken = 0;
    double cpu = 0;
    for (const struct phase *phase = phases; phase + 1 < phases + count; phase++) {
        for (; (double)taken * step < phase[1].start; taken++) {
            cpu += phase->load * step;
            samples[taken] = (struct live_sample){(double)taken * step, phase->bytes, 0, cpu,
                                                  phase->ended_bytes};
        }
    }
    return find_settled(samples, taken, end, tail)->bytes;
}

TEST(it_comes_after_purging_and_before_workers_exit)
{
    const struct phase run[] = {
        {0, 900, 0, 1}, {2, 500, 0, 0}, {5, 400, 0, 0}, {6, 100, 300, 0}, {6.4, 0, 0, 0}};
    assert_int_equal(settled(run, COUNT_OF(run), 6.5, 0.1), 400);
    assert_int_equal(settled(run, COUNT_OF(run), 6.5, 0.6), 400);
}

TEST(it_comes_before_a_busy_tail_of_another_pace)
{
    const struct phase run[] = {
        {0, 900, 0, 1}, {2, 500, 0, 0}, {3.5, 400, 0, 0}, {4, 300, 0, 1}, {10, 0, 0, 0}};
    for (int tail = 4; tail <= 16; tail += 4)
        assert_int_equal(settled(run, COUNT_OF(run), 10, tail), 400);
}

TEST(a_slow_shutdown_leaves_the_last_samples)
{
    const struct phase run[] = {{0, 900, 0, 1}, {2, 500, 0, 0}, {4, 0, 0, 0}};
    assert_int_equal(settled(run, COUNT_OF(run), 14, 0), 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_comes_after_purging_and_before_workers_exit),
        cmocka_unit_test(it_comes_before_a_busy_tail_of_another_pace),
        cmocka_unit_test(a_slow_shutdown_leaves_the_last_samples),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
