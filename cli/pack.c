#include "cli/command.h"
#include "cli/packing.h"
#include "cli/terminal.h"
#include "libtrace/follow/follower.h"
#include "libtrace/format/coverage.h"
#include "support/memory.h"
#include "support/output_file.h"
#include "support/units.h"

#include <errno.h>
#include <signal.h>
#include <sys/stat.h>

enum {
    OPTION_FOLLOW = OPTION_LONG_ONLY,
    OPTION_LAST,
    OPTION_MAX_SIZE,
};

enum {
    DEFAULT_WINDOW_BYTES = 512 << 20,
    LEAST_WINDOW_BYTES = 1 << 20,
};

static void show_progress(double fraction)
{
    progress_show("packing", fraction);
}

static void show_warning(const char *sentence)
{
    print_message("%s", sentence);
}

const struct pack_listener packing_listener = {show_progress, show_warning};

static void print_gaps(const char *output)
{
    struct stat status;
    struct error ignored;
    bool can_be_read_back = stat(output, &status) == 0 && S_ISREG(status.st_mode);
    struct trace *trace = can_be_read_back ? trace_open(output, &ignored) : NULL;
    if (!trace)
        return;
    struct trace_coverage coverage;
    trace_coverage_find(&coverage, trace);
    for (size_t i = 0; i < coverage.gaps.count; i++)
        print_message("%s", coverage.gaps.items[i]);
    if (trace_coverage_consequence(&coverage))
        print_message("%s", trace_coverage_consequence(&coverage));
    trace_coverage_free(&coverage);
    trace_close(trace);
}

void print_pack_summary(const char *output, const struct pack_summary *summary)
{
    print_gaps(output);
    print_message("wrote %s: %s event%s of %s process%s", output,
                  format_count(summary->events).text, summary->events == 1 ? "" : "s",
                  format_count(summary->images).text, summary->images == 1 ? "" : "es");
}

bool parse_window_length(const char *text, struct window_rules *window, struct error *error)
{
    return parse_duration(text, &window->length, error) &&
           (window->length || fail_with(error, "'%s' is no time at all", text));
}

bool parse_window_size(const char *text, struct window_rules *window, struct error *error)
{
    window->max_bytes = window->length ? DEFAULT_WINDOW_BYTES : 0;
    return !text || (parse_bytes(text, &window->max_bytes, error) &&
                     (window->max_bytes >= LEAST_WINDOW_BYTES ||
                      fail_with(error, "'%s' is too small: a follower needs at least 1M", text)));
}

static int pack_once(const char *spool, const char *output)
{
    struct error error;
    struct pack_summary summary;
    struct trace_writer *writer = trace_writer_create(output, &error);
    if (!writer || !pack_spool(spool, writer, &packing_listener, &summary, &error)) {
        trace_writer_discard(writer);
        return print_failure(&error);
    }
    if (!trace_writer_commit(writer, &error))
        return print_failure(&error);
    print_pack_summary(output, &summary);
    return STATUS_DONE;
}

static struct follower *follower;

static void tell_follower(int signal_number)
{
    int saved_errno = errno;
    (signal_number == SIGUSR1 ? follower_ask_to_save : follower_ask_to_end)(follower);
    errno = saved_errno;
}

/* They stay blocked while there is no follower. Returns their set. */
static sigset_t take_signals(void)
{
    static const int taken[] = {SIGUSR1, SIGINT, SIGTERM, SIGHUP};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        sigaddset(&set, taken[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
    for (size_t i = 0; i < COUNT_OF(taken); i++) {
        struct sigaction action;
        sigaction(taken[i], NULL, &action);
        if (action.sa_handler != SIG_IGN) /* as under nohup */
            sigaction(taken[i],
                      &(struct sigaction){.sa_handler = tell_follower, .sa_flags = SA_RESTART},
                      NULL);
    }
    signal(SIGXFSZ, SIG_IGN);
    return set;
}

static int follow(const struct follow_options *options)
{
    struct error error;
    sigset_t signals = take_signals();
    mkdir(options->spool, 0700); /* as the tracer would, unless its parent is missing too */
    /* First, so that days do not go by for a trace that cannot be written. */
    struct trace_writer *trial =
        make_folders(options->spool, &error) ? trace_writer_create(options->output, &error) : NULL;
    trace_writer_discard(trial);
    follower = trial ? follower_open(options, &error) : NULL;
    if (!follower)
        return print_failure(&error);
    sigprocmask(SIG_UNBLOCK, &signals, NULL);
    int status;
    do {
        struct pack_summary summary;
        follower_run(follower);
        status = follower_pack(follower, &summary, &error) ? STATUS_DONE : print_failure(&error);
        if (status == STATUS_DONE)
            print_pack_summary(options->output, &summary);
    } while (follower_has_new_program(follower));
    sigprocmask(SIG_BLOCK, &signals, NULL);
    follower_close(follower);
    return status;
}

static int run(struct arguments *arguments)
{
    struct error error;
    struct follow_options options = {.listener = &packing_listener};
    const char *max_size = NULL;
    bool follows = false;
    for (int id; (id = next_option(arguments));) {
        if (id == 'o')
            options.output = arguments->value;
        else if (id == OPTION_FOLLOW)
            follows = true;
        else if (id == OPTION_MAX_SIZE)
            max_size = arguments->value;
        else if (!parse_window_length(arguments->value, &options.window, &error))
            return option_error(arguments, &error);
    }
    if (!parse_window_size(max_size, &options.window, &error))
        return usage_error(arguments, "--max-size: %s", error.message);
    if (arguments->operand_count != 1)
        return usage_error(arguments, "pack takes one folder");
    if (!options.output)
        return usage_error(arguments, "pack needs -o FILE.hrt");
    if (!follows && options.window.max_bytes)
        return usage_error(arguments, "--last and --max-size need --follow");
    options.spool = arguments->operands[0];
    return follows ? follow(&options) : pack_once(options.spool, options.output);
}

const struct command pack_command = {
    .name = "pack",
    .summary = "turn what a preloaded tracer wrote into a trace",
    .usage = "[--follow [--last T] [--max-size N]] DIR -o FILE.hrt",
    .description =
        "Packs the spool that libheapreplay-tracer.so wrote to HEAPREPLAY_OUTPUT=DIR. The\n"
        "program may still be running: the trace then ends at this moment, and the recording\n"
        "goes on. DIR is left as it is; remove the whole of it before the next recording.\n"
        "With --follow it runs beside the program, and writes FILE.hrt when that has ended, or\n"
        "on SIGTERM or Ctrl-C. SIGUSR1 saves a dated trace. A follower that is started again\n"
        "goes on where the last one was.",
    .options =
        (const struct option_spec[]){
            {'o', "output", "FILE.hrt", "the trace to write"},
            {OPTION_FOLLOW, "follow", NULL,
             "pack while the program runs, and free the spool's disk space"},
            {OPTION_LAST, "last", "T",
             "keep only the last T, after a thinned past;\nalso save a dated trace when a process "
             "is killed"},
            {OPTION_MAX_SIZE, "max-size", "N",
             "keep DIR within N bytes, by thinning harder and by a\nshorter window (default with "
             "--last: 512M)"},
            {0},
        },
    .examples = "HEAPREPLAY_OUTPUT=/var/tmp/spool LD_PRELOAD=libheapreplay-tracer.so ./server\n"
                "heapreplay pack /var/tmp/spool -o server.hrt\n"
                "heapreplay pack --follow --last 5m /var/tmp/spool -o server.hrt",
    .run = run,
};
