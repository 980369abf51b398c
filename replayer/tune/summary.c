#include "replayer/tune/summary.h"

#include "replayer/measure/describe.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static double ratio_to_default(enum figure_kind kind, const struct candidate *candidate)
{
    const struct series *own = &candidate->series[kind];
    return own->count && !candidate->failure
               ? exp(series_level(own) - series_level(&candidate->standard->series[kind]))
               : 0;
}

static void describe_tried(struct tried_settings *tried, const struct contest *contest,
                           const struct candidate *candidate)
{
    *tried = (struct tried_settings){
        .status = xstrdup(candidate->failure ? candidate->failure : "ok"),
        .time_ratio = ratio_to_default(FIGURE_TIME, candidate),
        .peak_ratio = ratio_to_default(FIGURE_PEAK, candidate),
        .settled_ratio = contest->bench->settles ? ratio_to_default(FIGURE_SETTLED, candidate) : 0,
        .time_runs = runs_of(candidate, GOAL_TIME),
        .memory_runs = runs_of(candidate, GOAL_MEMORY),
        .is_over_bound = is_over_bound(contest, candidate),
        .is_chosen = candidate == contest->best,
    };
    dials_describe(contest->dials, &candidate->positions, &tried->settings, &tried->settings_count);
}

static enum tuning_outcome outcome_of(const struct contest *contest)
{
    if (contest->obstacle)
        return TUNING_IMPOSSIBLE;
    if (contest->best != contest->standard)
        return TUNING_UNCONFIRMED;
    return contest->has_converged ? TUNING_DEFAULT : TUNING_UNFINISHED;
}

void summarise_contest(struct tuning *tuning, const struct contest *contest, double bound_percent)
{
    *tuning = (struct tuning){
        .allocator = xstrdup(contest->allocator->name),
        .goal = contest->goal,
        .outcome = outcome_of(contest),
        .bound_percent = bound_percent,
        .bound_ratio = exp(contest->bound),
        .tried = xcalloc(contest->count, sizeof *tuning->tried),
    };
    for (size_t i = 0; i < contest->count; i++) {
        const struct candidate *candidate = contest->candidates[i];
        if (i == 0 || candidate->failure || runs_of(candidate, contest->goal))
            describe_tried(&tuning->tried[tuning->tried_count++], contest, candidate);
    }
    if (contest->obstacle)
        texts_add(&tuning->notes, &tuning->notes_count, "%s", contest->obstacle);
}

void remove_row(struct trace_result *trace, size_t index)
{
    struct trace_result removed = {.allocators = xcalloc(1, sizeof *removed.allocators),
                                   .allocators_count = 1};
    struct allocator_result *row = &trace->allocators[index];
    *removed.allocators = *row;
    memmove(row, row + 1, (--trace->allocators_count - index) * sizeof *row);
    trace_result_free(&removed);
}

static void fill_figures(struct total *total, const struct bench *bench,
                         const struct candidate *candidate)
{
    if (runs_of(candidate, GOAL_MEMORY)) {
        total->memory[MEMORY_PEAK].bytes =
            (uint64_t)llround(exp(series_level(&candidate->series[FIGURE_PEAK])));
        if (bench->settles)
            total->memory[MEMORY_SETTLED].bytes =
                (uint64_t)llround(exp(series_level(&candidate->series[FIGURE_SETTLED])));
    }
    double ns = series_level(&candidate->standard->seconds) * 1e9 *
                ratio_to_default(FIGURE_TIME, candidate) /
                fmax((double)bench->plans[GOAL_TIME].calls, 1);
    if (ns > 0) {
        struct timing *timing = &total->timing;
        timing->ns_per_event = (struct estimate){ns, ns, ns};
        timing->rounds = xcalloc(1, sizeof *timing->rounds);
        timing->rounds[timing->rounds_count++] = ns;
    }
}

static void take_row(struct trace_result *trace, struct bench *bench,
                     const struct candidate *candidate)
{
    struct allocator_result *row = &trace->allocators[trace->allocators_count++];
    *row = bench->rows.allocators[candidate->row];
    bench->rows.allocators[candidate->row] = (struct allocator_result){0};
    if (!candidate->failure)
        row_set_status(row, "ok"); /* an interruption is not its fault */
    fill_figures(&row->total, bench, candidate);
}

void take_search_rows(struct trace_result *trace, const struct contest *contests, size_t count)
{
    while (trace->allocators_count)
        remove_row(trace, 0);
    trace->allocators = xreallocarray(trace->allocators, 2 * count, sizeof *trace->allocators);
    for (const struct contest *contest = contests; contest < contests + count; contest++) {
        take_row(trace, contest->bench, contest->standard);
        if (contest->best != contest->standard)
            take_row(trace, contest->bench, contest->best);
    }
    describe_blindness(trace);
}
