/* Scenarios in which children use what they inherit. */
#include "tests/tracer/subjects/subject.h"

#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SHELF_PLACES = 64,
    CHURNING_THREADS = 3,
    CALLS_PER_FORK = 3000, /* keeps the trace small, however long a fork takes */
    MAPPED_BYTES = 1 << 20,
};

/* Calls that the tracer does not see. */
void *__libc_malloc(size_t size);
void __libc_free(void *block);

static size_t *_Atomic shelf[SHELF_PLACES];
static atomic_long allowance;
static atomic_bool is_over;

/* Each block holds its size. An address comes back with ever other sizes. */
static void *churn(void *seed)
{
    for (uint64_t random = (uintptr_t)seed; !is_over;) {
        if (allowance-- <= 0) {
            usleep(50);
            continue;
        }
        random = random * UINT64_C(6364136223846793005) + 1;
        size_t size = 1000 + (random >> 58);
        size_t *_Atomic *place = &shelf[(random >> 32) % SHELF_PLACES];
        size_t *block =
            random >> 20 & 1 ? malloc(size) : realloc(atomic_exchange(place, NULL), size);
        *block = size;
        free(atomic_exchange(place, block));
    }
    return NULL;
}

static void *fork_children(void *count)
{
    allocate_and_free(MARK_C, 1);
    for (long i = 0; i < (long)count; i++) {
        allowance = CALLS_PER_FORK;
        while (allowance > CALLS_PER_FORK - 200)
            continue;
        pid_t child = fork();
        for (size_t place = 0; child == 0 && place < SHELF_PLACES; place++) {
            size_t *block = shelf[place];
            if (block) {
                allocate_and_free(*block + MARK_A, 1);
                free(block);
            }
        }
        if (child == 0)
            _exit(0);
        expect_clean_exit(child);
    }
    return NULL;
}

/* CHILDREN: before each frees an inherited block, it allocates MARK_A more than that one's size. */
void fork_amid_churn(char **arguments)
{
    pthread_t threads[CHURNING_THREADS + 1];
    for (size_t i = 0; i < CHURNING_THREADS; i++)
        CHECK(pthread_create(&threads[i], NULL, churn, (void *)i) == 0);
    CHECK(pthread_create(&threads[CHURNING_THREADS], NULL, fork_children,
                         (void *)number(arguments[0])) == 0);
    CHECK(pthread_join(threads[CHURNING_THREADS], NULL) == 0);
    is_over = true;
    for (size_t i = 0; i < CHURNING_THREADS; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

static atomic_bool is_in_realloc;

static void wait_for_the_fork(int signal)
{
    (void)signal;
    is_in_realloc = true;
    while (!is_over)
        continue;
}

static void *resize(void *block)
{
    return realloc(block, (size_t)2 * MAPPED_BYTES);
}

/* Forks while another thread is in its first call, a realloc, which faults on the block's header.
 */
void fork_amid_realloc(char **arguments)
{
    (void)arguments;
    char *block = malloc(MAPPED_BYTES);
    char *header = block - (uintptr_t)block % (uintptr_t)getpagesize();
    CHECK(signal(SIGSEGV, wait_for_the_fork) != SIG_ERR && mprotect(header, 1, PROT_NONE) == 0);
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, resize, block) == 0);
    while (!is_in_realloc)
        usleep(50);
    pid_t child = fork();
    if (child == 0) {
        allocate_and_free(MARK_A, 1);
        _exit(0);
    }
    expect_clean_exit(child);
    CHECK(mprotect(header, 1, PROT_READ | PROT_WRITE) == 0);
    is_over = true;
    CHECK(pthread_join(thread, NULL) == 0);
    allocate_and_free(MARK_B, 200000); /* enough for a follower to take */
}

static bool go_on_in_child(void)
{
    pid_t child = fork();
    if (child != 0)
        expect_clean_exit(child);
    return child == 0;
}

static void *kept[5];

void generations(char **arguments)
{
    (void)arguments;
    for (size_t i = 0; i < 5; i++)
        kept[i] = malloc(100 * (i + 1));
    if (!go_on_in_child()) {
        free(kept[1]);
        return;
    }
    free(kept[0]);
    CHECK(!realloc(kept[1], SIZE_MAX / 2)); // NOLINT(clang-analyzer-unix.Malloc): it fails
    kept[2] = realloc(kept[2], 3000);
    /* Others come to lie where inherited blocks were. */
    CHECK(__libc_malloc(100) == kept[0]);
    __libc_free(kept[3]);
    allocate_and_free(400, 1);
    CHECK(__libc_malloc(400) == kept[3]);
    if (!go_on_in_child())
        return;
    for (size_t i = 0; i < 4; i++)
        free(kept[i]);
    free(realloc(kept[4], 0)); // NOLINT(clang-analyzer-optin.portability.UnixAPI): under test
}

static void set_title(char **arguments, const char *title)
{
    char *start = arguments[-2];
    size_t room = (size_t)(arguments[0] + strlen(arguments[0]) - start);
    memset(start, 0, room);
    memcpy(start, title, strlen(title) + 1);
}

/* MILLISECONDS: for which two workers idle, as nobody if it is root. One is then killed, and the
 * other exits. */
void idle_workers(char **arguments)
{
    long milliseconds = number(arguments[0]);
    kept[0] = malloc(MARK_A);
    pid_t workers[2];
    for (size_t i = 0; i < 2; i++) {
        workers[i] = fork();
        if (workers[i] != 0)
            continue;
        CHECK(geteuid() != 0 || setuid(65534) == 0);
        pid_t worker = fork();
        if (worker != 0)
            _exit(waitpid(worker, NULL, 0) != worker);
        allocate_and_free(MARK_B, 1);
        set_title(arguments, i ? "worker: leaving" : "worker: killed");
        sleep_milliseconds(milliseconds);
        if (!i)
            raise(SIGTERM);
        set_title(arguments, "shutting down");
        _exit(0);
    }
    for (size_t i = 0; i < 2; i++)
        expect_clean_exit(workers[i]);
    sleep_milliseconds(milliseconds);
}
