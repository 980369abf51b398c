#include "cli/compare.h"

#include "cli/compare_options.h"
#include "cli/terminal.h"
#include "cli/trace_input.h"
#include "plots/report.h"
#include "replayer/results/gate.h"
#include "support/memory.h"
#include "support/output_file.h"
#include "support/units.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    OPTION_PASSES = OPTION_AFTER_SHARED,
    OPTION_CHECK,
    OPTION_ONE_THREAD,
    OPTION_COPIES,
    OPTION_PROCESS,
    OPTION_BASELINE,
    OPTION_FAIL_OVER,
    OPTION_NO_REPORT,
    OPTION_PNG,
    OPTION_PDF,
    OPTION_BRIEF,
};

struct operand {
    struct trace_input input;
    char *name;
};

struct request {
    struct shared_options shared;
    const char *folder;
    uint64_t process;
    bool check, no_report;
    struct report_options report;
    const char *baseline_path;
    double most_percent; /* negative without --fail-over */
    struct results baseline;
    struct operand *operands;
    size_t operand_count;
};

static bool parse_percent(const char *text, double *percent, struct error *error)
{
    char *end;
    *percent = strtod(text, &end);
    return (end != text && (!*end || strcmp(end, "%") == 0) && isfinite(*percent) &&
            *percent >= 0) ||
           fail_with(error, "'%s' is not a percentage such as 5", text);
}

