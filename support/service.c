#include "support/service.h"

#include "support/memory.h"

#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

/* A SIGCHLD ends a wait early; this only keeps a timespec in range. */
#define LONGEST_WAIT_SECONDS 3600.0

static const int handled_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2};

struct run {
    const struct service_spec *spec;
    struct service_end *end;
    struct family prepare, server, load;
    sigset_t awaited;
};

static void await_change(struct run *run, double until)
{
    double seconds = fmax(0, fmin(until - monotonic_seconds(), LONGEST_WAIT_SECONDS));
    struct timespec pause = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    int received = sigtimedwait(&run->awaited, NULL, &pause);
    if (received == SIGUSR1 && run->spec->take_sigusr1) {
        run->spec->take_sigusr1(run->spec->context);
    } else if (received == SIGUSR1 || received == SIGUSR2) {
        family_signal(&run->server, received);
    } else if (received > 0 && received != SIGCHLD && run->end->interruption) {
        family_kill(&run->load);
        family_kill(&run->server);
        family_kill(&run->prepare);
    } else if (received > 0 && received != SIGCHLD) {
        run->end->interruption = received;
    }
}

static bool fail_by_status(struct run *run, const char *subject, int status, const char *when,
                           struct error *error)
{
    run->end->status = status;
    char *how = process_describe(&(struct process_end){.status = status});
    error_format(error, "%s %s%s", subject, how, when);
    free(how);
    return false;
}

static bool fail_by_server(struct run *run, const char *name, int status, struct error *error)
{
    run->end->server_failed = true;
    return fail_by_status(run, name, status, run->spec->load ? " before the load had ended" : "",
                          error);
}

static bool start_command(const struct run *run, struct family *family, const char *command,
                          struct error *error)
{
    struct process_spec shell = {
        .argv = (const char *[]){"/bin/sh", "-c", "--", command, NULL},
        .environment = (const char *[]){"LD_PRELOAD", NULL},
        .stdin_fd = run->spec->stdin_fd,
        .stdout_fd = run->spec->stdout_fd,
        .stderr_fd = run->spec->stderr_fd,
    };
    return family_start(family, &shell, false, error);
}

/* What it leaves running stays for the run: the server may need it. */
static bool prepare(struct run *run, struct error *error)
{
    if (!start_command(run, &run->prepare, run->spec->prepare, error))
        return false;
    while (!run->end->interruption && !family_update(&run->prepare)->first_has_ended)
        await_change(run, INFINITY);
    int status = run->prepare.state.first_status;
    return !run->end->interruption &&
           (status == 0 || fail_by_status(run, "the --prepare command", status, "", error));
}

/* A daemon's first process ends with 0 at once; its verdict is that of its last. */
static int server_failure(const struct family_state *server)
{
    if (server->first_has_ended && server->first_status != 0)
        return server->first_status;
    return server->has_ended ? server->last_status : 0;
}

/* Until the part that sets the run's length has ended, or the server has failed. */
static bool serve(struct run *run, struct error *error)
{
    const struct service_spec *spec = run->spec;
    const struct family_state *server = &run->server.state;
    const char *name = spec->name ? spec->name : spec->server.argv[0];
    double next_watch = spec->watch ? 0 : INFINITY;
    double timeout =
        spec->timeout_seconds > 0 ? monotonic_seconds() + spec->timeout_seconds : INFINITY;
    double patience = INFINITY; /* for the rest, once the server or the program has ended */
    while (!run->end->interruption) {
        /* In this order, so that a load that failed for want of its server does not take the blame.
         */
        const struct family_state *load = family_update(&run->load);
        family_update(&run->server);
        double now = monotonic_seconds();
        if (spec->load && server_failure(server))
            return fail_by_server(run, name, server_failure(server), error);
        if (load->first_has_ended)
            return load->first_status == 0 ||
                   fail_by_status(run, "the load", load->first_status, "", error);
        if (!spec->load && (server->has_ended || now >= patience))
            return server->first_status == 0 ||
                   fail_by_server(run, name, server->first_status, error);
        if (now >= patience)
            return fail_with(error, "%s ended, and the load still ran %d s later", name,
                             FAMILY_GRACE_SECONDS);
        if (now >= timeout)
            return fail_with(error, "timed out after %g s", spec->timeout_seconds);

        /* A load may shut its server down as its last step. */
        if (spec->load ? server->has_ended : server->first_has_ended)
            patience = fmin(patience, now + (spec->load ? (double)FAMILY_GRACE_SECONDS
                                                        : spec->background_seconds));
        if (spec->watch && now >= next_watch)
            next_watch = spec->watch(spec->context, &run->server) + monotonic_seconds();
        await_change(run, fmin(next_watch, fmin(timeout, patience)));
    }
    return false;
}

static bool start_and_serve(struct run *run, struct error *error)
{
    const struct service_spec *spec = run->spec;
    if (spec->prepare && !prepare(run, error))
        return false;
    if (spec->before_start)
        spec->before_start(spec->context);
    run->end->has_run = family_start(&run->server, &spec->server, spec->load != NULL, error);
    return run->end->has_run &&
           (!spec->load || start_command(run, &run->load, spec->load, error)) && serve(run, error);
}

static void finish(struct run *run, struct family *family)
{
    family_stop(family);
    while (family->keeper > 0 && !family_update(family)->has_ended)
        await_change(run, INFINITY);
    family_close(family);
}

bool service_run(const struct service_spec *spec, struct service_end *end, struct error *error)
{
    *end = (struct service_end){0};
    struct run run = {.spec = spec, .end = end};
    sigemptyset(&run.awaited);
    sigaddset(&run.awaited, SIGCHLD);
    struct sigaction action;
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        sigaction(handled_signals[i], NULL, &action);
        if (action.sa_handler != SIG_IGN) /* as under nohup */
            sigaddset(&run.awaited, handled_signals[i]);
    }
    sigset_t mask;
    sigprocmask(SIG_BLOCK, &run.awaited, &mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &action);

    bool ok = start_and_serve(&run, error);
    end->ended_by_itself = run.server.state.has_ended;
    end->stop_time = monotonic_seconds();
    /* First, as some servers wait for their clients to leave. */
    family_stop(&run.load);
    finish(&run, &run.server);
    finish(&run, &run.load);
    finish(&run, &run.prepare);
    end->server = run.server.state;

    sigaction(SIGCHLD, &action, NULL);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    if (end->interruption) {
        end->status = W_EXITCODE(0, end->interruption);
        return fail_with(error, "interrupted (%s)", strsignal(end->interruption));
    }
    if (!ok && end->status == 0)
        end->status = W_EXITCODE(1, 0);
    return ok;
}
