/* One named point per allocator on two log axes, with cross hairs through the baseline's. */
#pragma once

#include "plots/chart/canvas.h"

struct spot {
    const char *name;
    struct look look;
    bool is_baseline;
    double x, y;
    double y_low, y_high;
    char remark[96]; /* under the name, where there are few spots */
};

struct scatter_chart {
    struct chart_heading heading;
    struct axis x, y;
    struct spot *spots;
    size_t count;
};

/* Frees `spots`. Returns NULL, and writes nothing, if there are none. */
struct picture *scatter_chart_write(struct scatter_chart *chart, struct gallery *gallery);
