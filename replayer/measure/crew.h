/* The worker processes of one run: starts them, waits for them, and ends them all.
 *
 * Each worker that is started leads a process group, which holds all that it forks. The kernel
 * kills the groups when heapreplay ends, however it does. After a failure only crew_disband is
 * left. */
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

struct crew {
    struct launcher *launcher;
    const char **environment; /* the changes for each worker */
    char *preloading;
    int lifeline[2], nothing;
    struct watch watch;
    pid_t *leaders; /* by seat, until they are reaped; not in the job, which workers can write */
    uint32_t seat_count;
    uint32_t failed_seat;
};

/* Places the order in a fresh job. `preload` is NULL for the null allocator. `rest_seconds` of the
 * run do not count against the timeout. Disband the crew either way. */
bool crew_gather(struct crew *crew, struct launcher *launcher, const struct job_order *order,
                 const struct preload *preload, double rest_seconds, struct error *error);
void crew_disband(struct crew *crew);

bool crew_start(struct crew *crew, uint32_t seat, struct error *error);

/* A process's first turn is offered before it exists. */
void crew_offer(struct crew *crew, uint32_t seat, struct turn turn);

/* Until the turn is finished; after TURN_EXIT, until the process has given up its memory. */
bool crew_await(struct crew *crew, uint32_t seat, struct error *error);

/* Says what became of a process that should be waiting for its turn. Always false. */
bool crew_explain_loss(struct crew *crew, uint32_t seat, struct error *error);

/* Once a started worker and all that it forked have exited. */
void crew_dismiss(struct crew *crew, uint32_t seat);
