#include "replayer/measure/launcher.h"

#include "support/cleanup.h"
#include "support/locate.h"
#include "support/memory.h"
#include "support/process.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    /* A healthy worker shows life every few hundred calls, even on a machine that is swamped. */
    HANG_SECONDS = 20,
    WATCH_MILLISECONDS = 200,
};

bool launcher_open(struct launcher *launcher, const struct settings *settings, struct error *error)
{
    *launcher = (struct launcher){.settings = settings};
    if (!(launcher->worker = locate_own_file("heapreplay-worker", error)) ||
        !(launcher->scratch = scratch_folder_create(NULL, error)))
        return false;
    int descriptor = memfd_create("heapreplay-job", MFD_CLOEXEC);
    void *job = MAP_FAILED;
    if (descriptor >= 0 && ftruncate(descriptor, sizeof *launcher->job) == 0)
        job = mmap(NULL, sizeof *launcher->job, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    if (job == MAP_FAILED) {
        error_format_errno(error, "cannot share memory with the worker");
        close(descriptor);
        return false;
    }
    launcher->job_descriptor = descriptor;
    launcher->job = job;
    return true;
}

void launcher_close(struct launcher *launcher)
{
    if (launcher->job) {
        munmap(launcher->job, sizeof *launcher->job);
        close(launcher->job_descriptor);
    }
    scratch_folder_remove(launcher->scratch);
    free(launcher->worker);
    *launcher = (struct launcher){0};
}

/* Before exec, so that an allocator's constructor already finds the CPUs and the huge pages. */
static void set_up_worker(void *context)
{
    const struct launcher *launcher = context;
    const struct settings *settings = launcher->settings;
    fcntl(launcher->job_descriptor, F_SETFD, 0);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    /* If the machine runs out of memory, it is the worker that should go. */
    int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    if (score >= 0)
        dprintf(score, "1000");
    if ((settings->pin && sched_setaffinity(0, sizeof settings->cpus, &settings->cpus) != 0) ||
        (settings->thp_off && prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0)) {
        perror("cannot apply --pin or --thp");
        _exit(1);
    }
}

/* An allocator says what is wrong before it aborts, so the start of its output is kept. */
struct watch {
    char output[WORKER_OUTPUT_BYTES];
    size_t output_length;
    unsigned long most_pages; /* resident, of the times that it was quiet */
    bool hung;
    struct process_end end;
};

static bool drain(int output, struct watch *watch)
{
    char text[16384];
    ssize_t length = TEMP_FAILURE_RETRY(read(output, text, sizeof text));
    for (ssize_t i = 0; i < length && watch->output_length < sizeof watch->output - 1; i++)
        watch->output[watch->output_length++] = text[i];
    return length > 0;
}

static bool is_running(pid_t worker)
{
    siginfo_t end = {0};
    return waitid(P_PID, (id_t)worker, &end, WEXITED | WNOHANG | WNOWAIT) == 0 && !end.si_pid;
}

/* One call can take long without being stuck: it may fill, or copy, a block of many gigabytes. A
 * new high in resident memory shows that, and cannot go on for ever. */
static bool has_grown(pid_t worker, struct watch *watch)
{
    char text[128];
    snprintf(text, sizeof text, "/proc/%d/statm", worker);
    FILE *file = fopen(text, "re");
    if (!file)
        return false;
    const char *resident = fgets(text, sizeof text, file) ? strchr(text, ' ') : NULL;
    fclose(file);
    unsigned long pages = resident ? strtoul(resident, NULL, 10) : 0;
    if (pages <= watch->most_pages)
        return false;
    watch->most_pages = pages;
    return true;
}

/* The end of the output is the quick sign that the worker has gone, but a process that it left
 * behind can hold the pipe open, and an allocator can close it early. */
static void watch_worker(const struct launcher *launcher, pid_t worker, int output,
                         struct watch *watch)
{
    double timeout = launcher->settings->timeout_seconds;
    bool can_hang = timeout == 0 && launcher->job->order.task != TASK_LIVE;
    double start = monotonic_seconds();
    double checked = start;
    double quiet_seconds = 0;
    struct pollfd pipe = {.fd = output, .events = POLLIN};
    while (is_running(worker)) {
        if (poll(&pipe, 1, pipe.fd < 0 ? 1 : WATCH_MILLISECONDS) > 0 && !drain(output, watch))
            pipe.fd = -1;
        /* Time in which we were stopped too, by Ctrl-Z, is not the worker's fault. */
        double now = monotonic_seconds();
        quiet_seconds += fmin(now - checked, 2 * WATCH_MILLISECONDS / 1e3);
        checked = now;
        if (atomic_exchange_explicit(&launcher->job->heartbeat, false, memory_order_relaxed) ||
            (can_hang && quiet_seconds > 1 && has_grown(worker, watch)))
            quiet_seconds = 0;
        watch->hung = can_hang && quiet_seconds > HANG_SECONDS;
        if (watch->hung || (timeout > 0 && now - start > timeout))
            break;
    }
    if (pipe.fd >= 0 && poll(&pipe, 1, 0) > 0)
        drain(output, watch);
    watch->end = process_wait(worker, 1e-9);
}

static void explain_end(const struct launcher *launcher, const struct watch *watch,
                        struct error *error)
{
    const struct process_end *end = &watch->end;
    char *how;
    if (watch->hung)
        how = xasprintf("hung: timed out after %d s without progress", HANG_SECONDS);
    else if (end->timed_out)
        how = xasprintf("timed out after %g s", launcher->settings->timeout_seconds);
    else if (WIFSIGNALED(end->status) && WTERMSIG(end->status) == SIGKILL)
        how = xstrdup("was killed, as when the system runs out of memory");
    else
        how = process_describe(end);

    char where[48] = "";
    uint64_t event = atomic_load_explicit(&launcher->job->current_event, memory_order_relaxed);
    if (event)
        snprintf(where, sizeof where, " %s event %" PRIu64,
                 launcher->job->order.layout.lanes > 1 ? "near" : "at", event);
    error_format(error, "%s%s%s%s", how, where, *launcher->said ? ": " : "", launcher->said);
    free(how);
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

static bool run_worker(struct launcher *launcher, struct process_spec *spec, struct error *error)
{
    int output[2];
    if (pipe2(output, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot start the worker");
    spec->stderr_fd = output[1];
    spec->before_exec = set_up_worker;
    spec->context = launcher;
    pid_t worker;
    struct watch watch = {0};
    bool started = process_start(spec, &worker, error);
    close(output[1]);
    if (started)
        watch_worker(launcher, worker, output[0], &watch);
    close(output[0]);
    if (!started)
        return false;

    const char *said = watch.output + strspn(watch.output, "\n");
    snprintf(launcher->said, sizeof launcher->said, "%.*s", (int)strcspn(said, "\n"), said);
    const struct job_outcome *outcome = &launcher->job->outcome;
    if (*outcome->failure) {
        explain_failure(outcome, watch.output, error);
        return false;
    }
    if (outcome->finished && process_succeeded(&watch.end) &&
        launcher->job->order.task == TASK_LIVE)
        watch.end.status = outcome->live.status;
    if (outcome->finished && process_succeeded(&watch.end))
        return true;
    explain_end(launcher, &watch, error);
    return false;
}

struct words {
    const char **items;
    size_t count, capacity;
};

/* The list stays NULL-terminated. */
static void add_word(struct words *words, const char *word)
{
    words->items = xgrow(words->items, &words->capacity, words->count + 2, sizeof *words->items);
    words->items[words->count++] = word;
}

/* With a command, the allocator goes under that and not under the worker. */
static bool run_job(struct launcher *launcher, const char *const *command, int input,
                    const struct preload *preload, struct error *error)
{
    char descriptor[16];
    snprintf(descriptor, sizeof descriptor, "%d", launcher->job_descriptor);
    char *preloading = xasprintf("LD_PRELOAD=%s", preload->library);
    struct words argv = {0};
    struct words environment = {0};
    add_word(&argv, launcher->worker);
    add_word(&argv, descriptor);
    add_word(&environment, "LD_PRELOAD");
    struct words *changes = command ? &argv : &environment;
    if (*preload->library)
        add_word(changes, preloading);
    for (size_t i = 0; i < preload->environment_count; i++)
        add_word(changes, preload->environment[i]);
    if (command)
        add_word(&argv, "--");
    for (; command && *command; command++)
        add_word(&argv, *command);

    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    struct process_spec spec = {
        .argv = argv.items,
        .environment = environment.items,
        .stdin_fd = input < 0 ? nothing : input,
        .stdout_fd = nothing,
    };
    bool ok = nothing >= 0 ? run_worker(launcher, &spec, error)
                           : fail_errno(error, "cannot open /dev/null");
    close(nothing);
    free(argv.items);
    free(environment.items);
    free(preloading);
    return ok;
}

static struct job_order *place_order(struct launcher *launcher, const struct job_order *order)
{
    memset(launcher->job, 0, sizeof *launcher->job);
    launcher->job->order = *order;
    launcher->job->order.job_size = sizeof *launcher->job;
    return &launcher->job->order;
}

bool launch(struct launcher *launcher, const struct job_order *order, const struct preload *preload,
            struct error *error)
{
    struct job_order *placed = place_order(launcher, order);
    struct preload none = {.library = placed->library};
    if (preload) {
        snprintf(placed->library, sizeof placed->library, "%s", preload->library);
    } else {
        placed->null_allocator = true;
        placed->touch = TOUCH_NONE; /* its blocks are not real */
        placed->paced = false;
    }
    return run_job(launcher, NULL, -1, preload ? preload : &none, error);
}

bool launch_live(struct launcher *launcher, const char *const *command, int input,
                 const struct preload *preload, struct error *error)
{
    place_order(launcher, &(struct job_order){.task = TASK_LIVE});
    return run_job(launcher, command, input, preload, error);
}
