/* Speed and scaling, from interleaved rounds. */
#include "replayer/measure/rounds.h"
#include "replayer/measure/trial.h"
#include "replayer/results/statistics.h"
#include "support/memory.h"
#include "support/process.h"

#include <math.h>
#include <stdlib.h>

size_t speed_replays(const struct trial *trial)
{
    size_t rounds = trial->settings->rounds ? trial->settings->rounds : USUAL_ROUNDS;
    size_t scaling_points = trial->settings->most_copies
                                ? (size_t)ceil(log2((double)trial->settings->most_copies)) + 1
                                : 0;
    return rounds * (trial->result->allocators_count + 1) * (1 + scaling_points);
}

enum figure {
    NS_PER_EVENT,
    USER_SECONDS,
    SYSTEM_SECONDS,
    WAIT_SECONDS,
    MINOR_FAULTS,
    MAJOR_FAULTS,
    FIGURES
};

struct rounds {
    size_t count, room;
    size_t contestants; /* the rows, then the null allocator if it takes part */
    uint32_t copies;
    double *figures;
};

static double *series(const struct rounds *rounds, size_t contestant, enum figure figure)
{
    return rounds->figures + (contestant * FIGURES + figure) * rounds->room;
}

static bool run_round(struct trial *trial, struct rounds *rounds, size_t round, struct error *error)
{
    size_t order[MOST_ALLOCATORS + 1];
    random_order(order, rounds->contestants);
    for (size_t i = 0; i < rounds->contestants; i++) {
        size_t row = order[i] < trial->result->allocators_count ? order[i] : NULL_ALLOCATOR;
        const struct job *job = trial_replay(
            trial, (struct replay_request){TASK_SPEED, trial->timing_plan, row, rounds->copies},
            error);
        if (!job && row == NULL_ALLOCATOR)
            return false;
        if (!job)
            continue;
        const struct speed_outcome *speed = &job->outcome.speed;
        const double figures[FIGURES] = {
            [NS_PER_EVENT] =
                (double)speed->wall_ns / (double)trial->timing_plan->calls / rounds->copies,
            [USER_SECONDS] = (double)speed->user_ns / 1e9,
            [SYSTEM_SECONDS] = (double)speed->system_ns / 1e9,
            [WAIT_SECONDS] = (double)speed->wait_ns / 1e9,
            [MINOR_FAULTS] = (double)speed->minor_faults,
            [MAJOR_FAULTS] = (double)speed->major_faults,
        };
        for (enum figure figure = 0; figure < FIGURES; figure++)
            series(rounds, order[i], figure)[round] = figures[figure];
    }
    return true;
}

static bool run_rounds(struct trial *trial, struct rounds *rounds, struct error *error)
{
    rounds->count = trial->settings->rounds;
    rounds->room = rounds->count ? rounds->count : MOST_CHOSEN_ROUNDS;
    rounds->figures = xcalloc(rounds->contestants * FIGURES * rounds->room, sizeof(double));
    double start = monotonic_seconds();
    if (!run_round(trial, rounds, 0, error))
        return false;
    if (!rounds->count) {
        rounds->count = choose_rounds((monotonic_seconds() - start) / (double)rounds->contestants);
        trial->replays_expected += rounds->count * rounds->contestants;
        trial->replays_expected -= USUAL_ROUNDS * rounds->contestants;
    }
    for (size_t round = 1; round < rounds->count; round++) {
        if (!run_round(trial, rounds, round, error))
            return false;
    }
    return true;
}

static double median_figure(const struct rounds *rounds, size_t contestant, enum figure figure)
{
    return median_of(series(rounds, contestant, figure), rounds->count);
}

static struct estimate estimate_time(const struct rounds *rounds, size_t contestant)
{
    return estimate_median(series(rounds, contestant, NS_PER_EVENT), rounds->count);
}

static void fill_row(struct allocator_result *row, const struct rounds *rounds, size_t index)
{
    row->timing.rounds = xcalloc(rounds->count, sizeof *row->timing.rounds);
    row->timing.rounds_count = rounds->count;
    for (size_t round = 0; round < rounds->count; round++)
        row->timing.rounds[round] = series(rounds, index, NS_PER_EVENT)[round];
    row->timing.ns_per_event = estimate_time(rounds, index);
    row->timing.user_seconds = median_figure(rounds, index, USER_SECONDS);
    row->timing.system_seconds = median_figure(rounds, index, SYSTEM_SECONDS);
    row->timing.wait_seconds = median_figure(rounds, index, WAIT_SECONDS);
    row->timing.minor_faults = (uint64_t)median_figure(rounds, index, MINOR_FAULTS);
    row->timing.major_faults = (uint64_t)median_figure(rounds, index, MAJOR_FAULTS);
}

bool measure_speed(struct trial *trial, struct error *error)
{
    struct trace_result *result = trial->result;
    struct rounds rounds = {.contestants = result->allocators_count + 1, .copies = 1};
    bool ok = run_rounds(trial, &rounds, error);
    for (size_t i = 0; ok && i < result->allocators_count; i++)
        fill_row(&result->allocators[i], &rounds, i);
    if (ok)
        result->null_ns_per_event = estimate_time(&rounds, result->allocators_count);
    free(rounds.figures);
    return ok;
}

static void add_scaling_point(struct trial *trial, uint32_t copies)
{
    struct trace_result *result = trial->result;
    struct rounds rounds = {.contestants = result->allocators_count, .copies = copies};
    struct error unused; /* the null allocator takes no part */
    bool is_known = copies == 1 && trial->settings->passes & PASS_SPEED;
    if (!is_known)
        run_rounds(trial, &rounds, &unused);
    for (size_t i = 0; i < result->allocators_count; i++) {
        struct allocator_result *row = &result->allocators[i];
        row->scaling = xreallocarray(row->scaling, row->scaling_count + 1, sizeof *row->scaling);
        row->scaling[row->scaling_count++] = (struct scaling_point){
            copies, is_known ? row->timing.ns_per_event : estimate_time(&rounds, i)};
    }
    free(rounds.figures);
}

void measure_scaling(struct trial *trial)
{
    uint32_t most = (uint32_t)trial->settings->most_copies;
    for (uint32_t copies = 1; copies < most; copies *= 2)
        add_scaling_point(trial, copies);
    add_scaling_point(trial, most);
}
