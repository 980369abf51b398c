/* Horizontal bars, each with its name on the left and its figures on the right. Nothing is written
 * among the bars, so nothing can overlap, however many there are. */
#pragma once

#include "plots/chart/canvas.h"

enum {
    MOST_BAR_PARTS = 9
};

struct bar {
    const char *name;
    struct look look;             /* without a marker, none is drawn by the name */
    bool is_missing;              /* only the note is shown */
    double value;                 /* the bar's end */
    double low, high;             /* an interval around it; none if high is 0 */
    double parts[MOST_BAR_PARTS]; /* of a stacked bar, adding up to `value` */
    const double *dots;           /* single values behind `value` */
    size_t dot_count;
    char note[128];
};

enum bar_order {
    BARS_AS_GIVEN,
    BARS_RISING,
    BARS_FALLING,
};

struct bar_chart {
    struct chart_heading heading;
    struct axis axis; /* on a log axis the bars are ratios, and start from 1 */
    struct bar *bars; /* at least one */
    size_t count;
    enum bar_order order;                   /* missing bars come last */
    const char *part_names[MOST_BAR_PARTS]; /* NULL unless the bars are stacked */
    const uint32_t *part_colours;           /* NULL for the usual ones */
    double widest_name;                     /* WIDEST_NAME if 0 */
};

/* Frees `bars`. */
struct picture *bar_chart_write(struct bar_chart *chart, struct gallery *gallery);
