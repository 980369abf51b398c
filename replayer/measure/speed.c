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
    WALL_NS,
    GAUGED_WALL,
    FIGURES
};

struct rounds {
    const struct plan *plan;
    size_t count, room;
    size_t contestants; /* the rows, then the null allocator if it takes part */
    uint32_t copies;
    double *figures;
};

static double *series(const struct rounds *rounds, size_t contestant, enum scope scope,
                      enum figure figure)
{
    return rounds->figures + ((contestant * SCOPES + scope) * FIGURES + figure) * rounds->room;
}

/* The processes took turns, so their times add up. */
static void add_process(struct rounds *rounds, size_t contestant, size_t round, enum scope scope,
                        const struct speed_outcome *speed)
{
    const struct plan *plan = rounds->plan;
    uint64_t calls =
        scope == SCOPE_ALL ? plan->calls : plan->processes[plan->survey->cast.chosen].calls;
    const double figures[FIGURES] = {
        [NS_PER_EVENT] = (double)speed->wall_ns / fmax((double)calls, 1) / rounds->copies,
        [USER_SECONDS] = (double)speed->user_ns / 1e9,
        [SYSTEM_SECONDS] = (double)speed->system_ns / 1e9,
        [WAIT_SECONDS] = (double)speed->wait_ns / 1e9,
        [MINOR_FAULTS] = (double)speed->minor_faults,
        [MAJOR_FAULTS] = (double)speed->major_faults,
        [WALL_NS] = (double)speed->wall_ns,
        [GAUGED_WALL] = speed->gauged_wall,
    };
    for (enum figure figure = 0; figure < FIGURES; figure++)
        series(rounds, contestant, scope, figure)[round] += figures[figure];
}

/* False only if the null allocator fails. */
static bool run_once(struct trial *trial, struct rounds *rounds, size_t contestant, size_t round,
                     struct error *error)
{
    size_t row = contestant < trial->result->allocators_count ? contestant : NULL_ALLOCATOR;
    const struct job *job = trial_replay(
        trial, (struct replay_request){TASK_SPEED, rounds->plan, row, rounds->copies, NULL}, error);
    if (!job)
        return row != NULL_ALLOCATOR;
    for (enum scope scope = 0; scope < SCOPES; scope++) {
        for (enum figure figure = 0; figure < FIGURES; figure++)
            series(rounds, contestant, scope, figure)[round] = 0;
    }
    for (size_t seat = 0; seat < job->order.seat_count; seat++)
        add_process(rounds, contestant, round, SCOPE_ALL, &job->seats[seat].speed);
    add_process(rounds, contestant, round, SCOPE_CHOSEN, &job->seats[job->order.chosen_seat].speed);
    return true;
}

static bool run_round(struct trial *trial, struct rounds *rounds, size_t round, struct error *error)
{
    size_t order[MOST_ALLOCATORS + 1];
    random_order(order, rounds->contestants);
    for (size_t i = 0; i < rounds->contestants; i++) {
        if (!run_once(trial, rounds, order[i], round, error))
            return false;
    }
    return true;
}

/* 0 if the run gave no figures. */
static double gauge_of(const struct rounds *rounds, size_t row, size_t round)
{
    double wall = series(rounds, row, SCOPE_ALL, WALL_NS)[round];
    return wall > 0 ? series(rounds, row, SCOPE_ALL, GAUGED_WALL)[round] / wall : 0;
}

static void repeat_unusual_runs(struct trial *trial, struct rounds *rounds)
{
    size_t rows = trial->result->allocators_count;
    size_t count = rows * rounds->count;
    double *gauges = xcalloc(count, sizeof *gauges);
    for (size_t run = 0; run < count; run++)
        gauges[run] = gauge_of(rounds, run % rows, run / rows);
    double usual = usual_gauge(gauges, count);
    for (size_t left = count / RUNS_PER_REPEAT, run;
         left > 0 && (run = most_unusual_run(gauges, count, usual)) < count; left--) {
        struct error in_row;
        run_once(trial, rounds, run % rows, run / rows, &in_row);
        bool has_failed = !allocator_ok(&trial->result->allocators[run % rows]);
        gauges[run] = has_failed ? 0 : gauge_of(rounds, run % rows, run / rows);
    }
    free(gauges);
}

