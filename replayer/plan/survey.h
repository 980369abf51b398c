/* A first pass over a recording, which sets its processes on one clock: the peak of their live
 * bytes together, the quiet stretches, and the moments at which memory is sampled. */
#pragma once

#include "replayer/plan/cast.h"
#include "replayer/plan/place.h"
#include "replayer/plan/quiet.h"

enum moment_role {
    MOMENT_REGULAR = 1, /* by events or by time; peaks alone would bias a mean */
    MOMENT_PEAK = 2,
    MOMENT_BEGINS_REST = 4,
    MOMENT_SETTLED = 8,
    MOMENT_KEPT = 16, /* the chosen process has freed everything, which no recording did */
};

struct moment {
    struct place place;
    unsigned roles;
};

/* Inherited blocks count as the parent's. When that ends, they pass to its heir. */
struct legacy {
    uint64_t time, bytes;
};

/* A block of which the program left a part untouched. */
struct shortfall {
    uint64_t record; /* that allocated or resized it, from 0 */
    uint32_t process, unused_kib;
};

struct survey {
    struct cast cast;
    struct legacy *legacies; /* by process */
    struct moment *moments;  /* in order */
    size_t moment_count, moment_capacity;
    struct shortfall *shortfalls; /* by process, and then by record */
    size_t shortfall_count, shortfall_capacity;
    size_t *first_shortfalls; /* by process */
    struct replay_clock clock;
    uint64_t peak_live_bytes, most_processes_alive;
    uint64_t window_peak_live_bytes; /* without the past */
    uint64_t settled_time;           /* 0 without a quiet stretch */
    bool settles_early; /* most allocations, or a clearly higher peak, come after that */
};

struct survey_options {
    bool alone; /* only the chosen process, on an empty heap */
    bool paced; /* the whole recording takes its own time */
    uint64_t most_quiet_ns;
};

/* Free the survey either way. */
bool survey_take(struct survey *survey, const struct trace *trace, const struct trace_image *chosen,
                 const struct survey_options *options, struct error *error);
void survey_free(struct survey *survey);
