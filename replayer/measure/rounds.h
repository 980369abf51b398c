/* How timings are repeated: in rounds, in each of which every allocator runs once, in random order.
 * The machine's drift then hits all alike, and cancels in each round's ratios. */
#pragma once

#include <stddef.h>

enum {
    /* The fewest whose interval leaves out the slowest round and the fastest. */
    USUAL_ROUNDS = 9,
    MOST_CHOSEN_ROUNDS = 41,
};

/* From the length of the first round's runs alone: stopping when the figures look good would bias
 * them. */
size_t choose_rounds(double seconds_per_run);

/* 0 to count - 1, in a new random order each time. */
void random_order(size_t *order, size_t count);