static bool run_rounds(struct trial *trial, struct rounds *rounds, struct error *error)
{
    rounds->count = trial->settings->rounds;
    rounds->room = rounds->count ? rounds->count : MOST_CHOSEN_ROUNDS;
    rounds->figures =
        xcalloc(rounds->contestants * SCOPES * FIGURES * rounds->room, sizeof(double));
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
    if (rounds->count >= FEWEST_FOR_ORDER_INTERVAL)
        repeat_unusual_runs(trial, rounds);
    return true;
}

static struct estimate estimate_time(const struct rounds *rounds, size_t contestant,
                                     enum scope scope)
{
    return estimate_median(series(rounds, contestant, scope, NS_PER_EVENT), rounds->count);
}

static void fill_timing(struct timing *timing, const struct rounds *rounds, size_t index,
                        enum scope scope)
{
    double medians[FIGURES];
    for (enum figure figure = 0; figure < FIGURES; figure++)
        medians[figure] = median_of(series(rounds, index, scope, figure), rounds->count);
    timing->rounds = xcalloc(rounds->count, sizeof *timing->rounds);
    timing->rounds_count = rounds->count;
    for (size_t round = 0; round < rounds->count; round++)
        timing->rounds[round] = series(rounds, index, scope, NS_PER_EVENT)[round];
    timing->ns_per_event = estimate_time(rounds, index, scope);
    timing->user_seconds = medians[USER_SECONDS];
    timing->system_seconds = medians[SYSTEM_SECONDS];
    timing->wait_seconds = medians[WAIT_SECONDS];
    timing->minor_faults = (uint64_t)medians[MINOR_FAULTS];
    timing->major_faults = (uint64_t)medians[MAJOR_FAULTS];
}

bool measure_speed(struct trial *trial, const struct plan *plan, struct error *error)
{
    struct trace_result *result = trial->result;
    size_t rows = result->allocators_count;
    struct rounds rounds = {.plan = plan, .contestants = rows + 1, .copies = 1};
    bool ok = run_rounds(trial, &rounds, error);
    for (size_t i = 0; ok && i < rows; i++) {
        for (enum scope scope = 0; scope < SCOPES; scope++)
            fill_timing(timing_in_scope(&result->allocators[i], scope), &rounds, i, scope);
    }
    if (ok) {
        result->total.null_ns_per_event = estimate_time(&rounds, rows, SCOPE_ALL);
        result->null_ns_per_event = estimate_time(&rounds, rows, SCOPE_CHOSEN);
    }
    free(rounds.figures);
    return ok;
}

static void add_scaling_point(struct trial *trial, const struct plan *plan, uint32_t copies)
{
    struct trace_result *result = trial->result;
    struct rounds rounds = {
        .plan = plan, .contestants = result->allocators_count, .copies = copies};
    struct error unused; /* the null allocator takes no part */
    bool is_known =
        copies == 1 && trial->settings->passes & PASS_SPEED && plan->survey == trial->survey;
    if (!is_known)
        run_rounds(trial, &rounds, &unused);
    for (size_t i = 0; i < result->allocators_count; i++) {
        struct allocator_result *row = &result->allocators[i];
        row->scaling = xreallocarray(row->scaling, row->scaling_count + 1, sizeof *row->scaling);
        row->scaling[row->scaling_count++] = (struct scaling_point){
            copies, is_known ? row->timing.ns_per_event : estimate_time(&rounds, i, SCOPE_ALL)};
    }
    free(rounds.figures);
}

void measure_scaling(struct trial *trial, const struct plan *plan)
{
    uint32_t most = (uint32_t)trial->settings->most_copies;
    for (uint32_t copies = 1; copies < most; copies *= 2)
        add_scaling_point(trial, plan, copies);
    add_scaling_point(trial, plan, most);
}
