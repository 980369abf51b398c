/* Counts of allocations by size and by position in the trace, in one shade per power of ten. */
#pragma once

#include "plots/chart/canvas.h"
#include "replayer/results/results.h"

/* Returns NULL, and writes nothing, if the trace has no counts. */
struct picture *heatmap_chart_write(const struct chart_heading *heading, const struct axis *x,
                                    const struct trace_result *trace, struct gallery *gallery);
