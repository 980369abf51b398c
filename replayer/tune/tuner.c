#include "replayer/tune/tuner.h"

#include "replayer/results/conclusion.h"
#include "replayer/tune/busy_threads.h"
#include "replayer/tune/confirmation.h"
#include "replayer/tune/search.h"
#include "replayer/tune/summary.h"
#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"
#include "support/units.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Of the time that is left once the defaults are measured: what the confirmation may have, and what
 * it may have if it cannot do with less. Beyond that the search gets all, and goes unconfirmed. */
static const double usual_share = 0.4, most_share = 0.7;

/* Of the budget: by this much a confirmation may overrun it, and not be given up. */
static const double overrun_share = 0.1;

struct session {
    struct tuner *tuner;
    const struct named_trace *named;
    double deadline, planning_seconds;
    struct trace_result result;
    struct bench bench;
    struct contest *contests;
    struct tuning *tunings;
    size_t count;
    uint64_t cores, busy_threads;
};

bool tuner_check_names(const struct allocator_list *allocators, struct error *error)
{
    if (allocators->count > MOST_ALLOCATORS / 2)
        return fail_with(error, "more than %d allocators", MOST_ALLOCATORS / 2);
    for (size_t i = 0; i < allocators->count * allocators->count; i++) {
        const char *name = allocators->items[i / allocators->count].name;
        const char *other = allocators->items[i % allocators->count].name;
        if (strncmp(other, name, strlen(name)) == 0 &&
            strcmp(other + strlen(name), TUNED_SUFFIX) == 0)
            return fail_with(error, "the name '%s' is needed for the tuned '%s'", other, name);
    }
    return true;
}

bool tuner_begin(struct tuner *tuner, struct error *error)
{
    const struct allocator_list *allocators = &tuner->comparison->allocators;
    tuner->comparison->settings.overlaps_rests = true;
    tuner->dials = xcalloc(allocators->count, sizeof *tuner->dials);
    size_t count = 0;
    for (size_t i = 0; i < allocators->count; i++) {
        if (!dials_find(&tuner->dials[i], &tuner->knobs, &allocators->items[i], tuner->goal, error))
            return false;
        count += tuner->dials[i].count;
    }
    const struct allocator *first = allocators->items;
    return count ||
           fail_with(error, "no free knob for %s is known of %s%s%s%s; --knobs FILE adds some",
                     tuning_goal_names[tuner->goal], first->name, *first->version ? " " : "",
                     first->version, allocators->count > 1 ? " or the others" : "");
}

void tuner_end(struct tuner *tuner)
{
    knobs_free(&tuner->knobs);
    free(tuner->dials);
}

/* A comparison whose outcome goes to `result`, and not to the comparison's own results. */
static bool compare_aside(const struct session *session, struct settings settings,
                          struct allocator_list allocators, struct trace_result *result,
                          struct error *error)
{
    struct comparison *comparison = session->tuner->comparison;
    struct settings users_settings = comparison->settings;
    struct allocator_list users_allocators = comparison->allocators;
    comparison->settings = settings;
    comparison->allocators = allocators;
    bool ok = comparison_add_trace(comparison, session->named, error);
    comparison->settings = users_settings;
    comparison->allocators = users_allocators;
    if (ok)
        *result = comparison->results.traces[--comparison->results.traces_count];
    return ok;
}

static const char *find_obstacle(const struct session *session, const struct contest *contest)
{
    if (contest->standard->failure)
        return "It fails even with its default settings.";
    if (!contest->dials->count)
        return "No free knob of this allocator and version is known; --knobs FILE adds some.";
    if (is_undermined(contest->goal == GOAL_TIME ? MEASURE_TIME : MEASURE_PEAK, &session->result))
        return "The trace lacks too much of the program to show what a setting would do for it.";
    return NULL;
}

/* A candidate that hangs must not take much of the budget with it. One that takes ten times what
 * the bound allows is of no use, whether it hangs or not. */
