#include "cli/compare.h"
#include "cli/compare_options.h"
#include "cli/terminal.h"
#include "cli/trace_set.h"
#include "plots/advice.h"
#include "plots/recipe.h"
#include "replayer/tune/tuner.h"
#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    OPTION_FOR = OPTION_AFTER_SHARED,
    OPTION_BUDGET,
    OPTION_BOUND,
    OPTION_KNOBS,
};

struct request {
    struct shared_options shared;
    struct trace_set traces;
    struct tuner tuner;
    struct string_list knob_files;
};

/* The budgets of all traces, as the clock tells the progress. */
static struct {
    double start, seconds;
} span;

static void show_progress(const char *activity, double fraction_of_comparison)
{
    (void)fraction_of_comparison;
    progress_show(activity, fmin((monotonic_seconds() - span.start) / span.seconds, 1));
}

static bool parse_option(struct request *request, int id, const char *value, struct error *error)
{
    struct tuner *tuner = &request->tuner;
    int goal = 0;
    switch (id) {
    case OPTION_FOR:
        if (!parse_choice(value, tuning_goal_names, &goal, error))
            return false;
        tuner->goal = (enum tuning_goal)goal;
        return true;
    case OPTION_BUDGET:
        return parse_seconds(value, &tuner->budget_seconds, error);
    case OPTION_BOUND:
        return parse_percent(value, &tuner->bound_percent, error);
    case OPTION_KNOBS:
        string_list_add(&request->knob_files, xstrdup(value));
        return true;
    default:
        return is_trace_set_option(id) ? trace_set_parse(&request->traces, id, value, error)
                                       : shared_option_parse(&request->shared, id, value, error);
    }
}

static int parse_request(struct request *request, struct arguments *arguments)
{
    struct error error;
    int id;
    while ((id = next_option(arguments)) && parse_option(request, id, arguments->value, &error))
        continue;
    if (id)
        return option_error(arguments, &error);
    if (!shared_options_finish(&request->shared, &error) ||
        !tuner_check_names(&request->shared.comparison.allocators, &error) ||
        !trace_set_check(&request->traces, arguments, &error))
        return usage_error(arguments, "%s", error.message);
    return STATUS_DONE;
}

static bool prepare(struct request *request, const struct arguments *arguments, struct error *error)
{
    struct knobs *knobs = &request->tuner.knobs;
    bool ok = knobs_read_built_in(knobs, error);
    for (size_t i = 0; ok && i < request->knob_files.count; i++)
        ok = knobs_read(knobs, request->knob_files.items[i], error);
    return ok && trace_set_open(&request->traces, arguments, error) &&
           comparison_begin(&request->shared.comparison, request->shared.command, error) &&
           tuner_begin(&request->tuner, error) && trace_set_make_folder(&request->traces, error);
}

static bool tune_trace(void *tuner, const struct named_trace *trace, struct error *error)
{
    if (cleanup_is_interrupted())
        return fail_with(error, "%s: not tuned before the interruption", trace->name);
    return tuner_add_trace(tuner, trace, error);
}

static void print_recipes(const struct allocator_result *row, const char *own_malloc)
{
    for (enum recipe_form form = 0; form < RECIPE_FORMS; form++) {
        char *lines = recipe_for(form, row, own_malloc);
        printf("  %s:\n", recipe_title(form));
        for (char *rest = lines, *line; (line = strsep(&rest, "\n"));)
            print_line("    %s", line);
        free(lines);
    }
}

static void print_tuning(const struct trace_result *trace, const struct tuning *tuning)
{
    char *advice = describe_tuning(trace, tuning);
    char *search = describe_search(trace, tuning);
    print_line("%s for %s: %s", tuning->allocator, trace->name, advice);
    if (tuning->outcome != TUNING_IMPOSSIBLE)
        print_line("  %s", search);
    free(advice);
    free(search);
    for (size_t i = 1; i < tuning->tried_count; i++) {
        char *settings = describe_settings(&tuning->tried[i]);
        if (strcmp(tuning->tried[i].status, "ok") != 0)
            print_line("  With %s it %s", settings, tuning->tried[i].status);
        free(settings);
    }
    for (size_t i = 0; i < tuning->notes_count; i++)
        print_line("  %s", tuning->notes[i]);
    const struct allocator_result *tuned = tuned_row_of(trace, tuning);
    if (tuned)
        print_recipes(tuned, trace->own_malloc);
    putchar('\n');
}

