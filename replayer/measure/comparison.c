#include "replayer/measure/comparison.h"

#include "replayer/measure/describe.h"
#include "replayer/measure/kinds.h"
#include "replayer/measure/room.h"
#include "replayer/measure/trial.h"
#include "support/memory.h"
#include "support/units.h"

#include <math.h>
#include <stdlib.h>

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

/* Touching more than there is room for would end in swapping, or in the kernel killing something.
 * This is the least that any allocator needs. */
static bool check_fit(const struct trial *trial, struct error *error)
{
    const double worker_bytes = 256 * 1024; /* its stack, libc's data and the kernel's tables */
    const struct settings *settings = trial->settings;
    const struct survey *survey = trial->survey;
    const struct trace_counts *chosen = &survey->cast.members[survey->cast.chosen].image->counts;
    if (chosen->slots == 0 && !(survey->cast.count > 1 && chosen->inherited_frees))
        return fail_with(error, "it has no allocations to replay");
    struct room room = memory_room();
    double workers = worker_bytes * (double)survey->most_processes_alive +
                     (double)(chosen->slots *
                              listed_bytes_per_slot(inquiry_listing(&trial->comparison->inquiry)));
    double live = fmax((double)survey->peak_live_bytes,
                       (double)chosen->peak_live_bytes * (double)settings->most_copies);
    if (workers > (double)room.bytes)
        return fail_with(error, "the workers alone need %s, and %s leaves %s",
                         format_bytes(workers).text, room.limited_by,
                         format_bytes((double)room.bytes).text);
    if (workers + live > (double)room.bytes &&
        (settings->touch != TOUCH_NONE || settings->passes & PASS_CHECK))
        return fail_with(error,
                         "its %s of live blocks do not fit the %s that %s leaves; only --touch "
                         "none, without --check, can replay it",
                         format_bytes(live).text, format_bytes((double)room.bytes - workers).text,
                         room.limited_by);
    return true;
}

static bool check_inquiry(const struct inquiry *inquiry, const struct survey *survey,
                          struct error *error)
{
    return inquiry->times != 1 << SPLIT_SETTLED || survey->settled_time ||
           fail_with(error, "it never settles, as it has no quiet stretch of a second or more");
}

static void check_allocators(struct trial *trial, const struct plan *plan)
{
    for (size_t i = 0; i < trial->result->allocators_count; i++) {
        struct error in_row;
        trial->result->allocators[i].checked =
            trial_replay(trial, (struct replay_request){TASK_CHECK, plan, i, 1, NULL}, &in_row) !=
            NULL;
    }
}

enum {
    PASS_SCALING = PASS_CHECK << 1
};

/* Those passes, on one plan. The check comes first, as it gives the best account of a fault. */
static bool run_plan(struct trial *trial, const struct survey *survey, bool sampled,
                     unsigned passes, struct error *error)
{
    if (!passes)
        return true;
    struct plan plan;
    struct plan_options options = {.one_thread = trial->settings->one_thread,
                                   .sampled = sampled,
                                   .numbered =
                                       passes & PASS_CHECK || trial->comparison->inquiry.holdings};
    char *path = xasprintf("%s/plan", trial->comparison->launcher.scratch);
    bool ok = plan_build(&plan, path, survey, &options, error);
    free(path);
    if (ok && survey == trial->survey)
        describe_replay(trial->result, &plan, trial->comparison);
    if (ok && passes & PASS_CHECK)
        check_allocators(trial, &plan);
    ok = ok && (!(passes & PASS_MEMORY) || measure_memory(trial, &plan, error));
    if (ok && passes & PASS_LATENCY)
        measure_latency(trial, &plan);
    ok = ok && (!(passes & PASS_SPEED) || measure_speed(trial, &plan, error));
    if (ok && passes & PASS_SCALING)
        measure_scaling(trial, &plan);
    plan_discard(&plan);
    return ok;
}

