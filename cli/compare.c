#include "cli/compare.h"

#include "cli/compare_options.h"
#include "cli/terminal.h"
#include "cli/trace_set.h"
#include "replayer/results/gate.h"
#include "support/units.h"

enum {
    OPTION_PASSES = OPTION_AFTER_SHARED,
    OPTION_CHECK,
    OPTION_ONE_THREAD,
    OPTION_COPIES,
    OPTION_BASELINE,
    OPTION_FAIL_OVER,
};

struct request {
    struct shared_options shared;
    struct trace_set traces;
    bool check;
    const char *baseline_path;
    double most_percent; /* negative without --fail-over */
    struct results baseline;
};

static bool parse_option(struct request *request, int id, const char *value, struct error *error)
{
    struct settings *settings = &request->shared.comparison.settings;
    request->check |= id == OPTION_CHECK;
    settings->one_thread |= id == OPTION_ONE_THREAD;
    switch (id) {
    case OPTION_BASELINE:
        request->baseline_path = value;
        return true;
    case OPTION_PASSES:
        return settings_parse_passes(settings, value, error);
    case OPTION_COPIES:
        return parse_count(value, 1, MOST_COPIES, &settings->most_copies, error);
    case OPTION_FAIL_OVER:
        return parse_percent(value, &request->most_percent, error);
    default:
        if (is_trace_set_option(id))
            return trace_set_parse(&request->traces, id, value, error);
        return id >= OPTION_AFTER_SHARED || shared_option_parse(&request->shared, id, value, error);
    }
}

static int parse_request(struct request *request, struct arguments *arguments)
{
    struct error error;
    for (int id; (id = next_option(arguments));) {
        if (!parse_option(request, id, arguments->value, &error))
            return option_error(arguments, &error);
    }
    if (request->check)
        request->shared.comparison.settings.passes |= PASS_CHECK;
    if (!shared_options_finish(&request->shared, &error) ||
        !trace_set_check(&request->traces, arguments, &error))
        return usage_error(arguments, "%s", error.message);
    if (request->most_percent >= 0 && !request->baseline_path)
        return usage_error(arguments, "--fail-over needs --baseline");
    return STATUS_DONE;
}

static void warn_of_gaps(const struct request *request, const char *name)
{
    const struct comparison *comparison = &request->shared.comparison;
    const struct run *run = &comparison->results.run;
    const struct trace_result *old = gate_find_trace(&request->baseline, name, run->machine.host);
    if (!old) {
        print_message("warning: the baseline has no trace named %s", name);
        return;
    }
    const char *mismatch = gate_find_mismatch(&old->run, run);
    if (mismatch)
        print_message("warning: the baseline measured %s with another %s", name, mismatch);
    for (size_t i = 0; i < comparison->allocators.count; i++) {
        const char *allocator = comparison->allocators.items[i].name;
        const struct allocator_result *row = gate_find_row(old, allocator);
        if (!row || !allocator_ok(row))
            print_message("warning: the baseline has no figures for %s on %s", allocator, name);
    }
}

/* A gate with nothing to compare would pass for ever. */
static bool read_baseline(struct request *request, struct error *error)
{
    if (!results_read(request->baseline_path, &request->baseline, error))
        return false;
    size_t found = 0;
    for (size_t i = 0; i < request->traces.count; i++)
        found += gate_find_trace(&request->baseline, request->traces.operands[i].name, "") != NULL;
    if (!found)
        return fail_with(error, "%s has no trace named %s", request->baseline_path,
                         request->traces.operands[0].name);
    for (size_t i = 0; i < request->traces.count; i++)
        warn_of_gaps(request, request->traces.operands[i].name);
    return true;
}

static bool prepare(struct request *request, const struct arguments *arguments, struct error *error)
{
    return trace_set_open(&request->traces, arguments, error) &&
           comparison_begin(&request->shared.comparison, request->shared.command, error) &&
           (!request->baseline_path || read_baseline(request, error)) &&
           trace_set_make_folder(&request->traces, error);
}

static bool compare_trace(void *comparison, const struct named_trace *trace, struct error *error)
{
    return comparison_add_trace(comparison, trace, error);
}

static bool deliver(const struct request *request)
{
    const struct results *results = &request->shared.comparison.results;
    struct error error;
    bool saved = trace_set_save(&request->traces, results, &error);
    for (size_t i = 0; i < results->traces_count; i++)
        print_trace_summary(&results->traces[i]);
    print_overall_summary(results);
    fflush(stdout);
    bool passed =
        !request->baseline_path || print_gate(&request->baseline, results, request->most_percent);
    return trace_set_conclude(&request->traces, results, saved ? NULL : &error) && passed;
}

static int compare(struct request *request, const struct arguments *arguments)
{
    struct error error;
    if (!prepare(request, arguments, &error))
        return print_failure(&error);
    request->shared.comparison.expected_events = request->traces.events;
    bool measured = trace_set_measure(&request->traces, compare_trace, &request->shared.comparison);
    bool delivered = request->shared.comparison.results.traces_count && deliver(request);
    return measured && delivered ? STATUS_DONE : STATUS_FAILED;
}

static int run(struct arguments *arguments)
{
    struct request request = {.most_percent = -1};
    shared_options_init(&request.shared, arguments);
    request.shared.comparison.inquiry = REPORT_INQUIRY;
    int status = parse_request(&request, arguments);
    if (status == STATUS_DONE)
        status = compare(&request, arguments);
    trace_set_free(&request.traces);
    results_free(&request.baseline);
    shared_options_free(&request.shared);
    return status;
}

const struct command compare_command = {
    .name = "compare",
    .summary = "replay traces through allocators, and write the report",
    .usage = "[OPTION]... -o DIR TRACE...",
    .description =
        "Replays all processes of each trace under each allocator, and measures speed,\n"
        "latency, and their peak, mean and settled memory together.\n"
        "Prints a summary, and writes results.json, results.csv, report.html, report.md\n"
        "and the charts to DIR. Without -a it takes those of glibc, liballoc, jemalloc,\n"
        "mimalloc, tcmalloc and snmalloc that are installed. After NAME= stands a\n"
        "library's path or a built-in name. TRACE may be another tool's log. The status\n"
        "is 1 if an allocator fails, whose row then says why, or if the regression gate\n"
        "does.",
    .options =
        (const struct option_spec[]){
            OUTPUT_OPTION,
            USUAL_REPLAY_OPTIONS,
            {OPTION_PASSES, "passes", "LIST", "only some of speed,latency,memory,check"},
            {OPTION_CHECK, "check", NULL, "also check that each allocator is correct"},
            {OPTION_ONE_THREAD, "one-thread", NULL, "replay all threads' calls on one"},
            {OPTION_COPIES, "copies", "N", "also time 1, 2, 4... N copies at once"},
            {OPTION_BASELINE, "baseline", "RESULTS.json", "show the changes since these results"},
            {OPTION_FAIL_OVER, "fail-over", "PERCENT", "fail if time or memory grew by more"},
            TRACE_SET_OPTIONS,
            {0},
        },
    .examples = "heapreplay compare -o out app.hrt\n"
                "heapreplay compare -a glibc -a mine=./libmine.so --check -o out app.hrt\n"
                "heapreplay compare -a jemalloc -a thp=jemalloc -e thp:MALLOC_CONF=thp:always -o "
                "out app.hrt\n"
                "heapreplay compare --baseline old/results.json --fail-over 10 -o out app.hrt",
    .run = run,
};