static void limit_runs(struct session *session)
{
    const double least_seconds = 3;
    struct bench *bench = &session->bench;
    double longest = 0;
    for (size_t kind = 0; kind < GOALS; kind++) {
        for (size_t i = 0; i < bench->run_seconds[kind].count; i++)
            longest = fmax(longest, bench->run_seconds[kind].values[i]);
    }
    for (size_t i = 0; session->tuner->goal == GOAL_MEMORY && i < session->count; i++) {
        const struct contest *contest = &session->contests[i];
        longest = fmax(longest, series_level(&contest->standard->seconds) * exp(contest->bound));
    }
    double limit = ceil(least_seconds + 10 * longest);
    if (bench->comparison.settings.timeout_seconds == 0 && limit < (double)HANG_SECONDS)
        bench->comparison.settings.timeout_seconds = limit;
}

static void measure_defaults(struct session *session)
{
    const struct tuner *tuner = session->tuner;
    for (size_t i = 0; i < session->count; i++)
        contest_begin(&session->contests[i], &session->bench,
                      &tuner->comparison->allocators.items[i], &tuner->dials[i], tuner->goal);
    for (enum tuning_goal kind = GOAL_MEMORY; kind <= GOAL_TIME; kind++) {
        for (size_t i = 0; i < session->count; i++)
            bench_want(session->contests[i].standard, 1);
        bench_run(&session->bench, kind, INFINITY);
    }
    for (struct contest *contest = session->contests; contest < session->contests + session->count;
         contest++) {
        contest_set_limits(contest, tuner->bound_percent, session->result.total.cpu_seconds);
        contest->obstacle = find_obstacle(session, contest);
    }
    limit_runs(session);
}

static void search(struct session *session)
{
    size_t rows = session->count;
    for (size_t i = 0; i < session->count; i++)
        rows += !session->contests[i].obstacle;
    double left = session->deadline - monotonic_seconds();
    double reserve = plan_confirmation(&session->bench, session->tuner->goal, rows,
                                       session->planning_seconds, usual_share * left, false)
                         .seconds;
    search_settings(session->contests, session->count, session->deadline,
                    reserve <= most_share * left ? reserve : 0);
    for (size_t i = 0; i < session->count; i++) {
        struct contest *contest = &session->contests[i];
        contest->obstacle = find_obstacle(session, contest);
        if (contest->obstacle)
            contest->best = contest->standard;
        summarise_contest(&session->tunings[i], contest, session->tuner->bound_percent);
    }
}

static struct allocator_list list_rows(const struct session *session)
{
    const struct allocator *candidates = session->bench.comparison.allocators.items;
    struct allocator_list rows = {0};
    for (size_t i = 0; i < session->count; i++) {
        const struct contest *contest = &session->contests[i];
        const struct allocator *best = &candidates[contest->best->row];
        allocators_add_copy(&rows, contest->allocator, contest->allocator->name);
        if (contest->best != contest->standard)
            allocators_add_copy(&rows, best, best->name);
    }
    return rows;
}

