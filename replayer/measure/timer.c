#include "replayer/measure/timer.h"

#include "replayer/results/statistics.h"
#include "support/memory.h"
#include "support/process.h"

#include <math.h>

enum {
    COST_BATCHES = 31,
    READINGS_PER_BATCH = 1000,
    STEP_TRIALS = 20000,
    STEP_RANGE_TICKS = 1024,
    STEP_LONGEST_DELAY = 1000, /* turns of an empty loop */
};

static const double rate_seconds = 0.01;

struct reading {
    uint64_t ticks;
    double seconds;
};

/* The tightest of a few tries, in case one is interrupted. */
static struct reading read_both_clocks(void)
{
    struct reading best = {0};
    uint64_t tightest = UINT64_MAX;
    for (int i = 0; i < 8; i++) {
        uint64_t before = timer_read();
        double seconds = monotonic_seconds();
        uint64_t span = timer_read() - before;
        if (span < tightest) {
            tightest = span;
            best = (struct reading){before + span / 2, seconds};
        }
    }
    return best;
}

/* A mean over a batch sees through a step that is coarser than the cost. */
static double measure_cost_ticks(void)
{
    double means[COST_BATCHES];
    for (size_t batch = 0; batch < COUNT_OF(means); batch++) {
        uint64_t first = timer_read();
        uint64_t last = first;
        for (int i = 0; i < READINGS_PER_BATCH; i++)
            last = timer_read();
        means[batch] = (double)(last - first) / (double)READINGS_PER_BATCH;
    }
    return median_of(means, COUNT_OF(means));
}

/* Times delays of every length. A counter that advances in steps gives only clusters of values,
 * a step apart and at most two wide; one that counts every tick leaves no such gaps. */
static double measure_step_ticks(void)
{
    bool seen[STEP_RANGE_TICKS] = {0};
    for (int trial = 0; trial < STEP_TRIALS; trial++) {
        uint64_t start = timer_read();
        for (int turn = 0; turn < trial % STEP_LONGEST_DELAY; turn++)
            __asm__ volatile("");
        uint64_t ticks = timer_read() - start;
        if (ticks < COUNT_OF(seen))
            seen[ticks] = true;
    }
    double distances[STEP_RANGE_TICKS];
    size_t count = 0;
    size_t last = 0;
    bool found = false;
    for (size_t ticks = 0; ticks < COUNT_OF(seen); ticks++) {
        bool ends_pair = found && ticks == last + 1 && (last == 0 || !seen[last - 1]);
        if (!seen[ticks] || ends_pair)
            continue;
        if (found)
            distances[count++] = (double)(ticks - last);
        last = ticks;
        found = true;
    }
    return fmax(1, median_of(distances, count));
}

struct timer_facts timer_calibrate(void)
{
    struct reading start = read_both_clocks();
    double cost = measure_cost_ticks();
    double step = measure_step_ticks();
    struct reading end;
    do
        end = read_both_clocks();
    while (end.seconds - start.seconds < rate_seconds);
    double ns_per_tick = (end.seconds - start.seconds) * 1e9 / (double)(end.ticks - start.ticks);
    /* Latencies are whole steps, so digits that the step does not have would show in all of them.
     */
    double step_ns = fmax(0.1, round(step * ns_per_tick * 10) / 10);
    return (struct timer_facts){ns_per_tick, cost * ns_per_tick, step_ns};
}
