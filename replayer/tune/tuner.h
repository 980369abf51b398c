/* Tunes allocators for a trace within a budget of time, and adds the outcome to a comparison's
 * results: a row for each default, and after it one for the settings that beat it, if any do. */
#pragma once

#include "replayer/measure/comparison.h"
#include "replayer/tune/dials.h"

#define DEFAULT_BUDGET_SECONDS 300
#define DEFAULT_BOUND_PERCENT 25

struct tuner {
    struct comparison *comparison;
    enum tuning_goal goal;
    double budget_seconds; /* for each trace */
    double bound_percent;
    struct knobs knobs;

    struct dials *dials; /* by allocator */
};

/* Before the comparison begins: the tuned rows need room and names. */
bool tuner_check_names(const struct allocator_list *allocators, struct error *error);

/* After it has begun. Fails if no allocator has a knob. */
bool tuner_begin(struct tuner *tuner, struct error *error);

/* As comparison_add_trace. If interrupted (see cleanup_defer_interrupts), it adds the best so far.
 */
bool tuner_add_trace(struct tuner *tuner, const struct named_trace *named, struct error *error);

/* Also without tuner_begin. */
void tuner_end(struct tuner *tuner);
