#include "tracer/launch/recorder.h"

#include "libtrace/spool/clock.h"
#include "libtrace/spool/listing.h"
#include "support/memory.h"
#include "support/service.h"
#include "tracer/environment.h"
#include "tracer/launch/escort.h"
#include "tracer/launch/lodging.h"
#include "tracer/launch/obstacle.h"
#include "tracer/launch/watcher.h"

#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Long enough for a helper that finishes off in the background; a daemon needs `waits_for_all`. */
#define BACKGROUND_PATIENCE_SECONDS 3.0
/* Between two looks at the spool. It also bridges an exec, during which nothing has it mapped. */
#define BACKGROUND_POLL_NS 20000000
/* A program that runs on for longer has not taken the signal as the order to end. */
#define LONGEST_SHUTDOWN_NS UINT64_C(90000000000)

enum {
    ENVIRONMENT_CHANGES = 9
};

static const int passed_signals[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2};

struct recorder {
    const struct record_options *options;
    struct lodging lodging;
    struct watcher *watcher;
    struct escort escort;
    char *environment[ENVIRONMENT_CHANGES + 1];
    sigset_t watched, original_mask;
    struct sigaction original_sigchld;
    bool was_interrupted;
    uint64_t shutdown; /* when the program was last told to end, in nanoseconds since 1970 */
};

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

static bool open_follower(struct recorder *recorder, struct error *error)
{
    const struct record_options *options = recorder->options;
    struct follow_options following = {
        .spool = recorder->lodging.spool,
        .output = options->output,
        .window = options->window,
        .is_led = true,
        .counts_all_bytes = options->max_bytes && !options->window.length,
        .listener = &options->listener,
    };
    recorder->escort.follower = follower_open(&following, error);
    return recorder->escort.follower || !(options->window.length || options->delay);
}

static void save_trace(void *context)
{
    follower_ask_to_save(((struct recorder *)context)->escort.follower);
}

/* Just before the program starts, as its delay counts from here. */
static void prepare_launch(void *context)
{
    struct recorder *recorder = context;
    const struct record_options *options = recorder->options;
    const struct lodging *lodging = &recorder->lodging;
    recorder->watcher = watcher_create(lodging->spool);
    struct error error;
    if (options->delay &&
        !follower_fix_window(recorder->escort.follower,
                             clock_nanoseconds(CLOCK_REALTIME) + options->delay, &error))
        options->listener.warning(error.message);
    const char *preloaded = getenv("LD_PRELOAD");
    bool has_others = preloaded && *preloaded;
    char *changes[ENVIRONMENT_CHANGES] = {
        xasprintf("LD_PRELOAD=%s%s%s", lodging->tracer, has_others ? ":" : "",
                  has_others ? preloaded : ""),
        xasprintf(ENV_OUTPUT "=%s", lodging->spool),
        lodging->guests ? xasprintf(ENV_GUESTS "=%s", lodging->guests) : xstrdup(ENV_GUESTS),
        setting(ENV_STACKS, options->stack_every, ""),
        setting(ENV_MAX_SIZE, options->max_bytes, ""),
        xstrdup(ENV_DELAY),
        setting(ENV_DURATION, options->duration ? options->delay + options->duration : 0, "ns"),
        setting(ENV_SAFE_FILTERS, count_safe_filters(), ""),
        setting(ENV_LAUNCHED, clock_nanoseconds(CLOCK_MONOTONIC), ""),
    };
    memcpy(recorder->environment, changes, sizeof changes);
}

static struct process_spec program_spec(struct recorder *recorder)
{
    return (struct process_spec){
        .argv = recorder->options->command,
        .environment = (const char *const *)recorder->environment,
        .outlives_us = true,
        .before_exec = restore_signals,
        .context = recorder,
    };
}

static bool asks_to_end(int signal_number)
{
    return signal_number > 0 && signal_number != SIGCHLD && signal_number != SIGUSR1 &&
           signal_number != SIGUSR2;
}

/* The signal that came, unless it was one for the follower. NULL waits for ever. */
static int await_signal(struct recorder *recorder, siginfo_t *info, const struct timespec *pause)
{
    int received = sigtimedwait(&recorder->watched, info, pause);
    if (received != SIGUSR1 || !recorder->options->window.length)
        return received;
    save_trace(recorder);
    return 0;
}

