/* Replays a plan: takes its processes through their turns in the recorded order.
 *
 * In a timed run one process works at a time, so that none disturbs another's clock. Otherwise all
 * that were at work together in the recording are, and only samples hold them up. */
#pragma once

#include "replayer/measure/crew.h"
#include "replayer/plan/plan.h"

/* The processes that are alive at a moment, in no order. */
struct company {
    struct crew *crew;
    const uint32_t *processes;
    uint32_t count;
};

/* Reads the processes at each of the plan's moments, while all of them are at rest. */
struct sampler {
    /* False if the process cannot be read. */
    bool (*read_process)(void *context, size_t moment, uint32_t process, const struct seat *seat);
    /* It may give them turns, and fails only as crew_await does. */
    bool (*end_moment)(void *context, size_t moment, struct company company, struct error *error);
    void *context;
    enum listing listing; /* what it may ask the workers for */
};

/* Fills in what `order` says of the plan. `preload` is NULL for the null allocator, and `sampler`
 * may be NULL. Errors are as for `launch`, and name the process if there are several. */
bool conduct(struct launcher *launcher, const struct plan *plan, struct job_order order,
             const struct preload *preload, const struct sampler *sampler, struct error *error);
