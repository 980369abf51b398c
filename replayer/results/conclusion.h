/* The four figures by which allocators are judged, and their ratios. A verdict that the trace's
 * coverage undermines is withheld here, so no reader of these can show one. */
#pragma once

#include "replayer/results/statistics.h"

/* Of all replayed processes together. The memory figures are in their own order. */
enum measure {
    MEASURE_TIME,
    MEASURE_PEAK,
    MEASURE_MEAN,
    MEASURE_SETTLED,
    MEASURES,
};

enum quantity quantity_of(enum measure measure);

/* For any measure but time. */
const struct memory_amount *amount_of(enum measure measure,
                                      const struct allocator_result *allocator);

bool is_measured(enum measure measure, const struct trace_result *trace,
                 const struct allocator_result *allocator);

/* Nanoseconds an event, or bytes. */
double figure_of(enum measure measure, const struct allocator_result *allocator);

/* Of timing, or the repeats of the memory pass. */
size_t rounds_of(enum measure measure, const struct allocator_result *allocator);

bool is_undermined(enum measure measure, const struct trace_result *trace);

/* Takes away the verdict, and keeps the figures. */
struct ratio withheld_if(bool is_withheld, struct ratio ratio);

/* Its median is 0 if there is nothing to compare. */
struct ratio ratio_between(enum measure measure, const struct trace_result *trace,
                           const struct allocator_result *allocator,
                           const struct allocator_result *other);

/* The chosen process's peak. The amount's repeats are the allocator's, or lie in `range`. */
struct process_peak {
    struct memory_amount amount;
    double range[3];
};
void process_peak_find(struct process_peak *peak, const struct trace_result *trace,
                       const struct allocator_result *allocator);
