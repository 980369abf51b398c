#include "cli/validate.h"

#include "cli/compare_options.h"
#include "cli/packing.h"
#include "cli/terminal.h"
#include "cli/trace_input.h"
#include "libtrace/format/coverage.h"
#include "support/memory.h"
#include "support/process.h"
#include "tracer/launch/recorder.h"

#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    OPTION_JSON = OPTION_AFTER_SHARED,
    OPTION_LOAD,
    OPTION_PREPARE,
};

struct request {
    struct shared_options shared;
    struct live_program program; /* its input is ours, if that is a file */
    bool json;
};

/* The program gets the same input and output as in the live runs, so that it allocates the same. */
static bool record_silently(const struct request *request, const struct record_options *options,
                            struct recording *recording, struct error *error)
{
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    int output = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (nothing < 0 || output < 0)
        return fail_errno(error, "cannot set the program's output aside");
    if (request->program.input < 0)
        dup2(nothing, STDIN_FILENO);
    lseek(STDIN_FILENO, 0, SEEK_SET);
    dup2(nothing, STDOUT_FILENO);
    sigset_t mask;
    sigprocmask(SIG_SETMASK, NULL, &mask);
    bool ok = record_program(options, recording, error);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    dup2(output, STDOUT_FILENO);
    close(output);
    close(nothing);
    progress_end();
    return ok;
}

static bool record(const struct request *request, const char *path, struct error *error)
{
    const struct live_program *program = &request->program;
    struct record_options options = {
        .command = program->command,
        .output = path,
        .prepare = program->prepare,
        .load = program->load,
        .listener = packing_listener,
    };
    struct recording recording = {0};
    if (!record_silently(request, &options, &recording, error))
        return false;
    struct process_end end = {.status = recording.status};
    if (process_succeeded(&end))
        return true;
    if (WIFSIGNALED(end.status) && WTERMSIG(end.status) == SIGINT)
        raise(SIGINT);
    if (program->load) /* the recorder has said which of the two failed, and how */
        return fail_with(error, "validate needs a server and a load that succeed each time");
    char *how = process_describe(&end);
    error_format(error, "%s %s; validate needs a program that succeeds each time it is run",
                 program->command[0], how);
    free(how);
    return false;
}

/* They may be why there is nothing to replay. Otherwise the results state them. */
static void warn_of_gaps(const struct trace *trace)
{
    struct trace_coverage coverage;
    trace_coverage_find(&coverage, trace);
    for (size_t i = 0; i < coverage.gaps.count; i++)
        print_message("warning: %s", coverage.gaps.items[i]);
    trace_coverage_free(&coverage);
}

static bool predict(struct request *request, struct error *error)
{
    struct comparison *comparison = &request->shared.comparison;
    struct live_program *program = &request->program;
    char *path = xasprintf("%s/program.hrt", comparison->launcher.scratch);
    struct trace_input input = {0};
    bool ok = record(request, path, error) && (input.trace = trace_open(path, error));
    if (ok) {
        input.image = trace_busiest_image(input.trace);
        for (uint32_t i = 1; i <= trace_image_count(input.trace); i++)
            program->links_allocator |= *trace_image(input.trace, i)->own_malloc != '\0';
        struct named_trace named = {program->command[0], "", input.trace, input.image, false};
        ok = comparison_add_trace(comparison, &named, error);
        if (!ok)
            warn_of_gaps(input.trace);
    }
    if (ok) {
        const struct trace_total *total = &comparison->results.traces->total;
        program->has_settled = total->settled_seconds > 0;
        program->tail_seconds = fmax(0, total->recorded_seconds - total->settled_seconds);
    }
    trace_input_close(&input);
    free(path);
    progress_end();
    return ok;
}

static int validate(struct request *request)
{
    struct comparison *comparison = &request->shared.comparison;
    struct validation validation = {0};
    struct error error;
    bool ok = comparison_begin(comparison, request->shared.command, &error) &&
              predict(request, &error) &&
              validation_run(&validation, comparison, comparison->results.traces, &request->program,
                             &error);
    progress_end();
    int status = ok ? STATUS_DONE : print_failure(&error);
    if (ok)
        (request->json ? print_validation_json : print_validation)(&validation);
    fflush(stdout);
    for (size_t i = 0; ok && i < validation.trace->allocators_count; i++) {
        const struct validation_row *row = &validation.rows[i];
        if (row->failure) {
            print_message("%s failed %s", row->replayed->name, row->failure);
            status = STATUS_FAILED;
        }
    }
    validation_free(&validation);
    return status;
}

static int parse_request(struct request *request, struct arguments *arguments)
{
    struct error error;
    for (int id; (id = next_option(arguments));) {
        if (id == OPTION_JSON)
            request->json = true;
        else if (id == OPTION_LOAD)
            request->program.load = arguments->value;
        else if (id == OPTION_PREPARE)
            request->program.prepare = arguments->value;
        else if (!shared_option_parse(&request->shared, id, arguments->value, &error))
            return option_error(arguments, &error);
    }
    if (!shared_options_finish(&request->shared, &error))
        return usage_error(arguments, "%s", error.message);
    if (arguments->operand_count == 0)
        return usage_error(arguments, "validate needs a program to run");
    request->program.command = (const char *const *)arguments->operands;
    request->shared.comparison.settings.passes = PASS_SPEED | PASS_MEMORY;
    struct stat input;
    request->program.input =
        fstat(STDIN_FILENO, &input) == 0 && S_ISREG(input.st_mode) ? STDIN_FILENO : -1;
    return STATUS_DONE;
}

static int run(struct arguments *arguments)
{
    struct request request = {0};
    shared_options_init(&request.shared, arguments);
    int status = parse_request(&request, arguments);
    if (status == STATUS_DONE)
        status = validate(&request);
    shared_options_free(&request.shared);
    return status;
}

const struct command validate_command = {
    .name = "validate",
    .summary = "check replay's predictions against the live program",
    .usage = "[OPTION]... -- CMD...",
    .description =
        "Records CMD, replays it under each allocator, then runs it live under each, and\n"
        "prints the predicted differences in memory and time beside the measured ones.\n"
        "CMD is run many times, so it must do the same work each time and end with\n"
        "status 0. Its output is discarded. Its input is empty, unless ours is a file.\n"
        "With --load, CMD is a server: it gets SIGTERM when the load ends, the load\n"
        "must end with 0, and time is the server's CPU time.",
    .options =
        (const struct option_spec[]){
            USUAL_REPLAY_OPTIONS,
            {OPTION_PREPARE, "prepare", "SHELL-CMD", "run this before each start of CMD"},
            {OPTION_LOAD, "load", "SHELL-CMD", "run this beside CMD, and then stop CMD"},
            {OPTION_JSON, "json", NULL, "print the figures as JSON"},
            {0},
        },
    .examples = "heapreplay validate -- python3 build_index.py\n"
                "heapreplay validate -a glibc -a mine=./libmine.so -n 21 -- sqlite3 < load.sql\n"
                "heapreplay validate --prepare 'rm -rf data' --load ./clients.sh -- ./server",
    .runs_program = true,
    .run = run,
};
