#include "plots/chart/axis.h"

#include "plots/numbers.h"

#include <math.h>

/* No measurement lies outside these; they keep the arithmetic finite for any input. */
static const double least_magnitude = 1e-6, most_magnitude = 1e18;

/* Margins, as shares of the range. */
static const double linear_margin = 0.03, log_margin = 0.07;

/* A log axis spans at least this factor, so that it does not magnify a trifle. */
static const double least_log_span = 1.5;

/* An interval widens the range by at most this factor either side of its value. */
static const double most_interval_reach = 2;

void axis_include(struct axis *axis, double value)
{
    if (isnan(value) || (axis->is_log && value <= 0))
        return;
    value = fmax(fmin(value, most_magnitude), axis->is_log ? least_magnitude : -most_magnitude);
    axis->low = axis->has_values ? fmin(axis->low, value) : value;
    axis->high = axis->has_values ? fmax(axis->high, value) : value;
    axis->has_values = true;
}

void axis_include_estimate(struct axis *axis, double value, double low, double high)
{
    axis_include(axis, value);
    if (!(high > 0))
        return;
    axis_include(axis, fmax(low, value / most_interval_reach));
    axis_include(axis, fmin(high, value * most_interval_reach));
    axis->lowest_bound = axis->highest_bound > 0 ? fmin(axis->lowest_bound, low) : low;
    axis->highest_bound = fmax(axis->highest_bound, high);
}

bool axis_cuts_an_interval(const struct axis *axis)
{
    return axis->highest_bound > 0 &&
           (axis->lowest_bound < axis->low || axis->highest_bound > axis->high);
}

void axis_add_tick(struct axis *axis, double value, struct formatted label)
{
    if (axis->tick_count < MOST_TICKS)
        axis->ticks[axis->tick_count++] = (struct tick){value, label};
}

static void offer_tick(struct axis *axis, double value)
{
    if (value >= axis->low && value <= axis->high)
        axis_add_tick(axis, value, (axis->format ? axis->format : format_round_number)(value));
}

/* The least of 1, 2 and 5 times a power of ten that is at least `step`. */
static double round_step(double step)
{
    double power = pow(10, floor(log10(step)));
    double digit = step / power;
    return power * (digit <= 1 ? 1 : digit <= 2 ? 2 : digit <= 5 ? 5 : 10);
}

static void add_even_ticks(struct axis *axis, int wanted)
{
    double step = round_step((axis->high - axis->low) / (wanted + 1));
    long last = lround(axis->high / step);
    for (long i = lround(axis->low / step); i <= last; i++)
        offer_tick(axis, (double)i * step);
}

static void add_log_ticks(struct axis *axis, int wanted)
{
    enum {
        MOST_DIGITS = 6
    };
    static const double fine[MOST_DIGITS] = {1, 1.5, 2, 3, 5, 7};
    static const double medium[MOST_DIGITS] = {1, 2, 5};
    static const double coarse[MOST_DIGITS] = {1, 3};
    static const double powers_only[MOST_DIGITS] = {1};
    double per_decade = (wanted + 1) / log10(axis->high / axis->low);
    const double *digits = per_decade >= 6   ? fine
                           : per_decade >= 3 ? medium
                           : per_decade >= 2 ? coarse
                                             : powers_only;
    int stride = (int)ceil(1 / per_decade);
    int last = (int)ceil(log10(axis->high));
    for (int power = (int)floor(log10(axis->low)); power <= last; power++) {
        for (size_t i = 0; i < MOST_DIGITS && power % stride == 0; i++)
            offer_tick(axis, digits[i] * pow(10, power)); /* an unused digit, 0, is out of range */
    }
}

static void fit_log(struct axis *axis, int wanted_ticks)
{
    if (!axis->has_values)
        axis_include(axis, 1);
    double span = axis->high / axis->low;
    double margin = fmax(pow(span, log_margin), sqrt(least_log_span / span));
    axis->low /= margin;
    axis->high *= margin;
    if (axis->high / axis->low < 3.5)
        add_even_ticks(axis, wanted_ticks);
    else
        add_log_ticks(axis, wanted_ticks);
}

void axis_fit(struct axis *axis, int wanted_ticks)
{
    if (axis->is_log) {
        fit_log(axis, wanted_ticks);
        return;
    }
    axis_include(axis, 0);
    if (axis->high - axis->low < least_magnitude)
        axis->high = 1;
    double margin = (axis->high - axis->low) * linear_margin;
    axis->high += margin;
    axis->low -= axis->low < 0 ? margin : 0;
    add_even_ticks(axis, wanted_ticks);
}

double axis_clamp(const struct axis *axis, double value)
{
    return fmin(fmax(value, axis->low), axis->high);
}

double axis_position(const struct axis *axis, double value)
{
    value = axis_clamp(axis, value);
    if (axis->is_log)
        return log(value / axis->low) / log(axis->high / axis->low);
    return (value - axis->low) / (axis->high - axis->low);
}
