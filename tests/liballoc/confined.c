/* A program that limits what its allocator may call: by a seccomp filter, or by wrapping libc's
 * functions in ones that allocate. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>

/* Not from unistd.h, which declares some of the wrapped functions. */
_Noreturn void _exit(int status); // NOLINT(bugprone-reserved-identifier)

/* Takes every path to the kernel. */
static void *work(void *unused)
{
    static __thread char *blocks[400];
    uint64_t random = 1;
    for (size_t i = 0; i < 5 * COUNT_OF(blocks); i++) {
        char **block = &blocks[i % COUNT_OF(blocks)];
        size_t size = 1 + next_random(&random) % (i % 100 ? i % 4 ? 500 : 100 * KIB : 5 * MIB);
        if (i % 3 == 0) {
            *block = realloc(*block, size);
        } else {
            free(*block);
            *block = i % 3 == 1 ? calloc(1, size) : memalign((size_t)16 << i % 14, size);
        }
        CHECK(*block);
        for (size_t offset = 0; offset < size; offset += 1024)
            (*block)[offset] = 1;
    }
    free(realloc(filled_block(33 * MIB), 50 * MIB));
    CHECK(!opaque(malloc(opaque_size((size_t)1 << 47))));
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        free(blocks[i]);
        blocks[i] = NULL;
    }
    malloc_trim(0);
    return unused;
}

/* glibc's malloc uses futex only beside other threads. */
static void allow_only_what_glibc_needs(bool has_threads)
{
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(mremap),
        ALLOW(mprotect),
        ALLOW(madvise),
        ALLOW(write),
        ALLOW(exit_group),
        BPF_JUMP(BPF_JMP | BPF_JA, has_threads ? 0 : 6, 0, 0),
        ALLOW(futex),
        ALLOW(rt_sigprocmask), /* these two end a thread */
        ALLOW(exit),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    install_filter(program, COUNT_OF(program));
}

static void a_late_allow_list(void)
{
    allow_only_what_glibc_needs(false);
    work(NULL);
    _exit(la_validate());
}

static void *confine_and_work(void *unused)
{
    allow_only_what_glibc_needs(true);
    return work(unused);
}

static void a_late_allow_list_in_each_thread(void)
{
    for (int round = 0; round < 2; round++) {
        pthread_t threads[3];
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            threads[i] = start_thread(confine_and_work, NULL);
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            join_thread(threads[i]);
    }
}

/* These are in force from before any constructor, as a preloaded library's are. */
static atomic_size_t wrapped_calls;

#define WRAP(name)                                                                                 \
    long wrapped_##name(long, long, long, long, long, long, long) __asm__(#name);                  \
    long wrapped_##name(long a, long b, long c, long d, long e, long f, long g)                    \
    {                                                                                              \
        wrapped_calls++;                                                                           \
        free(filled_block(200 * KIB));                                                             \
        return ((__typeof__(wrapped_##name) *)dlsym(RTLD_NEXT, #name))(a, b, c, d, e, f, g);       \
    }

WRAP(mmap)
WRAP(mmap64)
WRAP(munmap)
WRAP(mremap)
WRAP(mprotect)
WRAP(madvise)
WRAP(syscall)
WRAP(clock_gettime)
WRAP(getpid)
WRAP(gettid)
WRAP(getpagesize)
WRAP(getauxval)
WRAP(getrlimit)
WRAP(getrlimit64)
WRAP(sched_getaffinity)
WRAP(sched_getcpu)
WRAP(sysconf)
WRAP(strncmp)
WRAP(memmove)
WRAP(pthread_key_create)

static void wrappers_may_allocate(void)
{
    work(NULL);
    pthread_t thread = start_thread(work, NULL);
    work(NULL);
    join_thread(thread);
    CHECK(la_validate() == 0);
    /* pthread_key_create alone, for the caches and the sweeper. So the wrappers are in force. */
    CHECK(wrapped_calls == 2);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_late_allow_list),
        SCENARIO(a_late_allow_list_in_each_thread),
        SCENARIO(wrappers_may_allocate),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
