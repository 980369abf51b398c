#include "tracer/launch/recorder.h"

#include "libtrace/spool/clock.h"
#include "support/cleanup.h"
#include "support/locate.h"
#include "support/memory.h"
#include "support/process.h"
#include "tracer/environment.h"
#include "tracer/launch/obstacle.h"

#include <inttypes.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Long enough for a helper that finishes off in the background; a daemon needs `waits_for_all`. */
#define BACKGROUND_PATIENCE_SECONDS 3.0
/* Between two looks at the spool. It also bridges an exec, during which nothing has it mapped. */
#define BACKGROUND_POLL_NS 20000000

static const int passed_signals[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2};

struct recorder {
    const struct record_options *options;
    char *spool;
    char *link_folder; /* holds a link to the tracer, where its own path will not do */
    sigset_t watched, original_mask;
    struct sigaction original_sigchld;
    bool was_interrupted;
};

/* Beside the trace: $TMPDIR is often small, or in memory. */
static char *make_spool_folder(const char *output, struct error *error)
{
    struct stat status;
    bool is_special = stat(output, &status) == 0 && !S_ISREG(status.st_mode);
    char *target = is_special ? NULL : realpath(output, NULL);
    char *copy = target ? target : xstrdup(output);
    char *parent = is_special ? NULL : realpath(dirname(copy), NULL);
    char *folder = scratch_folder_create(parent, error);
    free(parent);
    free(copy);
    return folder;
}

/* LD_PRELOAD has no way to quote its separators. */
static char *preloadable_tracer(struct recorder *recorder, struct error *error)
{
    char *tracer = locate_own_file(TRACER_LIBRARY, error);
    if (!tracer || !strpbrk(tracer, " :"))
        return tracer;
    char *link = NULL;
    recorder->link_folder = scratch_folder_create("/tmp", error);
    if (recorder->link_folder)
        link = xasprintf("%s/" TRACER_LIBRARY, recorder->link_folder);
    if (link && symlink(tracer, link) != 0) {
        error_format_errno(error, "cannot link to %s", tracer);
        free(link);
        link = NULL;
    }
    free(tracer);
    return link;
}

static char *setting(const char *name, uint64_t value, const char *unit)
{
    return value ? xasprintf("%s=%" PRIu64 "%s", name, value, unit) : xstrdup(name);
}

static void hold_signals(struct recorder *recorder)
{
    sigemptyset(&recorder->watched);
    for (size_t i = 0; i < COUNT_OF(passed_signals); i++) {
        struct sigaction action;
        sigaction(passed_signals[i], NULL, &action);
        if (action.sa_handler != SIG_IGN) /* as under nohup */
            sigaddset(&recorder->watched, passed_signals[i]);
    }
    sigaddset(&recorder->watched, SIGCHLD);
    sigset_t held = recorder->watched;
    sigaddset(&held, SIGPIPE);
    sigaddset(&held, SIGXFSZ);
    sigprocmask(SIG_BLOCK, &held, &recorder->original_mask);
    /* Ignored, it would cost us the program's status. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &recorder->original_sigchld);
}

static void restore_signals(void *context)
{
    const struct recorder *recorder = context;
    sigaction(SIGCHLD, &recorder->original_sigchld, NULL);
    sigprocmask(SIG_SETMASK, &recorder->original_mask, NULL);
}

static bool launch(struct recorder *recorder, pid_t *child, struct error *error)
{
    const struct record_options *options = recorder->options;
    char *tracer = preloadable_tracer(recorder, error);
    if (!tracer)
        return false;
    const char *preloaded = getenv("LD_PRELOAD");
    bool has_others = preloaded && *preloaded;
    char *environment[] = {
        xasprintf("LD_PRELOAD=%s%s%s", tracer, has_others ? ":" : "", has_others ? preloaded : ""),
        xasprintf(ENV_OUTPUT "=%s", recorder->spool),
        setting(ENV_STACKS, options->stack_every, ""),
        setting(ENV_MAX_SIZE, options->max_bytes, ""),
        setting(ENV_DELAY, options->delay, "ns"),
        setting(ENV_DURATION, options->duration, "ns"),
        setting(ENV_LAUNCHED, clock_nanoseconds(CLOCK_MONOTONIC), ""),
        NULL,
    };
    struct process_spec spec = {
        .argv = options->command,
        .environment = (const char *const *)environment,
        .outlives_us = true,
        .before_exec = restore_signals,
        .context = recorder,
    };
    hold_signals(recorder);
    bool done = process_start(&spec, child, error);
    for (char **entry = environment; *entry; entry++)
        free(*entry);
    free(tracer);
    return done;
}

static bool asks_to_end(int signal_number)
{
    return signal_number > 0 && signal_number != SIGCHLD && signal_number != SIGUSR1 &&
           signal_number != SIGUSR2;
}

static int wait_for_program(struct recorder *recorder, pid_t child)
{
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        siginfo_t info;
        int received = sigwaitinfo(&recorder->watched, &info);
        recorder->was_interrupted |= asks_to_end(received);
        if (received <= 0 || received == SIGCHLD)
            continue;
        /* A key on the terminal has reached the program too, if it shares our process group. */
        bool is_key = info.si_code == SI_KERNEL && (received == SIGINT || received == SIGQUIT);
        if (!(is_key && getpgid(child) == getpgrp()) && info.si_pid != child)
            kill(child, received);
    }
    return status;
}

