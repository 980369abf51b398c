/* Scenarios that make or end processes. */
#include "tests/tracer/subjects/subject.h"

#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

static void allocate_around_fork(void)
{
    allocate_and_free(MARK_C, 1);
}

static void *allocate_in_child(void *unused)
{
    allocate_and_free(MARK_B, 10);
    return unused;
}

/* CHILDREN: each frees one inherited block. */
void fork_amid_threads(char **arguments)
{
    void *inherited = malloc(MARK_A);
    pthread_atfork(allocate_around_fork, allocate_around_fork, allocate_around_fork);
    start_noise();
    for (long i = 0; i < number(arguments[0]); i++) {
        pid_t child = fork();
        if (child == 0) {
            run_threads(1, allocate_in_child);
            free(inherited);
            _exit(0);
        }
        expect_clean_exit(child);
    }
    stop_noise();
    free(inherited);
}

static volatile sig_atomic_t forks_made, is_child;

static void fork_and_return(int signal_number)
{
    (void)signal_number;
    pid_t child = fork();
    is_child = child == 0;
    if (!is_child)
        expect_clean_exit(child); // NOLINT(bugprone-signal-handler,cert-sig30-c): only waitpid
    forks_made++;
    if (!is_child && forks_made < 50)
        // NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): a bare system call
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 200}}, NULL);
}

/* The children return into whatever call the signal interrupted. */
void fork_in_handler(char **arguments)
{
    (void)arguments;
    allocate_and_free(100, 1);
    signal(SIGALRM, fork_and_return);
    raise(SIGALRM);
    while (forks_made < 50 && !is_child)
        allocate_and_free(100, 1);
    allocate_and_free(is_child ? MARK_B : MARK_A, 10);
}

/* Runs no fork handlers. */
void raw_fork(char **arguments)
{
    (void)arguments;
    allocate_and_free(MARK_A, 10);
    pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    if (child == 0) {
        allocate_and_free(MARK_B, 1000);
        _exit(0);
    }
    expect_clean_exit(child);
    allocate_and_free(MARK_A, 10);
}

/* MILLISECONDS: for which the daemon sleeps before its work. */
void become_daemon(char **arguments)
{
    void *inherited = malloc(MARK_A);
    if (fork() != 0)
        _exit(0);
    CHECK(setsid() > 0);
    if (fork() != 0)
        _exit(0);
    CHECK(chdir("/") == 0);
    closefrom(0);
    free(inherited);
    sleep_milliseconds(number(arguments[0]));
    allocate_and_free(MARK_B, 1000);
}

/* Starts itself in three ways, with 1, 2 and 3 pairs of calls. */
void spawn(char **arguments)
{
    (void)arguments;
    static const char self[] = "/proc/self/exe";
    const char *words[] = {"subject", "busy", "0", "1", NULL};
    allocate_and_free(MARK_A, 10);
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork): under test
    if (child == 0) {
        execv(self, (char **)words);
        _exit(1);
    }
    expect_clean_exit(child);
    words[3] = "2";
    CHECK(posix_spawn(&child, self, NULL, NULL, (char **)words, environ) == 0);
    expect_clean_exit(child);
    allocate_and_free(MARK_A, 10);
    words[3] = "3";
    CHECK(execv(self, (char **)words) == 0);
}

/* kill | abort | exit */
void end_abruptly(char **arguments)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    start_noise();
    allocate_and_free(MARK_A, 50000);
    if (strcmp(arguments[0], "kill") == 0)
        raise(SIGKILL);
    if (strcmp(arguments[0], "abort") == 0)
        abort();
    _exit(7);
}
