#include "replayer/worker/turn.h"

#include <errno.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* A child that failed stays a zombie, from which heapreplay learns how it ended. */
static void reap_children(void)
{
    for (;;) {
        siginfo_t end = {0};
        if (waitid(P_ALL, 0, &end, WEXITED | WNOHANG | WNOWAIT) != 0 || !end.si_pid ||
            end.si_code != CLD_EXITED || end.si_status != 0)
            return;
        waitpid(end.si_pid, NULL, 0);
    }
}

void turn_finish(void)
{
    reap_children();
    beat();
    atomic_fetch_add_explicit(&seat->finished, 1, memory_order_release);
    eventfd_write(job->order.bell, 1);
}

struct turn turn_next(void)
{
    turn_finish();
    uint32_t finished = atomic_load_explicit(&seat->finished, memory_order_relaxed);
    for (uint32_t offered;
         (offered = atomic_load_explicit(&seat->offered, memory_order_acquire)) <= finished;)
        syscall(SYS_futex, &seat->offered, FUTEX_WAIT, offered, NULL, NULL, 0);
    return seat->turn;
}

bool turn_fork(uint32_t child_seat)
{
    pid_t child = fork();
    if (child < 0)
        worker_fail("could not fork: %s", strerror(errno));
    if (child == 0)
        seat = &job->seats[child_seat];
    else
        job->seats[child_seat].pid = child;
    return child == 0;
}
