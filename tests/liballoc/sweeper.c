/* The sweeper's thread changes nothing that a program can rely on. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dirent.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* libc puts this on every thread's stack. It is just under a size that a stack might be given. */
static __thread volatile char thread_data[124 * KIB];

static sem_t may_end;

static size_t thread_count(void)
{
    return status_bytes("Threads:") / KIB;
}

/* The kernel lists a thread for a moment after it has been joined. */
static void await_threads(size_t count)
{
    for (int tries = 0; tries < 10000 && thread_count() != count; tries++)
        usleep(1000);
    CHECK(thread_count() == count);
}

static void churn(void)
{
    void *blocks[400];
    for (int round = 0; round < 8; round++) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            blocks[i] = filled_block(i ? 100 * i : 3 * MIB);
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            free(blocks[i]);
    }
}

static void *stay(void *result)
{
    thread_data[0] = 1;
    while (sem_wait(&may_end) != 0)
        continue;
    return result;
}

static void check_exits_with(pid_t child, int expected)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == expected);
}

static void a_process_without_threads_gains_none(void)
{
    skip_if_emulated();
    churn();
    CHECK(thread_count() == 1);
    pthread_t thread;
    pthread_attr_t impossible;
    pthread_attr_init(&impossible);
    pthread_attr_setstacksize(&impossible, (size_t)1 << 60);
    CHECK(pthread_create(&thread, &impossible, stay, NULL) != 0);
    await_threads(1);
}

static void *exit_thread(void *result)
{
    pthread_exit(stay(result));
}

static void it_ends_however_the_last_thread_does(void)
{
    skip_if_emulated();
    for (int way = 0; way < 3; way++) {
        pthread_t thread = start_thread(way == 1 ? exit_thread : stay, &way);
        churn();
        CHECK(thread_count() == 3);
        CHECK((way == 2 ? pthread_cancel(thread) : sem_post(&may_end)) == 0);
        CHECK(join_thread(thread) == (way == 2 ? PTHREAD_CANCELED : &way));
        await_threads(1);
    }
}

static pthread_t last_thread;

static void exit_by_thread(void)
{
    _exit(pthread_equal(pthread_self(), last_thread) ? 7 : 8);
}

static void *outlive(void *first)
{
    last_thread = pthread_self();
    join_thread((pthread_t)first);
    churn();
    return NULL;
}

static void the_last_pthread_exit_ends_the_process(void)
{
    skip_if_emulated();
    pid_t child = fork();
    if (child == 0) {
        CHECK(atexit(exit_by_thread) == 0);
        start_thread(outlive, (void *)pthread_self());
        pthread_exit(NULL);
    }
    check_exits_with(child, 7);
}

static void *fork_and_end(void *unused)
{
    pid_t child = fork();
    if (child == 0) {
        churn();
        CHECK(thread_count() == 1);
        pthread_t thread = start_thread(stay, NULL);
        CHECK(thread_count() == 3 && sem_post(&may_end) == 0);
        join_thread(thread);
        await_threads(1);
        return unused;
    }
    check_exits_with(child, 0);
    return unused;
}

static void a_child_starts_without_one(void)
{
    skip_if_emulated();
    join_thread(start_thread(fork_and_end, NULL));
}

static void setuid_reaches_it(void)
{
    skip_if_emulated();
    if (getuid() != 0)
        skip("only root may change its user");
    start_thread(stay, NULL);
    CHECK(setgid(65534) == 0 && setuid(65534) == 0);
    DIR *tasks = opendir("/proc/self/task");
    CHECK(tasks);
    size_t changed = 0;
    for (const struct dirent *task; (task = readdir(tasks));) {
        char text[512];
        snprintf(text, sizeof text, "/proc/self/task/%s/status", task->d_name);
        FILE *file = task->d_name[0] == '.' ? NULL : fopen(text, "re");
        while (file && fgets(text, sizeof text, file))
            changed += strcmp(text, "Uid:\t65534\t65534\t65534\t65534\n") == 0;
        if (file)
            fclose(file);
    }
    closedir(tasks);
    CHECK(changed == 3);
}

/* Were it open to SIGTERM, that would end the process. */
static void it_takes_no_signal(void)
{
    skip_if_emulated();
    sigset_t signals;
    sigfillset(&signals);
    sigdelset(&signals, SIGALRM);
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(pthread_attr_init(&attributes) == 0 &&
          pthread_attr_setsigmask_np(&attributes, &signals) == 0 &&
          pthread_create(&thread, &attributes, stay, NULL) == 0);
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &signals, &before);
    CHECK(!sigismember(&before, SIGTERM) && thread_count() == 3);
    CHECK(kill(getpid(), SIGTERM) == 0);
    usleep(50000);
    CHECK(sigwaitinfo(&signals, NULL) == SIGTERM);
}

static void filter_all_threads(struct sock_filter *program, unsigned short length)
{
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC,
                &(struct sock_fprog){length, program}) != 0)
        skip("no seccomp");
}

/* What glibc's malloc needs, and a thread to end. */
static void a_filter_on_all_threads_lets_it_sweep_and_end(void)
{
    skip_if_emulated();
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(mremap),
        ALLOW(mprotect),
        ALLOW(madvise),
        ALLOW(futex),
        ALLOW(rt_sigprocmask),
        ALLOW(exit),
        ALLOW(exit_group),
        ALLOW(clock_nanosleep), /* for the test itself */
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    pthread_t thread = start_thread(stay, NULL);
    usleep(200000); /* the program's thread makes calls as it starts */
    filter_all_threads(program, COUNT_OF(program));
    churn();
    sleep(2);
    churn();
    sem_post(&may_end);
    join_thread(thread);
    _exit(0);
}

static void *forbid_new_threads(void *unused)
{
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    CHECK(thread_count() == 3);
    filter_all_threads(program, COUNT_OF(program));
    return unused;
}

static void it_is_there_before_the_thread_can_forbid_it(void)
{
    skip_if_emulated();
    join_thread(start_thread(forbid_new_threads, NULL));
}

static void it_makes_way_at_a_limit_on_threads(void)
{
    skip_if_emulated();
    if (getuid() != 0)
        skip("only root can become a user who has no other process");
    CHECK(setrlimit(RLIMIT_NPROC, &(struct rlimit){3, 3}) == 0);
    CHECK(setuid((uid_t)(2000000000 + getpid())) == 0);
    start_thread(stay, NULL);
    CHECK(thread_count() == 3);
    start_thread(stay, NULL);
    CHECK(thread_count() == 3);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_process_without_threads_gains_none),
        SCENARIO(it_ends_however_the_last_thread_does),
        SCENARIO(the_last_pthread_exit_ends_the_process),
        SCENARIO(a_child_starts_without_one),
        SCENARIO(setuid_reaches_it),
        SCENARIO(it_takes_no_signal),
        SCENARIO(a_filter_on_all_threads_lets_it_sweep_and_end),
        SCENARIO(it_is_there_before_the_thread_can_forbid_it),
        SCENARIO(it_makes_way_at_a_limit_on_threads),
    };
    sem_init(&may_end, 0, 0);
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
