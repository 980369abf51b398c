/* fork amid allocating threads, with fork handlers that allocate. Holds for every build. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    WORKERS = 4,
    FORKS = 60,
    EMULATED_FORKS = 12, /* beside busy threads, each can take a second */
    CHILD_SECONDS = 60
};

static atomic_bool done;
static void *_Atomic handed_on[256];
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;

static void allocate_some(uint64_t seed, int calls)
{
    for (int i = 0; i < calls; i++) {
        size_t limit = i % 64 == 63 ? 2 * MIB : i % 4 ? 300 : 20 * KIB;
        void *block = malloc(next_random(&seed) % limit + 1);
        CHECK(block);
        free(atomic_exchange(&handed_on[next_random(&seed) % COUNT_OF(handed_on)], block));
    }
}

/* As a library that allocates under a lock of its own, and guards that lock against fork. */
static void library_before_fork(void)
{
    pthread_mutex_lock(&library_lock);
    allocate_some(1, 64);
}

static void library_after_fork(void)
{
    allocate_some(2, 64);
    pthread_mutex_unlock(&library_lock);
}

static void *allocate_in_library(void *seed)
{
    for (uint64_t round = (uintptr_t)seed; !done; round++) {
        allocate_some(round, 64);
        pthread_mutex_lock(&library_lock);
        allocate_some(round, 8);
        pthread_mutex_unlock(&library_lock);
    }
    return NULL;
}

/* One thread allocates while it holds a stream, another waits for it while it holds their list. */
static void *use_streams(void *stream)
{
    while (!done) {
        flockfile(stream);
        allocate_some(3, 64);
        funlockfile(stream);
        fflush(NULL);
    }
    return NULL;
}

static void *allocate_once(void *unused)
{
    allocate_some(4, 500);
    return unused;
}

static void fork_repeatedly(void)
{
    bool is_emulated = getenv("TEST_IS_EMULATED");
    for (int i = 0; i < (is_emulated ? EMULATED_FORKS : FORKS); i++) {
        pid_t child = fork();
        if (child == 0) {
            alarm(CHILD_SECONDS);
            allocate_once(NULL);
            if (!is_emulated) /* qemu cannot start threads after such a fork */
                join_thread(start_thread(allocate_once, NULL));
            _exit(la_validate() != 0);
        }
        int status;
        CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    }
}

static void fork_beside(void *(*work)(void *), void *argument)
{
    pthread_t threads[WORKERS];
    for (size_t i = 0; i < WORKERS; i++)
        threads[i] = start_thread(work, argument);
    fork_repeatedly();
    done = true;
    for (size_t i = 0; i < WORKERS; i++)
        join_thread(threads[i]);
    CHECK(la_validate() == 0);
}

static void fork_with_allocating_handlers(void)
{
    pthread_atfork(library_before_fork, library_after_fork, library_after_fork);
    fork_beside(allocate_in_library, NULL);
}

static void fork_beside_streams(void)
{
    FILE *stream = tmpfile();
    CHECK(stream);
    fork_beside(use_streams, stream);
    fclose(stream);
}

/* With many streams open, popen allocates under a lock that fork takes from glibc 2.41 on. */
static void *open_pipes(void *unused)
{
    while (!done) {
        FILE *stream = popen(":", "r"); // NOLINT(cert-env33-c): it is what is tested
        CHECK(stream && pclose(stream) == 0);
    }
    return unused;
}

static void fork_beside_popen(void)
{
    skip_if_emulated();
    for (int i = 0; i < 20; i++)
        CHECK(popen(":", "r")); // NOLINT(cert-env33-c)
    fork_beside(open_pipes, NULL);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(fork_with_allocating_handlers),
        SCENARIO(fork_beside_streams),
        SCENARIO(fork_beside_popen),
        SCENARIO(fork_repeatedly),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