static int wait_for_program(struct recorder *recorder, pid_t child)
{
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        siginfo_t info;
        int received = await_signal(recorder, &info, NULL);
        recorder->was_interrupted |= asks_to_end(received);
        if (asks_to_end(received) && received != SIGHUP)
            recorder->shutdown = clock_nanoseconds(CLOCK_REALTIME);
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
        bool is_in_use = spool_is_in_use(recorder->lodging.spool);
        idle_looks = is_in_use ? 0 : idle_looks + 1;
        if (idle_looks == 2)
            return;
        if (is_in_use && !is_patient && monotonic_seconds() > deadline) {
            options->listener.warning("some processes go on in the background; "
                                      "--wait would record them to their end");
            return;
        }
        struct timespec pause = {.tv_nsec = BACKGROUND_POLL_NS};
        if (asks_to_end(await_signal(recorder, NULL, &pause)))
            return;
    }
}

static bool run_alone(struct recorder *recorder, struct recording *recording, struct error *error)
{
    prepare_launch(recorder);
    struct process_spec spec = program_spec(recorder);
    pid_t child;
    if (!process_start(&spec, &child, error))
        return false;
    watcher_start(recorder->watcher, getpid());
    escort_start(&recorder->escort);
    recording->status = wait_for_program(recorder, child);
    wait_for_background(recorder);
    return true;
}

static double watch_server(void *context, const struct family *server)
{
    struct recorder *recorder = context;
    watcher_start(recorder->watcher, server->keeper);
    escort_start(&recorder->escort);
    return INFINITY;
}

/* A run that failed or was interrupted still leaves a trace. */
static bool run_as_service(struct recorder *recorder, struct recording *recording,
                           struct error *error)
{
    const struct record_options *options = recorder->options;
    struct service_spec spec = {
        .server = program_spec(recorder),
        .prepare = options->prepare,
        .load = options->load,
        .background_seconds = options->waits_for_all ? INFINITY : BACKGROUND_PATIENCE_SECONDS,
        .before_start = prepare_launch,
        .watch = watch_server,
        .take_sigusr1 = options->window.length ? save_trace : NULL,
        .context = recorder,
    };
    struct service_end end;
    bool succeeded = service_run(&spec, &end, error);
    recording->status = end.status;
    if (!end.ended_by_itself)
        recorder->shutdown = clock_nanoseconds(CLOCK_REALTIME) -
                             (uint64_t)((monotonic_seconds() - end.stop_time) * 1e9);
    if (!succeeded && end.has_run)
        options->listener.warning(error->message);
    if (end.server.was_killed)
        options->listener.warning("the server did not end on SIGTERM, and was killed");
    if (end.server.has_survivor)
        options->listener.warning("a process of the server could not be stopped");
    return end.has_run;
}

/* A shutdown can be quiet too, and must not pass for the state in which a service settles. */
static void note_shutdown(const struct recorder *recorder)
{
    if (clock_nanoseconds(CLOCK_REALTIME) - recorder->shutdown > LONGEST_SHUTDOWN_NS)
        return;
    char *path = xasprintf("%s/" SPOOL_SHUTDOWN, recorder->lodging.spool);
    FILE *file = fopen(path, "wxe");
    free(path);
    if (file) {
        fwrite(&recorder->shutdown, sizeof recorder->shutdown, 1, file);
        fclose(file);
    }
}

/* The recording may have taken hours, and cannot be made again. */
static void keep_spool(struct recorder *recorder, struct error *error)
{
    struct error cause = *error;
    error_format(error, "%s; the recording is kept for 'heapreplay pack %s'", cause.message,
                 recorder->lodging.spool);
    lodging_keep_spool(&recorder->lodging);
}

/* Takes the writer over. */
static bool pack(struct recorder *recorder, struct trace_writer *writer,
                 struct pack_summary *summary, struct error *error)
{
    const struct record_options *options = recorder->options;
    note_shutdown(recorder);
    bool done = pack_spool(recorder->lodging.spool, writer, &options->listener, summary, error);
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
    if (lodging_open(&recorder.lodging, options->output, error) &&
        open_follower(&recorder, error)) {
        hold_signals(&recorder);
        bool is_service = options->prepare || options->load;
        recording->has_run = (is_service ? run_as_service : run_alone)(&recorder, recording, error);
    }
    if (recorder.watcher)
        watcher_finish(recorder.watcher);
    escort_finish(&recorder.escort);
    bool done = recording->has_run && pack(&recorder, writer, &recording->summary, error);
    if (!recording->has_run)
        trace_writer_discard(writer);
    for (char **entry = recorder.environment; *entry; entry++)
        free(*entry);
    lodging_close(&recorder.lodging);
    return done;
}
