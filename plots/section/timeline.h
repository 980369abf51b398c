/* What the charts of memory over time share. They run on the recording's clock, or over its events
 * if it has none. */
#pragma once

#include "plots/chart/line_chart.h"
#include "plots/numbers.h"
#include "plots/standing.h"

bool has_timeline(const struct allocator_result *allocator);

/* Indexes into the timeline of an allocator that has one. */
size_t highest_sample(const struct trace_result *trace, const struct allocator_result *allocator);
size_t settled_sample(const struct trace_result *trace, const struct allocator_result *allocator);

/* The same for every memory chart of a trace. */
struct byte_unit memory_unit_of(const struct trace_result *trace);

/* With its axes, and a mark where settled is taken. */
struct line_chart timeline_chart(const struct trace_result *trace, const char *quantity,
                                 size_t panels);

struct point point_at(const struct trace_result *trace, const struct memory_sample *sample,
                      double y);
