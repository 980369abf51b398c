/* How timings are repeated: in rounds, in each of which every allocator runs once, in random order.
 * The machine's drift then hits all alike, and cancels in each round's ratios. */
#pragma once

#include <stddef.h>

enum {
    /* The fewest whose interval leaves out the slowest round and the fastest. */
    USUAL_ROUNDS = 9,
    MOST_CHOSEN_ROUNDS = 41,
    RUNS_PER_REPEAT = 3, /* bounds the time that repeating takes */
};

/* From the length of the first round's runs alone: stopping when the figures look good would bias
 * them. */
size_t choose_rounds(double seconds_per_run);

/* 0 to count - 1, in a new random order each time. */
void random_order(size_t *order, size_t count);

/* A run is repeated if the processor's gauge was unusual during it. The run's own time has no part
 * in that choice, so it favours no allocator. A gauge of 0 stands for no run. */
double usual_gauge(const double *gauges, size_t count);

/* Returns `count` if none is unusual. */
size_t most_unusual_run(const double *gauges, size_t count, double usual);
