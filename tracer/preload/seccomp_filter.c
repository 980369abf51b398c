#include "tracer/preload/seccomp_filter.h"

#include <linux/audit.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>

// clang-format off
#if defined(__x86_64__)
#define OWN_ARCH AUDIT_ARCH_X86_64
#define RECORDING_CALLS_OF_ARCH SYS_access, SYS_lstat, SYS_mkdir, SYS_readlink, SYS_stat
#define ADMISSION_CALLS_OF_ARCH SYS_chmod, SYS_lchown, SYS_rmdir
#else
#define OWN_ARCH AUDIT_ARCH_AARCH64
#define RECORDING_CALLS_OF_ARCH SYS_faccessat, SYS_mkdirat, SYS_readlinkat
#define ADMISSION_CALLS_OF_ARCH SYS_fchmodat, SYS_fchownat, SYS_unlinkat
#endif

/* Also those that a forked child or a new program needs to begin. */
static const uint32_t recording_calls[] = {
    SYS_clock_gettime, SYS_close, SYS_flock, SYS_ftruncate, SYS_futex, SYS_getcwd, SYS_geteuid,
    SYS_getpid, SYS_getppid, SYS_madvise, SYS_mmap, SYS_mprotect, SYS_mremap, SYS_munmap,
    SYS_nanosleep, SYS_newfstatat, SYS_openat, SYS_prlimit64, SYS_read, SYS_rt_sigprocmask,
    SYS_sched_yield, SYS_sigaltstack, SYS_statfs, SYS_truncate, RECORDING_CALLS_OF_ARCH,
};

static const uint32_t admission_calls[] = {SYS_getdents64, ADMISSION_CALLS_OF_ARCH};
// clang-format on

/* What is known of the accumulator where an instruction is reached. Jumps only go forward, so one
 * pass over the filter follows every path. */
enum knowledge {
    UNREACHED,
    HOLDS_NUMBER, /* of the system call */
    HOLDS_ARCH,
    HOLDS_ANYTHING,
};

struct walk {
    uint8_t at[BPF_MAXINSNS];
    size_t length;
};

static void reach(struct walk *walk, size_t index, enum knowledge knowledge)
{
    if (index >= walk->length) /* the kernel refuses such a filter */
        return;
    bool agrees = walk->at[index] == UNREACHED || walk->at[index] == knowledge;
    walk->at[index] = (uint8_t)(agrees ? knowledge : HOLDS_ANYTHING);
}

static bool is_harmless(uint32_t result)
{
    uint32_t action = result & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG || action == SECCOMP_RET_ERRNO;
}

static bool is_taken(const struct sock_filter *jump, uint32_t value)
{
    switch (BPF_OP(jump->code)) {
    case BPF_JEQ:
        return value == jump->k;
    case BPF_JGT:
        return value > jump->k;
    case BPF_JGE:
        return value >= jump->k;
    default:
        return value & jump->k;
    }
}

static void follow_jump(struct walk *walk, size_t index, const struct sock_filter *jump,
                        uint32_t number)
{
    enum knowledge knowledge = walk->at[index];
    if (BPF_OP(jump->code) == BPF_JA) {
        reach(walk, index + 1 + jump->k, knowledge);
        return;
    }
    bool is_open = knowledge == HOLDS_ANYTHING || BPF_SRC(jump->code) == BPF_X;
    bool jumps = is_taken(jump, knowledge == HOLDS_ARCH ? OWN_ARCH : number);
    if (is_open || jumps)
        reach(walk, index + 1 + jump->jt, knowledge);
    if (is_open || !jumps)
        reach(walk, index + 1 + jump->jf, knowledge);
}

static enum knowledge knowledge_after(const struct sock_filter *step)
{
    if (step->code != (BPF_LD | BPF_W | BPF_ABS))
        return HOLDS_ANYTHING;
    if (step->k == offsetof(struct seccomp_data, nr))
        return HOLDS_NUMBER;
    return step->k == offsetof(struct seccomp_data, arch) ? HOLDS_ARCH : HOLDS_ANYTHING;
}

static bool spares(const struct sock_fprog *filter, uint32_t number)
{
    struct walk walk = {.at = {HOLDS_ANYTHING}, .length = filter->len};
    for (size_t i = 0; i < walk.length; i++) {
        const struct sock_filter *step = &filter->filter[i];
        if (walk.at[i] == UNREACHED)
            continue;
        if (BPF_CLASS(step->code) == BPF_JMP)
            follow_jump(&walk, i, step, number);
        else if (BPF_CLASS(step->code) != BPF_RET)
            reach(&walk, i + 1, knowledge_after(step));
        else if (BPF_RVAL(step->code) != BPF_K || !is_harmless(step->k))
            return false;
    }
    return true;
}

static bool spares_all(const struct sock_fprog *filter, const uint32_t *numbers, size_t bytes)
{
    bool is_spared = filter->len <= BPF_MAXINSNS;
    for (size_t i = 0; is_spared && i < bytes / sizeof *numbers; i++)
        is_spared = spares(filter, numbers[i]);
    return is_spared;
}

bool filter_spares_recording(const struct sock_fprog *filter)
{
    return spares_all(filter, recording_calls, sizeof recording_calls);
}

bool filter_spares_admission(const struct sock_fprog *filter)
{
    return spares_all(filter, admission_calls, sizeof admission_calls);
}
