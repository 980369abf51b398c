/* Runs jobs, each in a fresh worker process and one at a time. Whatever the worker or the allocator
 * in it does (crash, hang, exit, flood its output), the job ends, and the error says how. */
#pragma once

#include "replayer/measure/settings.h"

enum {
    WORKER_OUTPUT_BYTES = 400
};

struct launcher {
    const struct settings *settings;
    char *worker;
    char *scratch; /* a temporary folder, for plans too */
    int job_descriptor;
    struct job *job;                /* holds the last outcome until the next launch */
    char said[WORKER_OUTPUT_BYTES]; /* the first line that the last worker printed */
};

/* What to put under a program. */
struct preload {
    char *library;      /* the value of LD_PRELOAD; "" for glibc */
    char **environment; /* "VAR=VALUE" */
    size_t environment_count;
};

bool launcher_open(struct launcher *launcher, const struct settings *settings, struct error *error);

/* Harmless on a zeroed launcher. */
void launcher_close(struct launcher *launcher);

/* `preload` is NULL for the null allocator. Errors read on from the allocator's name, as in
 * "crashed (Segmentation fault)". */
bool launch(struct launcher *launcher, const struct job_order *order, const struct preload *preload,
            struct error *error);

/* Runs a real program, its output discarded. It must end with status 0. */
bool launch_live(struct launcher *launcher, const char *const *command, int input,
                 const struct preload *preload, struct error *error);
