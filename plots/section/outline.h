/* The traces of a report, sorted by where and how they were measured. Figures from different
 * set-ups are never set side by side; only ratios are, and each of those comes from one run. */
#pragma once

#include "replayer/results/results.h"

/* One trace, as the report names it. */
struct chapter {
    const struct trace_result *trace;
    char *label;       /* unique: its name, with its host and a number where those are needed */
    char *file_prefix; /* of its charts; unique */
};

/* One machine with one version and one choice of settings, over any number of runs. */
struct setup {
    const struct run *run; /* the first */
    char *label;           /* unique: the host's name, with a number if that is needed */
    const struct chapter *chapters;
    size_t count;
};

struct outline {
    struct chapter *chapters; /* set-up after set-up, each in the order given */
    size_t count;
    struct setup *setups;
    size_t setup_count;
};

struct outline outline_of(const struct results *results);
void outline_free(struct outline *outline);

/* Whether ratios measured under the two settings mean the same. */
bool replay_alike(const struct run_settings *a, const struct run_settings *b);

/* Removes traces that are there twice with the very same measurements, as when a merged file is
 * merged again with its parts. Returns how many. */
size_t drop_repeated_traces(struct results *results);
