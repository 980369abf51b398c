/* The regression gate: today's results against earlier ones, by the names of trace and allocator.
 *
 * Time is that of the whole trace, so a program that now allocates more is caught as well as an
 * allocator that has slowed. A change counts only if it is beyond the noise of both runs. Like is
 * compared with like: totals where both results have them, and else the chosen process. */
#pragma once

#include "replayer/results/conclusion.h"

struct change {
    const char *trace, *allocator; /* of the results */
    enum measure measure;
    bool is_of_one_process; /* the chosen one, where that is not the same as the total */
    bool is_undermined;     /* by a gap in either's coverage; then there is no verdict */
    double before, now;     /* bytes, or ns for the whole trace */
    double resolution;      /* a smaller difference means nothing */
    struct ratio ratio;
};

/* NULL if there is none. Of merged results, it prefers what was measured on `host`. */
const struct trace_result *gate_find_trace(const struct results *earlier, const char *name,
                                           const char *host);

/* NULL if there is none, or no trace. */
const struct allocator_result *gate_find_row(const struct trace_result *trace, const char *name);

/* One for each figure that both have. The caller frees the array. */
struct change *gate_compare(const struct results *earlier, const struct results *results,
                            size_t *count);

bool is_regression(const struct change *change, double most_percent);

/* The first thing that makes two runs' figures unlike, such as "--touch"; or NULL. */
const char *gate_find_mismatch(const struct run *earlier, const struct run *run);