static bool deliver(const struct request *request)
{
    const struct results *results = &request->shared.comparison.results;
    const struct trace_result *end = results->traces + results->traces_count;
    struct error error;
    bool saved = trace_set_save(&request->traces, results, &error);
    for (const struct trace_result *trace = results->traces; trace < end; trace++) {
        print_trace_summary(trace);
        for (size_t i = 0; i < trace->tunings_count; i++)
            print_tuning(trace, &trace->tunings[i]);
    }
    return trace_set_conclude(&request->traces, results, saved ? NULL : &error);
}

static int tune(struct request *request, const struct arguments *arguments)
{
    struct error error;
    if (!prepare(request, arguments, &error))
        return print_failure(&error);
    span.start = monotonic_seconds();
    span.seconds = request->tuner.budget_seconds * (double)request->traces.count;
    cleanup_defer_interrupts();
    bool tuned = trace_set_measure(&request->traces, tune_trace, &request->tuner);
    bool delivered = request->shared.comparison.results.traces_count && deliver(request);
    fflush(stdout);
    cleanup_end_if_interrupted();
    return tuned && delivered ? STATUS_DONE : STATUS_FAILED;
}

static int run(struct arguments *arguments)
{
    struct request request = {.tuner = {.comparison = &request.shared.comparison,
                                        .budget_seconds = DEFAULT_BUDGET_SECONDS,
                                        .bound_percent = DEFAULT_BOUND_PERCENT}};
    shared_options_init(&request.shared, arguments);
    request.shared.comparison.show_progress = show_progress;
    int status = parse_request(&request, arguments);
    if (status == STATUS_DONE)
        status = tune(&request, arguments);
    tuner_end(&request.tuner);
    string_list_free(&request.knob_files);
    trace_set_free(&request.traces);
    shared_options_free(&request.shared);
    return status;
}

const struct command tune_command = {
    .name = "tune",
    .summary = "search each allocator's settings for a trace",
    .usage = "[OPTION]... -o DIR TRACE...",
    .description =
        "Searches the settings of each allocator for the least peak and settled memory\n"
        "within a bound on time, or the reverse, and confirms the winner in fresh rounds.\n"
        "Prints lines for a shell, a systemd unit and a Dockerfile, and writes the files\n"
        "of 'compare', with the rows NAME and NAME-tuned. If the default is best, it says\n"
        "so, and there is no NAME-tuned. Without -a it takes the same allocators as\n"
        "'compare', and they share the budget. A knob that -e sets stays as it is. -n and\n"
        "--memory-rounds are for the confirmation. Ctrl-C writes the best so far.",
    .options =
        (const struct option_spec[]){
            OUTPUT_OPTION,
            {OPTION_FOR, "for", "GOAL", "minimise memory (default) or time"},
            {OPTION_BUDGET, "budget", "T", "spend about this long on a trace (default: 5m)"},
            {OPTION_BOUND, "bound", "PERCENT", "allow that much more CPU time, or memory (25)"},
            {OPTION_KNOBS, "knobs", "FILE", "add or replace settings to try"},
            SHARED_REPLAY_OPTIONS("by the budget", "by the budget"),
            TRACE_SET_OPTIONS,
            {0},
        },
    .examples = "heapreplay tune -a glibc -o out app.hrt\n"
                "heapreplay tune -a jemalloc --for time --bound 10 --budget 1m -o out app.hrt\n"
                "heapreplay tune -a mine=./libmine.so --knobs mine.knobs -o out app.hrt",
    .run = run,
};
