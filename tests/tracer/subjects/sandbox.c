/* A scenario that installs a seccomp filter after start-up. */
#include "tests/tracer/subjects/subject.h"

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* What malloc, threads, fork and the loader need. */
// clang-format off
static const int allowed[] = {
    SYS_brk, SYS_clock_nanosleep, SYS_clone, SYS_close, SYS_execve, SYS_exit, SYS_exit_group,
    SYS_faccessat, SYS_futex, SYS_getrandom, SYS_madvise, SYS_mmap, SYS_mprotect, SYS_munmap,
    SYS_newfstatat, SYS_fstat, SYS_openat, SYS_pread64, SYS_prlimit64, SYS_read, SYS_rseq,
    SYS_rt_sigprocmask, SYS_set_robust_list, SYS_set_tid_address, SYS_wait4, SYS_write,
#if defined(__x86_64__)
    SYS_access, SYS_arch_prctl,
#endif
};
// clang-format on
static const int denied[] = {SYS_mincore, SYS_process_vm_readv};

enum {
    MOST_LISTED = sizeof allowed / sizeof *allowed,
    LARGE_BYTES = 1 << 20, /* at its release the tracer would ask which pages are resident */
};

struct policy {
    const int *listed;
    size_t count;
    uint32_t if_listed, otherwise;
};

static void install_by_hand(struct policy policy, bool through_prctl)
{
    struct sock_filter steps[MOST_LISTED + 3] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
    size_t length = 1;
    for (size_t i = 0; i < policy.count; i++)
        steps[length++] = (struct sock_filter)BPF_JUMP(
            BPF_JMP | BPF_JEQ, (uint32_t)policy.listed[i], (uint8_t)(policy.count - i), 0);
    steps[length++] = (struct sock_filter)BPF_STMT(BPF_RET, policy.otherwise);
    steps[length++] = (struct sock_filter)BPF_STMT(BPF_RET, policy.if_listed);
    struct sock_fprog filter = {(unsigned short)length, steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(0 == (through_prctl ? prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)
                              : syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                                        SECCOMP_FILTER_FLAG_TSYNC, &filter)));
}

static void install_by_library(struct policy policy)
{
    void *library = dlopen("libseccomp.so.2", RTLD_NOW);
    CHECK(library);
    void *context = ((void *(*)(uint32_t))dlsym(library, "seccomp_init"))(policy.otherwise);
    int (*add)(void *, uint32_t, int, unsigned, ...) = dlsym(library, "seccomp_rule_add");
    for (size_t i = 0; i < policy.count; i++)
        CHECK(add(context, policy.if_listed, policy.listed[i], 0) == 0);
    CHECK(((int (*)(void *))dlsym(library, "seccomp_load"))(context) == 0);
}

/* prctl | syscall | library | strict, then allow | deny. Afterwards it allocates, forks and runs
 * itself again, with the word "already". */
void sandboxed(char **arguments)
{
    if (strcmp(arguments[0], "already") == 0) {
        allocate_and_free(LARGE_BYTES, 1);
        return;
    }
    allocate_and_free(MARK_A, 100);
    if (strcmp(arguments[0], "strict") == 0) {
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
        allocate_and_free(MARK_B, 20000);
        syscall(SYS_exit, 0);
    }
    struct policy policy = {allowed, MOST_LISTED, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS};
    if (strcmp(arguments[1], "deny") == 0)
        policy = (struct policy){denied, 2, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW};
    start_noise();
    void *large = malloc(LARGE_BYTES);
    if (strcmp(arguments[0], "library") == 0)
        install_by_library(policy);
    else
        install_by_hand(policy, strcmp(arguments[0], "prctl") == 0);
    allocate_and_free(MARK_B, 20000);
    free(large);
    stop_noise();
    pid_t child = fork();
    if (child == 0) {
        allocate_and_free(MARK_C, 1);
        execl("/proc/self/exe", "subject", "sandboxed", "already", NULL);
        _exit(1);
    }
    expect_clean_exit(child);
}

/* NUMBER, then a program: runs it behind a filter that kills for that one system call. */
void behind_filter(char **arguments)
{
    int number = (int)strtol(arguments[0], NULL, 10);
    install_by_hand((struct policy){&number, 1, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW}, true);
    CHECK(execvp(arguments[1], arguments + 1) == 0);
}
