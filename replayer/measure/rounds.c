#include "replayer/measure/rounds.h"

#include "replayer/results/statistics.h"

#include <math.h>
#include <stdlib.h>
#include <sys/random.h>

/* For each allocator: a short run is repeated until this is used up. */
static const double short_run_budget_seconds = 0.4;
/* A run longer than this averages out its own noise, and gets the fewest rounds that will do. */
static const double long_run_seconds = 3;

size_t choose_rounds(double seconds_per_run)
{
    if (seconds_per_run > long_run_seconds)
        return FEWEST_FOR_ORDER_INTERVAL;
    return (size_t)fmax(USUAL_ROUNDS,
                        fmin(MOST_CHOSEN_ROUNDS, short_run_budget_seconds / seconds_per_run));
}

void random_order(size_t *order, size_t count)
{
    static unsigned short state[3];
    if (!state[0] && getrandom(state, sizeof state, GRND_NONBLOCK) < 0)
        state[0] = 1;
    for (size_t i = 0; i < count; i++) {
        size_t place = (size_t)nrand48(state) % (i + 1);
        order[i] = place == i ? i : order[place];
        order[place] = i;
    }
}