static bool parse_option(struct request *request, int id, const char *value, struct error *error)
{
    struct settings *settings = &request->shared.comparison.settings;
    request->check |= id == OPTION_CHECK;
    settings->one_thread |= id == OPTION_ONE_THREAD;
    request->no_report |= id == OPTION_NO_REPORT;
    request->report.png |= id == OPTION_PNG;
    request->report.pdf |= id == OPTION_PDF;
    request->report.brief |= id == OPTION_BRIEF;
    switch (id) {
    case 'o':
        request->folder = value;
        return true;
    case OPTION_BASELINE:
        request->baseline_path = value;
        return true;
    case OPTION_PASSES:
        return settings_parse_passes(settings, value, error);
    case OPTION_COPIES:
        return parse_count(value, 1, MOST_COPIES, &settings->most_copies, error);
    case OPTION_PROCESS:
        return parse_process(value, &request->process, error);
    case OPTION_FAIL_OVER:
        return parse_percent(value, &request->most_percent, error);
    default:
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
    if (!shared_options_finish(&request->shared, &error))
        return usage_error(arguments, "%s", error.message);
    if (arguments->operand_count == 0)
        return usage_error(arguments, "name at least one trace");
    if (!request->folder)
        return usage_error(arguments, "name the folder for the results with -o DIR");
    if (request->most_percent >= 0 && !request->baseline_path)
        return usage_error(arguments, "--fail-over needs --baseline");
    return STATUS_DONE;
}

static bool is_name_taken(const struct request *request, const char *name)
{
    for (size_t i = 0; i < request->operand_count; i++) {
        if (strcmp(request->operands[i].name, name) == 0)
            return true;
    }
    return false;
}

/* The file's name without ".hrt"; where that is taken, its path; and then a number too. */
static char *name_trace(const struct request *request, const char *path)
{
    char *name = xstrdup(strcmp(path, "-") == 0 ? "stdin" : basename(path));
    char *suffix = strrchr(name, '.');
    if (suffix && suffix != name && strcmp(suffix, ".hrt") == 0)
        *suffix = '\0';
    for (int attempt = 1; is_name_taken(request, name); attempt++) {
        free(name);
        name = attempt == 1 ? xstrdup(path) : xasprintf("%s (%d)", path, attempt);
    }
    return name;
}

/* All at the start, so that a mistyped last one does not come to light after an hour. */
static bool open_traces(struct request *request, const struct arguments *arguments,
                        struct error *error)
{
    request->operands = xcalloc(arguments->operand_count, sizeof *request->operands);
    for (size_t i = 0; i < arguments->operand_count; i++) {
        struct operand *operand = &request->operands[i];
        if (!trace_input_open_whole(&operand->input, arguments->operands[i], request->process,
                                    error))
            return false;
        operand->name = name_trace(request, arguments->operands[i]);
        request->operand_count++;
        for (uint32_t number = 1; number <= trace_image_count(operand->input.trace); number++) {
            if (!request->process || number == request->process)
                request->shared.comparison.expected_events +=
                    trace_image(operand->input.trace, number)->counts.events;
        }
    }
    return true;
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
    for (size_t i = 0; i < request->operand_count; i++)
        found += gate_find_trace(&request->baseline, request->operands[i].name, "") != NULL;
    if (!found)
        return fail_with(error, "%s has no trace named %s", request->baseline_path,
                         request->operands[0].name);
    for (size_t i = 0; i < request->operand_count; i++)
        warn_of_gaps(request, request->operands[i].name);
    return true;
}

static bool prepare(struct request *request, const struct arguments *arguments, struct error *error)
{
    return open_traces(request, arguments, error) &&
           comparison_begin(&request->shared.comparison, request->shared.command, error) &&
           (!request->baseline_path || read_baseline(request, error)) &&
           make_folders(request->folder, error) &&
           (access(request->folder, W_OK | X_OK) == 0 ||
            fail_errno(error, "cannot write to %s", request->folder));
}

/* One trace that cannot be replayed does not cost the others their results. */
static bool measure(struct request *request)
{
    bool ok = true;
    for (size_t i = 0; i < request->operand_count; i++) {
        struct operand *operand = &request->operands[i];
        char *command = quote_words(operand->input.image->origin.command);
        struct named_trace trace = {operand->name, command, operand->input.trace,
                                    operand->input.image, request->process != 0};
        struct error error;
        if (!comparison_add_trace(&request->shared.comparison, &trace, &error)) {
            print_failure(&error);
            ok = false;
        }
        free(command);
        trace_input_close(&operand->input);
    }
    progress_end();
    return ok;
}

static bool print_results(const struct request *request, const struct results *results)
{
    for (size_t i = 0; i < results->traces_count; i++)
        print_trace_summary(&results->traces[i]);
    print_overall_summary(results);
    fflush(stdout);
    bool ok =
        !request->baseline_path || print_gate(&request->baseline, results, request->most_percent);
    for (size_t i = 0; i < results->traces_count; i++)
        ok &= !print_failed_rows(&results->traces[i]);
    return ok;
}

/* From the stored figures, so that `report` later redraws the very same files. */
static bool draw(const struct request *request, const char *path, struct error *error)
{
    struct results stored;
    bool ok = results_read(path, &stored, error) &&
              report_write(&stored, request->folder, &request->report, error);
    results_free(&stored);
    return ok;
}

/* The files come first: a closed pipe on stdout must not cost the measurements. */
static bool deliver(const struct request *request)
{
    const struct results *results = &request->shared.comparison.results;
    struct error error;
    char *path = xasprintf("%s/results.json", request->folder);
    bool saved =
        results_write(path, results, &error) && (request->no_report || draw(request, path, &error));
    free(path);
    bool ok = print_results(request, results);
    if (!saved) {
        print_failure(&error);
        return false;
    }
    fputs(request->no_report ? "Results: " : "Report: ", stdout);
    print_text(stdout, request->folder);
    puts(request->no_report ? "/results.json" : "/report.html");
    return ok;
}

static int compare(struct request *request, const struct arguments *arguments)
{
    struct error error;
    if (!prepare(request, arguments, &error))
        return print_failure(&error);
    bool measured = measure(request);
    bool delivered = request->shared.comparison.results.traces_count && deliver(request);
    return measured && delivered ? STATUS_DONE : STATUS_FAILED;
}

static int run(struct arguments *arguments)
{
    struct request request = {.most_percent = -1};
    shared_options_init(&request.shared, arguments);
    int status = parse_request(&request, arguments);
    if (status == STATUS_DONE)
        status = compare(&request, arguments);
    for (size_t i = 0; i < request.operand_count; i++) {
        trace_input_close(&request.operands[i].input);
        free(request.operands[i].name);
    }
    free(request.operands);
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
        "mimalloc and tcmalloc that are installed. After NAME= stands a library's path\n"
        "or a built-in name. TRACE may be another tool's log. The status is 1 if an\n"
        "allocator fails, whose row then says why, or if the regression gate does.",
    .options =
        (const struct option_spec[]){
            {'o', "output", "DIR", "write the results and the report here"},
            SHARED_REPLAY_OPTIONS,
            {OPTION_PASSES, "passes", "LIST", "only some of speed,latency,memory,check"},
            {OPTION_CHECK, "check", NULL, "also check that each allocator is correct"},
            {OPTION_ONE_THREAD, "one-thread", NULL, "replay all threads' calls on one"},
            {OPTION_COPIES, "copies", "N", "also time 1, 2, 4... N copies at once"},
            {OPTION_PROCESS, "process", "N", "replay only process image N (default: all)"},
            {OPTION_BASELINE, "baseline", "RESULTS.json", "show the changes since these results"},
            {OPTION_FAIL_OVER, "fail-over", "PERCENT", "fail if time or memory grew by more"},
            {OPTION_NO_REPORT, "no-report", NULL, "write results.json alone"},
            {OPTION_PNG, "png", NULL, "draw each chart as PNG too"},
            {OPTION_PDF, "pdf", NULL, "draw each chart as PDF too"},
            {OPTION_BRIEF, "brief", NULL, "report only the winners and the summary"},
            {0},
        },
    .examples = "heapreplay compare -o out app.hrt\n"
                "heapreplay compare -a glibc -a mine=./libmine.so --check -o out app.hrt\n"
                "heapreplay compare -a jemalloc -a thp=jemalloc -e thp:MALLOC_CONF=thp:always -o "
                "out app.hrt\n"
                "heapreplay compare --baseline old/results.json --fail-over 10 -o out app.hrt",
    .run = run,
};
