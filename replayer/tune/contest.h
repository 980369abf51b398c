/* One allocator's candidates, and how they rank.
 *
 * A candidate's merit is its level in the goal plus the least gain for each of its settings. The
 * lowest is best, so a setting that gains less than that never gets in, or drops out again. */
#pragma once

#include "replayer/tune/bench.h"

enum {
    MOST_CANDIDATES = 1000 /* of one allocator */
};

struct contest {
    struct bench *bench;
    const struct allocator *allocator;
    const struct dials *dials;
    enum tuning_goal goal;
    struct candidate *standard, *best;
    struct candidate *candidates[MOST_CANDIDATES]; /* the default first */
    size_t count;

    double least_gain, bound; /* as logarithms */
    const char *obstacle;     /* NULL, or why there is no search */
    bool has_converged;       /* no single change to `best` is left to try */
    /* By dial and position: it did not help when last tried. */
    bool is_poor[MOST_DIALS][MOST_DIAL_VALUES + 1];
};

/* The other goal, which is the one with the bound. */
static inline enum tuning_goal cost_of_goal(enum tuning_goal goal)
{
    return goal == GOAL_MEMORY ? GOAL_TIME : GOAL_MEMORY;
}

/* Puts the default on the bench. */
void contest_begin(struct contest *contest, struct bench *bench, const struct allocator *allocator,
                   const struct dials *dials, enum tuning_goal goal);

/* Once the default has been measured. `cpu_seconds` is the program's, or 0. */
void contest_set_limits(struct contest *contest, double bound_percent, double cpu_seconds);

/* NULL if there is none. */
struct candidate *contest_find(const struct contest *contest, const struct positions *positions);

/* Adds it if it is new; NULL if the contest is full. */
struct candidate *contest_enter(struct contest *contest, const struct positions *positions);

size_t runs_of(const struct candidate *candidate, enum tuning_goal kind);
double merit_of(const struct contest *contest, const struct candidate *candidate);

/* Of the difference between the two in the goal. */
double error_between(const struct contest *contest, const struct candidate *a,
                     const struct candidate *b);

bool is_over_bound(const struct contest *contest, const struct candidate *candidate);

/* More runs could still put it on the other side of the bound. */
bool is_cost_in_doubt(const struct contest *contest, const struct candidate *candidate);

/* It has been measured in the goal, has not failed, and is not known to be over the bound. */
bool is_in_running(const struct contest *contest, const struct candidate *candidate);

/* Up to `most` of those in the running whose merit is below `rival`'s, the best first. */
size_t contest_leaders(const struct contest *contest, const struct candidate *rival,
                       struct candidate **leaders, size_t most);
