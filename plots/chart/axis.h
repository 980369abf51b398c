/* An axis: its range, its ticks and where a value falls on it. The charts choose these themselves,
 * and do not leave them to gnuplot, as they must know where things land to keep labels apart.
 *
 * Invariant: once fitted, low < high, both are finite, and on a log axis both are positive. */
#pragma once

#include "support/units.h"

#include <stdbool.h>
#include <stddef.h>

enum {
    MOST_TICKS = 16
};

struct tick {
    double value;
    struct formatted label;
};

struct axis {
    char title[128]; /* with the unit */
    bool is_log;
    struct formatted (*format)(double value); /* of ticks; NULL for plain numbers */
    bool has_values;
    double low, high;
    double lowest_bound, highest_bound; /* of its intervals, in the range or not; 0 for none */
    struct tick ticks[MOST_TICKS];
    size_t tick_count;
};

/* Widens the range. A log axis ignores what it cannot show. */
void axis_include(struct axis *axis, double value);

/* The same for a value and its interval, which is none if `high` is 0. A few rounds can give a very
 * wide one, and it must not squeeze the values together, so it may be cut off. */
void axis_include_estimate(struct axis *axis, double value, double low, double high);

/* Once fitted. */
bool axis_cuts_an_interval(const struct axis *axis);

/* Adds margins and about `wanted_ticks` round ticks. A linear axis takes in zero. */
void axis_fit(struct axis *axis, int wanted_ticks);

/* For an axis whose range and ticks the caller sets. Ticks past MOST_TICKS are dropped. */
void axis_add_tick(struct axis *axis, double value, struct formatted label);

/* From 0 at `low` to 1 at `high`; values outside are at the ends. */
double axis_position(const struct axis *axis, double value);

/* The nearest value within the range. */
double axis_clamp(const struct axis *axis, double value);