/* False if there is no time for it, or it does not come to its end. */
static bool confirm(struct session *session)
{
    const struct tuner *tuner = session->tuner;
    struct allocator_list rows = list_rows(session);
    double left = session->deadline - monotonic_seconds();
    struct confirmation plan =
        plan_confirmation(&session->bench, tuner->goal, rows.count, session->planning_seconds,
                          (1 - overrun_share) * left, rows.count > session->count);
    struct settings settings = tuner->comparison->settings;
    settings.rounds = plan.rounds;
    settings.memory_rounds = plan.memory_rounds;
    struct trace_result fresh = {0};
    struct error error = {""};
    bool fits = plan.seconds <= left + overrun_share * tuner->budget_seconds;
    bool ok = fits && !cleanup_is_interrupted() &&
              compare_aside(session, settings, rows, &fresh, &error) && !cleanup_is_interrupted();
    allocators_free(&rows);
    if (ok) {
        trace_result_free(&session->result);
        session->result = fresh;
        for (size_t i = 0, row = 0; i < session->count; i++, row++) {
            const struct contest *contest = &session->contests[i];
            if (contest->best != contest->standard)
                row += judge_winner(&session->result, row, contest, &session->tunings[i]);
        }
        return true;
    }
    trace_result_free(&fresh);
    char *reason = cleanup_is_interrupted() ? xstrdup("Tuning was interrupted.")
                   : fits ? xasprintf("The last rounds failed: %s.", error.message)
                          : xasprintf("The budget had no room for the last rounds, which alone "
                                      "take about %s. Give a larger --budget, or fewer allocators.",
                                      format_duration(plan.seconds * 1e9).text);
    for (struct tuning *tuning = session->tunings; tuning < session->tunings + session->count;
         tuning++) {
        if (tuning->outcome == TUNING_UNCONFIRMED || tuning->outcome == TUNING_UNFINISHED)
            texts_add(&tuning->notes, &tuning->notes_count, "%s", reason);
    }
    free(reason);
    return false;
}

static void conclude(struct session *session)
{
    struct trace_result *result = &session->result;
    if (!confirm(session)) {
        take_search_rows(result, session->contests, session->count);
        texts_add(&result->notes, &result->notes_count,
                  "The figures are the search's own. They may be lucky, and get no verdict.");
    }
    for (size_t i = 0; i < session->count; i++) {
        struct tuning *tuning = &session->tunings[i];
        if (tuning->outcome == TUNING_CONFIRMED && !session->contests[i].has_converged)
            texts_add(&tuning->notes, &tuning->notes_count,
                      "The budget ended the search; a larger one may find more.");
        if (session->busy_threads && tuning->outcome != TUNING_IMPOSSIBLE)
            texts_add(&tuning->notes, &tuning->notes_count,
                      "Contention was not measured: a process has %s busy threads, and the replay "
                      "had %s %s. Fewer arenas or smaller thread caches may cost more time on more "
                      "cores.",
                      format_count(session->busy_threads).text, format_count(session->cores).text,
                      session->cores == 1 ? "core" : "cores");
    }
    result->tunings = session->tunings;
    result->tunings_count = session->count;
    session->tunings = NULL;
    trace_result_conclude(result);

    struct results *results = &session->tuner->comparison->results;
    results->traces = xreallocarray(results->traces, results->traces_count + 1, sizeof *result);
    results->traces[results->traces_count++] = *result;
    *result = (struct trace_result){0};
}

bool tuner_add_trace(struct tuner *tuner, const struct named_trace *named, struct error *error)
{
    struct comparison *comparison = tuner->comparison;
    double start = monotonic_seconds();
    struct session session = {
        .tuner = tuner,
        .named = named,
        .deadline = start + tuner->budget_seconds,
        .count = comparison->allocators.count,
        .cores = settings_cores(&comparison->settings, &comparison->results.run.machine),
    };
    /* Without passes, it only describes the trace and checks that it fits. */
    struct settings no_passes = comparison->settings;
    no_passes.passes = 0;
    if (!compare_aside(&session, no_passes, comparison->allocators, &session.result, error))
        return false;
    session.contests = xcalloc(session.count, sizeof *session.contests);
    session.tunings = xcalloc(session.count, sizeof *session.tunings);
    bool ok =
        bench_open(&session.bench, comparison, named, &session.result, error) &&
        count_busy_threads(&session.bench.survey.cast, session.cores, &session.busy_threads, error);
    session.planning_seconds = monotonic_seconds() - start;
    if (ok) {
        measure_defaults(&session);
        search(&session);
        conclude(&session);
    }
    bench_close(&session.bench);
    trace_result_free(&session.result);
    free(session.tunings);
    free(session.contests);
    if (!ok && cleanup_is_interrupted())
        error_format(error, "interrupted before anything was measured");
    return ok || fail_within(error, "%s", named->name);
}
