#include "replayer/measure/comparison.h"

#include "replayer/measure/describe.h"
#include "replayer/measure/trial.h"
#include "support/memory.h"
#include "support/units.h"

#include <stdlib.h>
#include <sys/param.h>

bool comparison_begin(struct comparison *comparison, const char *command, struct error *error)
{
    if (!launcher_open(&comparison->launcher, &comparison->settings, error) ||
        !allocators_resolve(&comparison->allocators, &comparison->launcher, error))
        return false;
    comparison->timer = timer_calibrate();
    describe_run(comparison, command);
    return true;
}

void comparison_end(struct comparison *comparison)
{
    launcher_close(&comparison->launcher);
    allocators_free(&comparison->allocators);
    results_free(&comparison->results);
}

/* Touching more than the machine has would end in swapping, or in the kernel killing something. */
static bool check_fit(const struct comparison *comparison, const struct trace_counts *counts,
                      struct error *error)
{
    const struct settings *settings = &comparison->settings;
    double memory = (double)comparison->results.run.machine.memory_bytes;
    double needed = (double)counts->peak_live_bytes * (double)MAX(settings->most_copies, 1);
    if (counts->slots == 0)
        return fail_with(error, "it has no allocations to replay");
    if (needed > memory && (settings->touch != TOUCH_NONE || settings->passes & PASS_CHECK))
        return fail_with(error,
                         "its %s of live blocks do not fit this machine's %s; only --touch none, "
                         "without --check, can replay it",
                         format_bytes(needed).text, format_bytes(memory).text);
    return true;
}

struct plans {
    struct plan timing, exact;
};

static bool build_plan(struct plan *plan, const char *name, const struct trial *trial,
                       const struct trace *trace, const struct plan_options *options,
                       struct error *error)
{
    char *path = xasprintf("%s/%s.plan", trial->comparison->launcher.scratch, name);
    bool ok = plan_build(plan, path, trace, trial->image, options, error);
    free(path);
    return ok;
}

/* The timed passes get a plan without marks and with fewer checkpoints, where that differs. */
static bool build_plans(struct plans *plans, struct trial *trial, const struct trace *trace,
                        struct error *error)
{
    const struct settings *settings = trial->settings;
    struct plan_options timing = {.one_thread = settings->one_thread};
    struct plan_options exact = {
        .one_thread = settings->one_thread,
        .exact_peak = !settings->one_thread && trial->image->counts.threads > 1,
        .paced = settings->paced,
        .numbered = settings->passes & PASS_CHECK,
    };
    bool needs_timing = settings->passes & (PASS_SPEED | PASS_LATENCY) || settings->most_copies;
    bool needs_exact = !needs_timing || exact.paced || exact.numbered ||
                       (exact.exact_peak && settings->passes & PASS_MEMORY);
    trial->timing_plan = needs_timing ? &plans->timing : &plans->exact;
    trial->exact_plan = needs_exact ? &plans->exact : &plans->timing;
    return (!needs_timing || build_plan(&plans->timing, "timing", trial, trace, &timing, error)) &&
           (!needs_exact || build_plan(&plans->exact, "exact", trial, trace, &exact, error));
}

static void check_allocators(struct trial *trial)
{
    for (size_t i = 0; i < trial->result->allocators_count; i++) {
        struct error in_row;
        trial->result->allocators[i].checked =
            trial_replay(trial, (struct replay_request){TASK_CHECK, trial->exact_plan, i, 1},
                         &in_row) != NULL;
    }
}

/* The check comes first, as it gives the best account of a fault. The passes before the speed pass
 * also bring the plan and the libraries into the page cache. */
static bool run_passes(struct trial *trial, struct error *error)
{
    unsigned passes = trial->settings->passes;
    trial->replays_expected =
        (passes & PASS_CHECK ? trial->result->allocators_count : 0) +
        (passes & PASS_MEMORY ? memory_replays(trial) : 0) +
        (passes & PASS_LATENCY ? latency_replays(trial) : 0) +
        (passes & PASS_SPEED || trial->settings->most_copies ? speed_replays(trial) : 0);
    if (passes & PASS_CHECK)
        check_allocators(trial);
    if (passes & PASS_MEMORY && !measure_memory(trial, error))
        return false;
    if (passes & PASS_LATENCY)
        measure_latency(trial);
    if (passes & PASS_SPEED && !measure_speed(trial, error))
        return false;
    if (trial->settings->most_copies)
        measure_scaling(trial);
    return true;
}

static void begin_result(struct trace_result *result, const struct named_trace *named,
                         const struct comparison *comparison)
{
    result->name = xstrdup(named->name);
    result->command = xstrdup(named->command);
    result->own_malloc = xstrdup("");
    run_copy(&result->run, &comparison->results.run);
    result->allocators_count = comparison->allocators.count;
    result->allocators = xcalloc(result->allocators_count, sizeof *result->allocators);
    for (size_t i = 0; i < result->allocators_count; i++)
        describe_allocator(&result->allocators[i], &comparison->allocators.items[i]);
}

bool comparison_add_trace(struct comparison *comparison, const struct named_trace *named,
                          struct error *error)
{
    const struct trace *trace = named->trace;
    const struct trace_image *image = named->image;
    struct trace_result result = {0};
    struct plans plans = {0};
    struct trial trial = {.comparison = comparison,
                          .settings = &comparison->settings,
                          .image = image,
                          .result = &result};
    begin_result(&result, named, comparison);
    bool ok = check_fit(comparison, &image->counts, error) &&
              describe_trace(&result, trace, image, error) &&
              build_plans(&plans, &trial, trace, error) && run_passes(&trial, error);
    if (ok) {
        describe_replay(&result, image, trial.timing_plan, comparison);
        trace_result_total_from_process(&result);
        trace_result_conclude(&result);
        struct results *results = &comparison->results;
        results->traces = xreallocarray(results->traces, results->traces_count + 1, sizeof result);
        results->traces[results->traces_count++] = result;
    } else {
        trace_result_free(&result);
    }
    plan_discard(&plans.timing);
    plan_discard(&plans.exact);
    comparison->done_events += image->counts.events;
    return ok || fail_within(error, "%s", named->name);
}
