/* The worker processes of one run: starts them, waits for them, and ends them all. Whatever a
 * worker or the allocator in it does (crash, hang, exit, flood its output), the run ends, leaves no
 * process behind, and its error says how.
 *
 * Each worker that is started leads a process group, which holds all that it forks. The kernel
 * kills the groups when heapreplay ends, however it does. After a failure only crew_disband is
 * left. */
#pragma once

#include "replayer/measure/launcher.h"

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

/* Runs a job of one worker and no plan. Errors read on from the allocator's name, as in "crashed
 * (Segmentation fault)". */
bool crew_run_alone(struct launcher *launcher, const struct job_order *order,
                    const struct preload *preload, struct error *error);
