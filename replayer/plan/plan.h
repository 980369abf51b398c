/* Compiles one image of a trace into a plan for the worker (see plan/format.h), in one pass and in
 * memory that follows the live blocks. It decides where the checkpoints and the samples go.
 *
 * Whatever the scheduler does within an epoch, live bytes stay under a limit that is set here; no
 * more threads are alive than were in the trace; and no thread waits for a slot. */
#pragma once

#include "libtrace/format/reader.h"
#include "replayer/plan/format.h"

struct plan_options {
    bool one_thread;
    bool exact_peak; /* live bytes never pass the trace's peak by more than 1%, however small it is
                      */
    bool paced;      /* with the recorded times */
    bool numbered;   /* with the records' numbers, as `dump` shows them */
};

struct plan_sample {
    uint64_t event, time, live_bytes;
};

struct plan {
    char *path;
    struct plan_layout layout;
    uint64_t calls; /* the trace's events, less frees of unknown blocks, plus implied ones */
    bool ends_threads_early;
    /* The first is before any call and the last ends the trace. The worker takes one more, after
     * it has freed everything. */
    struct plan_sample samples[PLAN_MOST_SAMPLES];
    size_t sample_count;
};

bool plan_build(struct plan *plan, const char *path, const struct trace *trace,
                const struct trace_image *image, const struct plan_options *options,
                struct error *error);

/* Removes the file too. Harmless on a zeroed plan. */
void plan_discard(struct plan *plan);
