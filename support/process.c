#include "support/process.h"

#include "support/cleanup.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

double monotonic_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Returns only on failure, with errno set. */
static void become(const struct process_spec *spec)
{
    if (!spec->outlives_us)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    const int sources[] = {spec->stdin_fd, spec->stdout_fd, spec->stderr_fd};
    for (int target = 0; target < 3; target++) {
        if (sources[target] && dup2(sources[target], target) < 0)
            return;
    }
    if (spec->folder && chdir(spec->folder) != 0)
        return;
    for (const char *const *change = spec->environment; change && *change; change++) {
        if (strchr(*change, '='))
            putenv((char *)*change);
        else
            unsetenv(*change);
    }
    if (spec->before_exec)
        spec->before_exec(spec->context);
    execvp(spec->argv[0], (char *const *)spec->argv);
}

bool process_start(const struct process_spec *spec, pid_t *child, struct error *error)
{
    /* A successful exec closes the pipe; a failed one sends errno through it. */
    int report[2];
    if (pipe2(report, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot run %s", spec->argv[0]);
    *child = fork();
    if (*child == 0) {
        become(spec);
        int cause = errno;
        _exit(write(report[1], &cause, sizeof cause) < 0 ? 126 : 127);
    }
    int cause = *child < 0 ? errno : 0;
    if (*child > 0 && !spec->outlives_us)
        cleanup_add_child(*child);
    close(report[1]);
    if (*child > 0 && TEMP_FAILURE_RETRY(read(report[0], &cause, sizeof cause)) > 0)
        process_wait(*child, 0);
    close(report[0]);
    if (!cause)
        return true;
    errno = cause;
    error_format_errno(error, "cannot run %s", spec->argv[0]);
    errno = cause;
    return false;
}

static bool has_ended(pid_t child)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

static bool ends_within(pid_t child, double seconds)
{
    double deadline = monotonic_seconds() + seconds;
    /* Without pidfds (before Linux 5.3) poll ignores the entry, and only sleeps. */
    struct pollfd watch = {.fd = (int)syscall(SYS_pidfd_open, child, 0), .events = POLLIN};
    double longest_sleep = watch.fd < 0 ? 0.002 : 3600;
    bool ended;
    while (!(ended = has_ended(child)) && (seconds = deadline - monotonic_seconds()) > 0)
        poll(&watch, 1, (int)ceil(fmin(seconds, longest_sleep) * 1000));
    if (watch.fd >= 0)
        close(watch.fd);
    return ended;
}

struct process_end process_wait(pid_t child, double timeout_seconds)
{
    struct process_end end = {0};
    if (timeout_seconds > 0 && !ends_within(child, timeout_seconds)) {
        end.timed_out = true;
        kill(child, SIGKILL);
    }
    if (TEMP_FAILURE_RETRY(wait4(child, &end.status, 0, &end.usage)) < 0)
        end.status = W_EXITCODE(127, 0);
    cleanup_forget_child(child);
    return end;
}

void process_end_group(pid_t leader)
{
    cleanup_kill(leader);
    cleanup_forget_child(leader);
}

bool process_succeeded(const struct process_end *end)
{
    return !end->timed_out && WIFEXITED(end->status) && WEXITSTATUS(end->status) == 0;
}

char *process_describe(const struct process_end *end)
{
    if (end->timed_out)
        return xstrdup("timed out");
    if (WIFSIGNALED(end->status))
        return xasprintf("crashed (%s)", strsignal(WTERMSIG(end->status)));
    return xasprintf("exited with status %d", WEXITSTATUS(end->status));
}
