/* Compares allocators on traces: makes the plans, runs the passes and gathers the results.
 *
 * Every allocator gets the same plans, settings and number of runs. One that fails gets a row with
 * the reason and no figures, and the others go on. */
#pragma once

#include "libtrace/format/reader.h"
#include "replayer/measure/allocators.h"
#include "replayer/measure/inquiry.h"
#include "replayer/measure/timer.h"
#include "replayer/plan/survey.h"

struct comparison {
    struct settings settings;
    struct inquiry inquiry;
    struct allocator_list allocators;
    /* `fraction` is of the whole comparison, as far as can be foreseen. May be NULL. */
    void (*show_progress)(const char *activity, double fraction);
    uint64_t expected_events; /* in all traces; 0 if unknown */

    struct launcher launcher;
    struct timer_facts timer;
    uint64_t done_events;
    struct results results;
};

/* The fields above `launcher` are set first. `command` repeats the comparison. */
bool comparison_begin(struct comparison *comparison, const char *command, struct error *error);

struct named_trace {
    const char *name;
    const char *command; /* that was recorded, quoted for a shell */
    const struct trace *trace;
    const struct trace_image *image; /* the chosen process */
    bool alone;                      /* without the others */
};

/* Of what the comparison replays of the trace. Free the survey either way. */
bool comparison_survey(const struct comparison *comparison, const struct named_trace *named,
                       struct survey *survey, struct error *error);

/* Fails only for reasons that are no allocator's, and then adds nothing. */
bool comparison_add_trace(struct comparison *comparison, const struct named_trace *named,
                          struct error *error);

/* Also without comparison_begin. */
void comparison_end(struct comparison *comparison);
