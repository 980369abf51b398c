/* Curves of every allocator, in up to three panels side by side that share their axes.
 *
 * More than five curves in a panel cannot be followed. So with more allocators the panels are
 * repeated in rows, each with a few of them and the first one, the baseline, for reference. */
#pragma once

#include "plots/chart/canvas.h"

enum {
    MOST_PANELS = 3
};

struct point {
    double x, y;
    double low, high; /* an interval around y; none if high is 0 */
};

struct curve {
    struct point *points; /* by rising x */
    size_t count, capacity;
};

struct series {
    const char *name;
    struct look look;
    struct curve curves[MOST_PANELS];
};

enum {
    MOST_MARKS = 2
};

/* An upright line across every panel. */
struct mark_line {
    double x;
    const char *name; /* NULL for none */
};

struct line_chart {
    struct chart_heading heading;
    struct axis x; /* its range and ticks are the caller's to set */
    struct axis y;
    const char *panel_titles[MOST_PANELS]; /* all NULL for a single panel */
    struct series *series;
    size_t count, capacity;
    struct curve backdrop; /* a shaded area behind every panel's curves; may be empty */
    const char *backdrop_name;
    struct mark_line marks[MOST_MARKS];
};

/* The series stays valid until the next is added. */
struct series *line_chart_add(struct line_chart *chart, const char *name, struct look look);
void curve_add(struct curve *curve, struct point point);

/* Frees the series and the backdrop. Returns NULL, and writes nothing, if there are no points. */
struct picture *line_chart_write(struct line_chart *chart, struct gallery *gallery);
