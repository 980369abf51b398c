#include "replayer/measure/rounds.h"

#include "replayer/results/statistics.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <sys/random.h>

/* For each allocator: a short run is repeated until this is used up. */
static const double short_run_budget_seconds = 0.4;
/* A run longer than this averages out its own noise, and gets the fewest rounds that will do. */
static const double long_run_seconds = 3;
/* The gauge itself spreads by about half of this. */
static const double least_unusual_ratio = 1.1;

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

double usual_gauge(const double *gauges, size_t count)
{
    double *measured = xcalloc(count, sizeof *measured);
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        if (gauges[i] > 0)
            measured[found++] = gauges[i];
    }
    double usual = median_of(measured, found);
    free(measured);
    return usual;
}

size_t most_unusual_run(const double *gauges, size_t count, double usual)
{
    size_t run = count;
    double most = least_unusual_ratio;
    for (size_t i = 0; i < count; i++) {
        double ratio = gauges[i] > 0 ? fmax(gauges[i] / usual, usual / gauges[i]) : 1;
        if (ratio > most) {
            most = ratio;
            run = i;
        }
    }
    return run;
}
