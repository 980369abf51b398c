/* Runs a real program and measures it. ru_maxrss survives fork and exec, so a program started by
 * heapreplay itself would never seem smaller than heapreplay. The worker is smaller than any. */
#include "replayer/worker/worker.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void become(char **words)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (; strcmp(*words, "--") != 0; words++)
        putenv(*words);
    execvp(words[1], words + 1);
    worker_fail("cannot run %s: %s", words[1], strerror(errno));
}

void run_live(char **words)
{
    uint64_t start = now_ns();
    pid_t child = fork();
    if (child == 0)
        become(words);
    struct live_outcome *live = &job->outcome.live;
    struct rusage usage;
    if (child < 0 || TEMP_FAILURE_RETRY(wait4(child, &live->status, 0, &usage)) < 0)
        worker_fail("cannot start the program: %s", strerror(errno));
    live->wall_ns = now_ns() - start;
    live->peak_rss_bytes = (uint64_t)usage.ru_maxrss * 1024;
}