/* Copies are of one process, and the chosen process's own memory is that on an empty heap. */
static bool run_chosen_alone(struct trial *trial, struct error *error)
{
    const struct cast *cast = &trial->survey->cast;
    const struct cast_member *chosen = &cast->members[cast->chosen];
    unsigned memory = chosen->parent == NO_PROCESS ? 0 : trial->settings->passes & PASS_MEMORY;
    unsigned scaling = cast->count > 1 && trial->settings->most_copies ? PASS_SCALING : 0;
    if (!memory && !scaling)
        return true;
    struct survey alone;
    struct survey_options options = {.alone = true, .paced = trial->settings->paced};
    bool ok = survey_take(&alone, cast->trace, chosen->image, &options, error) &&
              run_plan(trial, &alone, true, memory, error) &&
              run_plan(trial, &alone, false, scaling, error);
    survey_free(&alone);
    return ok;
}

/* Timed passes get a plan without marks and with fewer checkpoints. The memory pass comes before
 * them, and tells how much memory to warm. */
static bool run_passes(struct trial *trial, struct error *error)
{
    const struct settings *settings = trial->settings;
    unsigned passes = settings->passes;
    trial->replays_expected =
        (passes & PASS_CHECK ? trial->result->allocators_count : 0) +
        (passes & PASS_MEMORY ? memory_replays(trial) : 0) +
        (passes & PASS_LATENCY ? latency_replays(trial) : 0) +
        (passes & PASS_SPEED || settings->most_copies ? speed_replays(trial) : 0);
    if (settings->most_copies && trial->survey->cast.count == 1)
        passes |= PASS_SCALING;
    unsigned sampled = PASS_CHECK | PASS_MEMORY | (settings->paced ? PASS_LATENCY : 0);
    return run_plan(trial, trial->survey, true, passes & sampled, error) &&
           run_plan(trial, trial->survey, false, passes & ~sampled, error) &&
           (trial->comparison->inquiry.holdings || run_chosen_alone(trial, error));
}

static void begin_result(struct trace_result *result, const struct named_trace *named,
                         const struct comparison *comparison)
{
    result->name = xstrdup(named->name);
    result->command = xstrdup(named->command);
    result->own_malloc = xstrdup(named->image->own_malloc);
    run_copy(&result->run, &comparison->results.run);
    result->allocators_count = comparison->allocators.count;
    result->allocators = xcalloc(result->allocators_count, sizeof *result->allocators);
    for (size_t i = 0; i < result->allocators_count; i++)
        describe_allocator(&result->allocators[i], &comparison->allocators.items[i]);
}

static bool measure_trace(struct comparison *comparison, const struct named_trace *named,
                          const struct survey *survey, struct trace_result *result,
                          struct error *error)
{
    uint8_t *kind_of = sort_into_kinds(&survey->cast, result);
    struct trial trial = {comparison, &comparison->settings, survey, kind_of, .result = result};
    describe_coverage(result, survey, named->alone);
    bool ok = check_fit(&trial, error) && check_inquiry(&comparison->inquiry, survey, error) &&
              (comparison->inquiry.holdings ||
               describe_trace(result, named->trace, named->image, error)) &&
              run_passes(&trial, error);
    free(kind_of);
    return ok;
}

bool comparison_survey(const struct comparison *comparison, const struct named_trace *named,
                       struct survey *survey, struct error *error)
{
    struct survey_options options = {.alone = named->alone || !trace_has_clock(named->trace),
                                     .paced = comparison->settings.paced,
                                     .most_quiet_ns = comparison->settings.most_quiet_ns};
    return survey_take(survey, named->trace, named->image, &options, error);
}

bool comparison_add_trace(struct comparison *comparison, const struct named_trace *named,
                          struct error *error)
{
    struct survey survey;
    struct trace_result result = {0};
    begin_result(&result, named, comparison);
    bool ok = comparison_survey(comparison, named, &survey, error) &&
              measure_trace(comparison, named, &survey, &result, error);
    if (ok) {
        describe_blindness(&result);
        trace_result_conclude(&result);
        struct results *results = &comparison->results;
        results->traces = xreallocarray(results->traces, results->traces_count + 1, sizeof result);
        results->traces[results->traces_count++] = result;
    } else {
        trace_result_free(&result);
    }
    comparison->done_events += survey.cast.events;
    survey_free(&survey);
    return ok || fail_within(error, "%s", named->name);
}
