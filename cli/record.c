#include "cli/command.h"
#include "cli/packing.h"
#include "cli/terminal.h"
#include "support/memory.h"
#include "support/units.h"
#include "tracer/environment.h"
#include "tracer/launch/recorder.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

enum {
    OPTION_STACKS = OPTION_LONG_ONLY,
    OPTION_MAX_SIZE,
    OPTION_DELAY,
    OPTION_DURATION,
    OPTION_WAIT,
    OPTION_LOAD,
    OPTION_PREPARE,
    OPTION_LAST,
};

enum {
    STATUS_OF_SIGNAL = 128, /* plus its number, as shells have it */
    LEAST_MAX_SIZE = 8192,  /* a header and a chunk */
};

/* In a variable, 0 turns the setting off. As an option it is more likely a mistake. */
static bool set_value(struct record_options *options, int id, const char *text, uint64_t least,
                      struct error *error)
{
    switch (id) {
    case OPTION_STACKS:
        return parse_count(text ? text : "1", least, MOST_STACK_EVERY, &options->stack_every,
                           error);
    case OPTION_MAX_SIZE:
        return parse_bytes(text, &options->max_bytes, error) &&
               (options->max_bytes >= least * LEAST_MAX_SIZE ||
                fail_with(error, "'%s' is too small: a spool needs at least 8K", text));
    case OPTION_DELAY:
        return parse_duration(text, &options->delay, error);
    case OPTION_LAST:
        return parse_window_length(text, &options->window, error);
    default:
        return parse_duration(text, &options->duration, error) &&
               (options->duration >= least || fail_with(error, "'%s' is no time at all", text));
    }
}

static bool read_variables(struct record_options *options, struct error *error)
{
    static const struct {
        int id;
        const char *name;
    } variables[] = {
        {OPTION_STACKS, ENV_STACKS},
        {OPTION_MAX_SIZE, ENV_MAX_SIZE},
        {OPTION_DELAY, ENV_DELAY},
        {OPTION_DURATION, ENV_DURATION},
    };
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        const char *text = getenv(variables[i].name);
        if (text && *text && !set_value(options, variables[i].id, text, 0, error))
            return fail_within(error, "%s", variables[i].name);
    }
    return true;
}

static int record(const struct record_options *options)
{
    struct error error;
    struct recording recording;
    bool done = record_program(options, &recording, &error);
    if (done)
        print_pack_summary(options->output, &recording.summary);
    else
        print_failure(&error);
    if (recording.has_run && WIFSIGNALED(recording.status))
        return STATUS_OF_SIGNAL + WTERMSIG(recording.status);
    if (recording.has_run && WEXITSTATUS(recording.status) != 0)
        return WEXITSTATUS(recording.status);
    return done ? STATUS_DONE : STATUS_FAILED;
}

static int run(struct arguments *arguments)
{
    struct error error;
    struct record_options options = {.listener = packing_listener};
    struct error variable_error;
    bool has_good_variables = read_variables(&options, &variable_error);
    uint64_t variable_max_bytes = options.max_bytes;
    const char *max_size = NULL;
    for (int id; (id = next_option(arguments));) {
        if (id == OPTION_MAX_SIZE)
            max_size = arguments->value;
        if (id == 'o')
            options.output = arguments->value;
        else if (id == OPTION_WAIT)
            options.waits_for_all = true;
        else if (id == OPTION_LOAD)
            options.load = arguments->value;
        else if (id == OPTION_PREPARE)
            options.prepare = arguments->value;
        else if (!set_value(&options, id, arguments->value, 1, &error))
            return option_error(arguments, &error);
    }
    if (!has_good_variables)
        return usage_error(arguments, "%s", variable_error.message);
    if (options.window.length) {
        options.max_bytes = variable_max_bytes;
        if (!parse_window_size(max_size, &options.window, &error))
            return usage_error(arguments, "--max-size: %s", error.message);
    }
    if (arguments->operand_count == 0)
        return usage_error(arguments, "record needs a program to run");

    const char *program = arguments->operands[0];
    if (options.stack_every == 1 && *program && !program[strspn(program, "0123456789")])
        return usage_error(arguments, "write --stacks=%s for a sample, or ./%s for a program",
                           program, program);

    options.command = (const char *const *)arguments->operands;
    char *default_output = xasprintf("%s.hrt", basename(program));
    if (!options.output)
        options.output = default_output;
    int status = record(&options);
    free(default_output);
    return status;
}

const struct command record_command = {
    .name = "record",
    .summary = "run a program and record its allocations",
    .usage = "[-o FILE.hrt] [OPTION]... -- PROGRAM [ARGUMENT]...",
    .description =
        "Runs the program with the tracer preloaded, and writes one trace of it and of every\n"
        "process that it starts. Ctrl-C goes to the program, and leaves a good trace. The exit\n"
        "status is the program's, or the load's. HEAPREPLAY_STACKS, HEAPREPLAY_MAX_SIZE,\n"
        "HEAPREPLAY_DELAY and HEAPREPLAY_DURATION give the defaults of their options.",
    .options =
        (const struct option_spec[]){
            {'o', "output", "FILE.hrt", "the trace to write (default: PROGRAM.hrt)"},
            {OPTION_LOAD, "load", "CMD",
             "run this shell command beside the program, unrecorded;\nwhen it ends, stop the "
             "program"},
            {OPTION_PREPARE, "prepare", "CMD", "run this shell command first, unrecorded"},
            {OPTION_STACKS, "stacks", "[EVERY]", "take call stacks: all, or one in EVERY"},
            {OPTION_MAX_SIZE, "max-size", "N",
             "stop at N bytes before packing (default: 8G);\nwith --last, keep the spool within N "
             "(default: 512M)"},
            {OPTION_LAST, "last", "T",
             "keep only the last T, after a thinned past;\nSIGUSR1 then saves a dated trace"},
            {OPTION_DELAY, "delay", "T",
             "keep only a thinned past of the first T, such as 30s or 10m"},
            {OPTION_DURATION, "duration", "T", "stop recording after T; the program runs on"},
            {OPTION_WAIT, "wait", NULL, "wait for daemons to end, or for Ctrl-C"},
            {0},
        },
    .examples = "heapreplay record -o app.hrt -- ./app --its-flags\n"
                "heapreplay record --last 5m -- ./server\n"
                "heapreplay record --load ./send-requests -- ./server\n"
                "heapreplay record --stacks=100 --delay 1m --duration 30s -- ./server",
    .runs_program = true,
    .run = run,
};
