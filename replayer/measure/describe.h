/* The parts of the results that are not measurements: the machine, the trace's shape, and the notes
 * that a reader needs in order to trust the figures no further than they go. */
#pragma once

#include "replayer/measure/comparison.h"
#include "replayer/plan/plan.h"

/* Fills in the results' run and notes. */
void describe_run(struct comparison *comparison, const char *command);

/* Its counts, heatmap, sites and notes. */
bool describe_trace(struct trace_result *result, const struct trace *trace,
                    const struct trace_image *image, struct error *error);

/* The counts of all replayed processes, and what the replay lacks of the program. */
void describe_coverage(struct trace_result *result, const struct survey *survey, bool was_picked);

/* How many calls the plan has, and notes on how it is replayed. */
void describe_replay(struct trace_result *result, const struct plan *plan,
                     const struct comparison *comparison);

/* After the passes: notes on memory that could not be counted. */
void describe_blindness(struct trace_result *result);

/* A row without figures. */
void describe_allocator(struct allocator_result *row, const struct allocator *allocator);
