#include "replayer/measure/crew.h"

#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

static bool place_order(struct launcher *launcher, const struct job_order *order,
                        const struct preload *preload, struct error *error)
{
    if (launcher->job)
        munmap(launcher->job, launcher->job_bytes);
    launcher->job = NULL;
    launcher->job_bytes = sizeof *launcher->job + order->seat_count * sizeof(struct seat);
    int file = launcher->job_descriptor;
    struct job *job = MAP_FAILED;
    if (ftruncate(file, 0) == 0 && ftruncate(file, (off_t)launcher->job_bytes) == 0)
        job = mmap(NULL, launcher->job_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (job == MAP_FAILED)
        return fail_errno(error, "cannot share memory with the worker");
    launcher->job = job;
    job->order = *order;
    job->order.job_size = sizeof *job;
    if (preload) {
        snprintf(job->order.library, sizeof job->order.library, "%s", preload->library);
    } else {
        job->order.null_allocator = true;
        job->order.touch = TOUCH_NONE; /* its blocks are not real */
        job->order.paced = false;
    }
    return true;
}

static void list_environment(struct crew *crew, const struct preload *preload)
{
    size_t count = preload ? preload->environment_count : 0;
    crew->preloading = preload && *preload->library ? xasprintf("LD_PRELOAD=%s", preload->library)
                                                    : xstrdup("LD_PRELOAD");
    crew->environment = xcalloc(count + 2, sizeof *crew->environment);
    crew->environment[0] = crew->preloading;
    for (size_t i = 0; i < count; i++)
        crew->environment[i + 1] = preload->environment[i];
}

bool crew_gather(struct crew *crew, struct launcher *launcher, const struct job_order *order,
                 const struct preload *preload, double rest_seconds, struct error *error)
{
    double timeout = launcher->settings->timeout_seconds;
    *crew = (struct crew){
        .launcher = launcher,
        .lifeline = {-1, -1},
        .nothing = open("/dev/null", O_RDWR | O_CLOEXEC),
        .watch = {.output = {-1, -1},
                  .bell = eventfd(0, EFD_CLOEXEC),
                  .deadline = timeout > 0 ? monotonic_seconds() + timeout + rest_seconds : 0,
                  .can_hang = timeout == 0},
    };
    *launcher->said = '\0';
    list_environment(crew, preload);
    if (crew->nothing < 0 || crew->watch.bell < 0 || pipe2(crew->lifeline, O_CLOEXEC) != 0 ||
        pipe2(crew->watch.output, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot start the worker");
    if (!place_order(launcher, order, preload, error))
        return false;
    launcher->job->order.bell = crew->watch.bell;
    crew->watch.job = launcher->job;
    crew->seat_count = order->seat_count;
    crew->leaders = xcalloc(order->seat_count, sizeof *crew->leaders);
    prctl(PR_SET_CHILD_SUBREAPER,
          1); /* so that we can wait for a worker that outlives its parent */
    return true;
}

static void note_output(struct crew *crew)
{
    const char *said = crew->watch.text + strspn(crew->watch.text, "\n");
    snprintf(crew->launcher->said, sizeof crew->launcher->said, "%.*s", (int)strcspn(said, "\n"),
             said);
}

void crew_dismiss(struct crew *crew, uint32_t seat)
{
    if (crew->leaders[seat])
        process_end_group(crew->leaders[seat]);
    crew->leaders[seat] = 0;
}

void crew_disband(struct crew *crew)
{
    const int descriptors[] = {crew->lifeline[1],     crew->lifeline[0], crew->watch.output[0],
                               crew->watch.output[1], crew->watch.bell,  crew->nothing};
    for (size_t i = 0; i < COUNT_OF(descriptors); i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
    for (uint32_t seat = 0; seat < crew->seat_count; seat++)
        crew_dismiss(crew, seat);
    prctl(PR_SET_CHILD_SUBREAPER, 0);
    note_output(crew);
    free(crew->leaders);
    free(crew->environment);
    free(crew->preloading);
}

/* The signal for "this pipe has lost its writer" becomes SIGKILL, to the whole group. An open file
 * has one such owner, so each group opens the pipe anew. Before Linux 5.6 the end of any reader
 * sent the signal too. */
static void tie_lifeline(int lifeline)
{
    struct utsname system;
    if (uname(&system) != 0 || strverscmp(system.release, "5.6") < 0)
        return;
    char path[40];
    snprintf(path, sizeof path, "/proc/self/fd/%d", lifeline);
    int own = open(path, O_RDONLY | O_NONBLOCK);
    if (own >= 0 && fcntl(own, F_SETOWN, -getpid()) == 0 && fcntl(own, F_SETSIG, SIGKILL) == 0)
        fcntl(own, F_SETFL, O_ASYNC);
}

static void set_up_worker(void *context)
{
    const struct crew *crew = context;
    setpgid(0, 0);
    tie_lifeline(crew->lifeline[0]);
    fcntl(crew->launcher->job_descriptor, F_SETFD, 0);
    fcntl(crew->watch.bell, F_SETFD, 0);
    settings_apply(crew->launcher->settings);
}

bool crew_start(struct crew *crew, uint32_t seat, struct error *error)
{
    char descriptor[16];
    char number[16];
    snprintf(descriptor, sizeof descriptor, "%d", crew->launcher->job_descriptor);
    snprintf(number, sizeof number, "%" PRIu32, seat);
    struct process_spec spec = {
        .argv = (const char *[]){crew->launcher->worker, descriptor, number, NULL},
        .environment = crew->environment,
        .stdin_fd = crew->nothing,
        .stdout_fd = crew->nothing,
        .stderr_fd = crew->watch.output[1],
        .before_exec = set_up_worker,
        .context = crew,
    };
    crew->failed_seat = seat;
    pid_t worker;
    bool started = process_start(&spec, &worker, error);
    if (started)
        crew->launcher->job->seats[seat].pid = crew->leaders[seat] = worker;
    return started;
}

void crew_offer(struct crew *crew, uint32_t index, struct turn turn)
{
    struct job *job = crew->launcher->job;
    struct seat *seat = &job->seats[index];
    seat->turn = turn;
    atomic_store_explicit(&job->current_event, 0, memory_order_relaxed);
    atomic_fetch_add_explicit(&seat->offered, 1, memory_order_release);
    syscall(SYS_futex, &seat->offered, FUTEX_WAKE, 1, NULL, NULL, 0);
}

/* The loader's warning gives its reason in brackets. */
static void explain_failure(const struct job_outcome *outcome, const char *output,
                            struct error *error)
{
    static const char opening[] = "cannot be preloaded (";
    const char *reason = strstr(output, opening);
    error_format(error, "%.*s", (int)sizeof outcome->failure, outcome->failure);
    if (outcome->probe.refusal == REFUSAL_NOT_LOADED && reason) {
        reason += strlen(opening);
        error_format(error, "does not load: %.*s", (int)strcspn(reason, ")"), reason);
    }
}

static char *describe_sight(const struct crew *crew, enum sight sight)
{
    int status = crew->watch.status;
    if (sight == SIGHT_HUNG)
        return xasprintf("hung: timed out after %d s without progress", HANG_SECONDS);
    if (sight == SIGHT_INTERRUPTED)
        return xstrdup("was interrupted");
    if (sight == SIGHT_TIMED_OUT)
        return xasprintf("timed out after %g s", crew->launcher->settings->timeout_seconds);
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL)
        return xstrdup("was killed, as when the system runs out of memory");
    return process_describe(&(struct process_end){.status = status});
}

static bool explain(struct crew *crew, uint32_t seat, enum sight sight, struct error *error)
{
    const struct job *job = crew->launcher->job;
    note_output(crew);
    crew->failed_seat = *job->outcome.failure ? job->outcome.failed_seat : seat;
    if (*job->outcome.failure) {
        explain_failure(&job->outcome, crew->watch.text, error);
        return false;
    }
    char where[48] = "";
    uint64_t event = atomic_load_explicit(&job->current_event, memory_order_relaxed);
    if (event)
        snprintf(where, sizeof where, " %s event %" PRIu64,
                 job->seats[seat].layout.lanes > 1 ? "near" : "at", event);
    char *how = describe_sight(crew, sight);
    const char *said = crew->launcher->said;
    error_format(error, "%s%s%s%s", how, where, *said ? ": " : "", said);
    free(how);
    return false;
}

bool crew_await(struct crew *crew, uint32_t index, struct error *error)
{
    const struct job *job = crew->launcher->job;
    const struct seat *seat = &job->seats[index];
    bool exits = seat->turn.kind == TURN_EXIT;
    enum sight sight =
        cleanup_is_interrupted() ? SIGHT_INTERRUPTED : watch_seat(&crew->watch, seat, exits);
    if (sight == SIGHT_FINISHED)
        return true;
    if (!exits || sight != SIGHT_ENDED || crew->watch.status != 0 || !seat_has_finished(seat) ||
        *job->outcome.failure)
        return explain(crew, index, sight, error);
    if (!crew->leaders[index])
        waitpid(seat->pid, NULL, WNOHANG); /* ours if its parent has ended */
    return true;
}

bool crew_explain_loss(struct crew *crew, uint32_t seat, struct error *error)
{
    return explain(crew, seat, watch_seat(&crew->watch, &crew->launcher->job->seats[seat], true),
                   error);
}

bool crew_run_alone(struct launcher *launcher, const struct job_order *order,
                    const struct preload *preload, struct error *error)
{
    struct crew crew;
    struct job_order alone = *order;
    alone.seat_count = 1;
    bool ok = crew_gather(&crew, launcher, &alone, preload, 0, error);
    if (ok)
        crew_offer(&crew, 0, (struct turn){.kind = TURN_EXIT});
    ok = ok && crew_start(&crew, 0, error) && crew_await(&crew, 0, error);
    crew_disband(&crew);
    return ok;
}
