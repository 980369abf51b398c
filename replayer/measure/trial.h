/* One trace under the allocators of a comparison: what its passes share. Each pass fills in its own
 * part of the rows that have not failed, and returns false only if the harness itself failed. */
#pragma once

#include "replayer/measure/comparison.h"
#include "replayer/measure/conductor.h"

struct trial {
    struct comparison *comparison;
    const struct settings *settings;
    const struct survey *survey; /* of all that is replayed */
    const uint8_t *kind_of;      /* by process */
    struct trace_result *result; /* a row for each allocator, in their order */
    /* While it is set, runs of the memory pass answer the comparison's inquiry. */
    const struct footprint_basis *basis;
    size_t replays_done, replays_expected;
    /* Called when the memory pass has read a moment. May be NULL. */
    void (*after_moment)(void *context, size_t moment);
    void *context;
};

/* In place of a row. */
#define NULL_ALLOCATOR SIZE_MAX

struct replay_request {
    enum task task;
    const struct plan *plan;
    size_t row;
    uint32_t copies; /* 0 is 1 */
    const struct sampler *sampler;
};

/* The status of a row whose replay a deferred signal cut short. It is no fault of the allocator. */
#define STATUS_INTERRUPTED "was interrupted"

void trial_show_progress(struct trial *trial, enum task task, const struct allocator_result *row);

/* Books what a replay printed, or else how it failed, in its row. */
void row_note_output(struct allocator_result *row, const char *said);
void row_set_status(struct allocator_result *row, const char *status);

/* Returns the job with its outcome. NULL means that the row has failed, now or before, and says so
 * itself; only for the null allocator does the error matter. */
const struct job *trial_replay(struct trial *trial, struct replay_request request,
                               struct error *error);

static inline struct timing *timing_in_scope(struct allocator_result *row, enum scope scope)
{
    return scope == SCOPE_ALL ? &row->total.timing : &row->timing;
}

/* What a pass expects to need, for the progress line. */
size_t memory_replays(const struct trial *trial);
size_t latency_replays(const struct trial *trial);
size_t speed_replays(const struct trial *trial);

/* The total, if the plan is of the trial's survey; and the chosen process's figures, if that starts
 * on an empty heap there. */
bool measure_memory(struct trial *trial, const struct plan *plan, struct error *error);
void measure_latency(struct trial *trial, const struct plan *plan);
bool measure_speed(struct trial *trial, const struct plan *plan, struct error *error);

/* The plan has the chosen process alone. */
void measure_scaling(struct trial *trial, const struct plan *plan);
