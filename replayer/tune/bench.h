/* Measures candidates on one trace, which it plans once. The searches of all allocators queue their
 * wishes and share each batch, so that all get a fair part of a short budget, and rests overlap. */
#pragma once

#include "replayer/measure/footprint.h"
#include "replayer/tune/candidate.h"

struct bench {
    /* A view of the user's, with its own launcher and an allocator for each candidate. */
    struct comparison comparison;
    struct survey survey;
    struct plan plans[GOALS];
    struct trace_result rows; /* each with the timeline of its latest memory run */
    struct trial trial;
    uint8_t *kind_of;
    struct footprint_basis basis;
    bool settles;

    struct candidate **candidates; /* by row */
    size_t count, capacity;

    /* Of the runs that succeeded: how long each held up the next, and how long it then rested. */
    struct series run_seconds[GOALS], rest_seconds;
};

/* Adds the replay's description to `described`. The bench must stay where it is. Close it either
 * way. */
bool bench_open(struct bench *bench, const struct comparison *users,
                const struct named_trace *named, struct trace_result *described,
                struct error *error);
void bench_close(struct bench *bench);

/* `standard` is NULL for the default itself. The candidate belongs to the bench. */
struct candidate *bench_add(struct bench *bench, const struct allocator *allocator,
                            const struct dials *dials, const struct positions *positions,
                            struct candidate *standard);

/* Earlier wishes for an allocator go first. */
void bench_want(struct candidate *candidate, size_t runs);

/* Makes the wanted runs, as far as they end by `deadline`, and forgets the others. A timed round
 * takes in the defaults of its candidates. Returns how many runs it tried. */
size_t bench_run(struct bench *bench, enum tuning_goal kind, double deadline);

/* Without threads, a second run would give the same memory. */
bool bench_is_exact(const struct bench *bench, enum tuning_goal kind);

/* What one more run adds to a batch, on average; 0 before the first. */
double bench_run_seconds(const struct bench *bench, enum tuning_goal kind);
