/* Who is best on one trace, in time or in memory, and who cannot be told from the best. */
#pragma once

#include "replayer/results/results.h"

enum measure {
    MEASURE_TIME,
    MEASURE_MEMORY, /* the peak of resident bytes */
    MEASURES,
};

bool is_measured(enum measure measure, const struct allocator_result *allocator);

/* Nanoseconds an event, or bytes. */
double figure_of(enum measure measure, const struct allocator_result *allocator);

/* Its median is 0 if there is nothing to compare. */
struct ratio ratio_between(enum measure measure, const struct allocator_result *allocator,
                           const struct allocator_result *other);

/* The one with the lowest figure; NULL if none was measured. */
const struct allocator_result *best_of(enum measure measure, const struct trace_result *trace);

/* True for the best itself too. */
bool ties_with_best(enum measure measure, const struct trace_result *trace,
                    const struct allocator_result *allocator);

/* The best of those that do not tie with the best, or NULL. */
const struct allocator_result *runner_up_of(enum measure measure, const struct trace_result *trace);

/* "faster", "larger", "tie" and so on; "" without a verdict. */
const char *verdict_word(enum measure measure, enum verdict verdict);

/* The sample at which most bytes are live; NULL if none has any. */
const struct memory_sample *sample_at_live_peak(const struct allocator_result *allocator);

/* As shares of the live bytes. External is negative where blocks are left untouched. */
struct fragmentation {
    double internal, external;
};
struct fragmentation fragmentation_of(const struct memory_sample *sample);

#define FOR_EACH_ALLOCATOR(allocator, trace)                                                       \
    for (const struct allocator_result *(allocator) = (trace)->allocators;                         \
         (allocator) < (trace)->allocators + (trace)->allocators_count; (allocator)++)
