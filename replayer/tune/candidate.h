/* One set of settings for an allocator, and what has been measured of it. Figures are kept as
 * logarithms, so that a difference between two is a ratio. */
#pragma once

#include "replayer/tune/dials.h"

/* A run measures the figures of one goal: time, or the other three. */
enum {
    GOALS = 2
};

enum figure_kind {
    FIGURE_MEMORY = GOAL_MEMORY, /* the mean of the last two */
    FIGURE_TIME = GOAL_TIME,     /* over the default's in the same round */
    FIGURE_PEAK,
    FIGURE_SETTLED, /* the peak again, where the trace does not settle */
    FIGURE_KINDS,
};

struct series {
    double *values;
    size_t count, capacity;
    size_t fresh_from; /* once there are values from here on, only they count */
};

struct candidate {
    size_t row; /* of the bench */
    struct positions positions;
    struct candidate *standard; /* its allocator's default, which may be itself */
    struct series series[FIGURE_KINDS];
    struct series seconds, cpu_seconds; /* of each timed run; not logarithms */
    char *failure;                      /* NULL, or how it crashed, hung or was refused */

    size_t wanted_runs;
    size_t place;        /* in its allocator's queue */
    size_t queue_length; /* in a default: of that queue */
};

void series_add(struct series *series, double value);

/* The median; 0 without values. */
double series_level(const struct series *series);

/* The standard error of the difference between two levels. `usual_noise` is the standard deviation
 * that is supposed until the values tell it. */
double series_error(const struct series *a, const struct series *b, double usual_noise);

void candidate_free(struct candidate *candidate);
