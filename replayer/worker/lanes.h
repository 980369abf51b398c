/* Runs the epochs of a plan on real threads (see plan/format.h for the terms).
 *
 * The last lane to finish an epoch opens the next, and wakes only the lanes that take part in it.
 * Where threads must be started or joined, or the segment ends, it hands back to lane 0 instead.
 * All that a lane did in one epoch happens before all that any lane does in a later one. */
#pragma once

#include "replayer/worker/counter.h"
#include "replayer/worker/worker.h"

#include <pthread.h>

struct pass;

struct lane {
    struct counter turn; /* counts what the lane was given */
    /* Written by whoever opens an epoch, before `turn` is set. */
    uint32_t turns_given;
    const struct share *share; /* NULL hands back */
    const plan_word *first_op;
    bool crowded; /* the epoch has more threads than there are cores */

    struct counter progress; /* words of its share that are done; lags by up to a stride */

    /* The lane's own. */
    _Alignas(64) struct team *team;
    void **blocks; /* by slot; the team's */
    pthread_t thread;
    uint32_t turns_taken;
    uint64_t wait_ns;
    uint64_t next_event;           /* for the check pass, and for births */
    int64_t rounding_bytes;        /* the memory pass's; only the sum over lanes has meaning */
    struct latency_table *latency; /* the latency pass's */
};

/* The threads that replay one copy of the trace. */
struct team {
    _Alignas(64) const struct pass *pass;
    struct lane *lanes;
    uint32_t cores; /* its part of those that the process may use */
    void (*fork)(struct lane *lane, uint32_t child_seat); /* returns only in the parent */
    const struct epoch *epoch;
    /* Lanes still at work in the epoch. Each leaves with acquire and release, so the last one has
     * seen all that the others did, and passes it on through `turn`. */
    _Alignas(64) _Atomic uint32_t working;
};

void team_init(struct team *team, const struct pass *pass, void **blocks);

/* The caller is lane 0. On return no other thread reads the segment. */
void team_run_segment(struct team *team, const plan_word *segment, const plan_word *end);

/* Performs one operation of any kind, and returns the next. */
const plan_word *lane_step(struct lane *lane, const plan_word *op);

/* Starts a thread with the worker's stack size, or fails the job. */
pthread_t start_thread(void *(*body)(void *), void *argument);
