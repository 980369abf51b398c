#include "replayer/live/starter.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    STATUS_CANNOT_RUN = 127
};

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static _Noreturn void become(char **words, const sigset_t *mask)
{
    sigprocmask(SIG_SETMASK, mask, NULL);
    for (; strcmp(*words, "--") != 0; words++)
        putenv(*words);
    execvp(words[1], words + 1);
    fprintf(stderr, "cannot run %s: %s\n", words[1], strerror(errno));
    _exit(STATUS_CANNOT_RUN);
}

int main(int argc, char **argv)
{
    int descriptor = argc > 3 ? (int)strtol(argv[1], NULL, 10) : -1;
    if (descriptor <= STDERR_FILENO || fcntl(descriptor, F_SETFD, FD_CLOEXEC) != 0) {
        fputs("heapreplay-starter: only heapreplay can start this\n", stderr);
        return 2;
    }
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &mask);
    uint64_t start = now_ns();
    pid_t program = fork();
    if (program == 0)
        become(argv + 2, &mask);
    if (program < 0) {
        perror("cannot start the program");
        return STATUS_CANNOT_RUN;
    }
    int status = 0;
    struct rusage usage = {0};
    while (wait4(program, &status, WNOHANG, &usage) == 0) {
        siginfo_t info;
        if (sigwaitinfo(&all, &info) == SIGTERM && info.si_pid == getppid())
            kill(program, SIGTERM);
    }
    struct starter_report report = {program, now_ns() - start, (uint64_t)usage.ru_maxrss * 1024};
    if (pwrite(descriptor, &report, sizeof report, 0) < 0)
        return STATUS_CANNOT_RUN;
    if (WIFSIGNALED(status)) {
        signal(WTERMSIG(status), SIG_DFL);
        sigdelset(&all, WTERMSIG(status));
        sigprocmask(SIG_SETMASK, &all, NULL);
        raise(WTERMSIG(status));
    }
    return WEXITSTATUS(status);
}