static void wait_for_background(struct recorder *recorder)
{
    const struct record_options *options = recorder->options;
    double deadline = monotonic_seconds() + BACKGROUND_PATIENCE_SECONDS;
    /* After Ctrl-C a shell may end before the program that it started. */
    bool is_patient = options->waits_for_all && !recorder->was_interrupted;
    for (int idle_looks = 0;;) {
        bool is_in_use = spool_is_in_use(recorder->spool);
        idle_looks = is_in_use ? 0 : idle_looks + 1;
        if (idle_looks == 2)
            return;
        if (is_in_use && !is_patient && monotonic_seconds() > deadline) {
            options->listener.warning("some processes go on in the background; "
                                      "--wait would record them to their end");
            return;
        }
        struct timespec pause = {.tv_nsec = BACKGROUND_POLL_NS};
        if (asks_to_end(sigtimedwait(&recorder->watched, NULL, &pause)))
            return;
    }
}

/* The recording may have taken hours, and cannot be made again. */
static void keep_spool(struct recorder *recorder, struct error *error)
{
    struct error cause = *error;
    error_format(error, "%s; the recording is kept for 'heapreplay pack %s'", cause.message,
                 recorder->spool);
    cleanup_forget_path(recorder->spool);
    free(recorder->spool);
    recorder->spool = NULL;
}

/* Takes the writer over. */
static bool pack(struct recorder *recorder, struct trace_writer *writer,
                 struct pack_summary *summary, struct error *error)
{
    const struct record_options *options = recorder->options;
    bool done = pack_spool(recorder->spool, writer, &options->listener, summary, error);
    if (done)
        done = trace_writer_commit(writer, error);
    else
        trace_writer_discard(writer);

    char *obstacle = find_preload_obstacle(options->command[0]);
    if (!done && summary->has_content)
        keep_spool(recorder, error);
    else if (obstacle && done)
        options->listener.warning(obstacle);
    else if (obstacle)
        error_format(error, "%s", obstacle);
    else if (!done && summary->images == 0 && summary->lost_images == 0)
        error_format(error,
                     "nothing was recorded: %s ended before the tracer started, or there "
                     "was no room for a spool",
                     options->command[0]);
    free(obstacle);
    return done;
}

bool record_program(const struct record_options *options, struct recording *recording,
                    struct error *error)
{
    *recording = (struct recording){0};
    /* First, so that a program is not run for a trace that cannot be written. */
    struct trace_writer *writer = trace_writer_create(options->output, error);
    if (!writer)
        return false;
    struct recorder recorder = {.options = options};
    recorder.spool = make_spool_folder(options->output, error);
    pid_t child;
    bool done = recording->has_run = recorder.spool && launch(&recorder, &child, error);
    if (done) {
        recording->status = wait_for_program(&recorder, child);
        wait_for_background(&recorder);
        done = pack(&recorder, writer, &recording->summary, error);
    } else {
        trace_writer_discard(writer);
    }
    scratch_folder_remove(recorder.spool);
    scratch_folder_remove(recorder.link_folder);
    return done;
}
