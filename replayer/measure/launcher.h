/* What the runs of a comparison share: the worker, a folder for plans, and the job. */
#pragma once

#include "replayer/measure/settings.h"
#include "replayer/measure/watch.h"

struct launcher {
    const struct settings *settings;
    char *worker;
    char *scratch; /* a temporary folder, for plans too */
    int job_descriptor;
    struct job *job; /* holds the last outcome until the next run */
    size_t job_bytes;
    char said[WORKER_OUTPUT_BYTES]; /* the first line that the last run printed */
};

/* What to put under a program. */
struct preload {
    char *library;      /* the value of LD_PRELOAD; "" for glibc */
    char **environment; /* "VAR=VALUE" */
    size_t environment_count;
};

bool launcher_open(struct launcher *launcher, const struct settings *settings, struct error *error);

/* In a forked copy of the process, so that it can replay while the original does. */
bool launcher_part(struct launcher *launcher, struct error *error);

/* Harmless on a zeroed launcher. */
void launcher_close(struct launcher *launcher);

/* Before each timed run: puts the machine's free memory into the state that the settings ask for.
 */
void launcher_settle(struct launcher *launcher, uint64_t expected_bytes);
