/* Named points on two log axes, with cross hairs through the baseline's. */
#pragma once

#include "plots/chart/canvas.h"

struct spot {
    const char *name; /* NULL for one of the crowd */
    struct look look;
    bool is_baseline;
    bool is_joined; /* by a line through all such spots, in their order */
    double x, y;
    double y_low, y_high;
    char remark[96]; /* under the name, where there are few spots */
};

struct scatter_chart {
    struct chart_heading heading;
    struct axis x, y;
    struct spot *spots;
    size_t count;
    double x_bound, y_bound; /* a dashed line, if it is in view; 0 for none */
};

/* Frees `spots`. Returns NULL, and writes nothing, if there are none. */
struct picture *scatter_chart_write(struct scatter_chart *chart, struct gallery *gallery);
