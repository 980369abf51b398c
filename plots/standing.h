/* Who is best on one trace by each measure, and who cannot be told from the best. */
#pragma once

#include "replayer/results/conclusion.h"

/* The one with the lowest figure; NULL if none was measured. */
const struct allocator_result *lowest_of(enum measure measure, const struct trace_result *trace);

/* The same, but NULL too where the coverage undermines the figure. */
const struct allocator_result *winner_of(enum measure measure, const struct trace_result *trace);

/* The rest need a winner. The verdict is never "lower". */
struct ratio ratio_to_winner(enum measure measure, const struct trace_result *trace,
                             const struct allocator_result *allocator);

/* The lowest of the others, or NULL. */
const struct allocator_result *runner_up_of(enum measure measure, const struct trace_result *trace);

/* Each of the others ties with the winner, or is clearly higher. */
bool is_decided(enum measure measure, const struct trace_result *trace);

/* The winner, if there is one, and those that are not clearly higher. Without an interval, none. */
bool may_be_best(enum measure measure, const struct trace_result *trace,
                 const struct allocator_result *allocator);

/* The sample at which most bytes are live; NULL if none has any. */
const struct memory_sample *sample_at_live_peak(const struct memory_sample *timeline, size_t count);

/* The most of each kind of huge and LazyFree bytes in any sample of the total. */
struct memory_sample most_in_timeline(const struct allocator_result *allocator);

/* As shares of the live bytes. External is negative where blocks are left untouched. */
struct fragmentation {
    double internal, external;
};
struct fragmentation fragmentation_of(const struct memory_sample *sample);

#define FOR_EACH_ALLOCATOR(allocator, trace)                                                       \
    for (const struct allocator_result *(allocator) = (trace)->allocators;                         \
         (allocator) < (trace)->allocators + (trace)->allocators_count; (allocator)++)
