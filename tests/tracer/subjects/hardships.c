/* Scenarios that take away or interrupt what a tracer might rely on. */
#include "tests/tracer/subjects/subject.h"

#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    FILES = 16,
    ENOUGH_SIGNALS = 300,
};

static void *allocate_in_new_thread(void *unused)
{
    allocate_and_free(MARK_A, 20000);
    return unused;
}

/* LOWEST: the first descriptor that the program did not inherit. */
void descriptors(char **arguments)
{
    allocate_and_free(MARK_A, 1);
    for (int file = (int)number(arguments[0]); file < 2048; file++)
        CHECK(fcntl(file, F_GETFD) < 0);
    closefrom(3);
    for (int file = 3; file < FILES; file++)
        CHECK(open(".", O_TMPFILE | O_RDWR, 0600) == file && pwrite(file, "mine", 4, 0) == 4);

    start_noise();
    for (int i = 0; i < 20000; i++)
        CHECK(dup(3) == FILES && close(FILES) == 0);
    run_threads(8, allocate_in_new_thread);
    stop_noise();
    for (int file = 3; file < FILES; file++) {
        char contents[8] = "";
        CHECK(read(file, contents, sizeof contents) == 4 && strcmp(contents, "mine") == 0);
    }
}

static atomic_int signals_seen;

static void fire_often(void (*handler)(int))
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_ONSTACK};
    CHECK(sigaction(SIGALRM, &action, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL) == 0);
}

/* Programs get away with this in glibc: the size has its own list in the thread's cache. */
static void allocate_in_handler(int signal_number)
{
    (void)signal_number;
    allocate_and_free(700, 1); // NOLINT(bugprone-signal-handler,cert-sig30-c): the point
    signals_seen++;
}

/* [own-stack]: leaves the number of its pairs of calls as the size of its last block. */
void signals(char **arguments)
{
    char above_our_frames[1 << 16];
    stack_t own_stack = {.ss_sp = above_our_frames, .ss_size = sizeof above_our_frames};
    CHECK(!arguments[0] || sigaltstack(&own_stack, NULL) == 0);
    allocate_and_free(700, 1);
    allocate_and_free(100, 1);
    fire_often(allocate_in_handler);
    long pairs = 1;
    for (; signals_seen < ENOUGH_SIGNALS; pairs++)
        allocate_and_free(100, 1);
    signal(SIGALRM, SIG_IGN);
    allocate_and_free((size_t)pairs, 1);
}

static sigjmp_buf top;

static void jump_to_top(int signal_number)
{
    (void)signal_number;
    signals_seen++;
    siglongjmp(top, 1);
}

/* Its calls fail before the allocator changes anything, so that it is safe to leave them. */
void jump_out(char **arguments)
{
    (void)arguments;
    volatile size_t too_much = (size_t)-1 / 2 + 2;
    allocate_and_free(MARK_A, 1);
    if (sigsetjmp(top, 1) == 0)
        fire_often(jump_to_top);
    while (signals_seen < ENOUGH_SIGNALS)
        CHECK(!calloc(too_much, 2));
    signal(SIGALRM, SIG_IGN);
    for (int i = 0; i < 100; i++)
        free(malloc(MARK_B));
}

static atomic_bool got_through;

static void *allocate_while_cancelled(void *unused)
{
    pthread_cancel(pthread_self());
    allocate_and_free(MARK_A, 100000);
    got_through = true;
    pthread_testcancel();
    return unused;
}

void cancellation(char **arguments)
{
    (void)arguments;
    run_threads(1, allocate_while_cancelled);
    CHECK(got_through);
}

void same_errno(char **arguments)
{
    (void)arguments;
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR1);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    for (int i = 0; i < 100000; i++) {
        errno = EDOM;
        allocate_and_free(100, 1);
        CHECK(errno == EDOM);
    }
    sigprocmask(SIG_SETMASK, NULL, &mask);
    CHECK(sigismember(&mask, SIGUSR1) && !sigismember(&mask, SIGTERM));
}

/* chdir | chroot | setuid | rename FROM TO */
void confined(char **arguments)
{
    allocate_and_free(MARK_A, 100);
    if (strcmp(arguments[0], "chdir") == 0)
        CHECK(chdir("/") == 0);
    else if (strcmp(arguments[0], "chroot") == 0)
        CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    else if (strcmp(arguments[0], "setuid") == 0)
        CHECK(setuid(65534) == 0);
    else
        CHECK(rename(arguments[1], arguments[2]) == 0);
    allocate_and_free(MARK_B, 100000);
}

/* FILE: on a small disk, which it fills until it has made its calls. */
void fill_disk(char **arguments)
{
    static const char filler[1 << 16];
    allocate_and_free(MARK_A, 100);
    int file = open(arguments[0], O_WRONLY | O_CREAT, 0600);
    while (write(file, filler, sizeof filler) > 0)
        continue;
    CHECK(errno == ENOSPC);
    allocate_and_free(MARK_B, 100000);
    CHECK(unlink(arguments[0]) == 0);
}
