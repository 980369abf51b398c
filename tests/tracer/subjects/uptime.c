/* Services in small, which make the same calls in every run. */
#include "tests/tracer/subjects/subject.h"

#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    CACHE_BLOCKS = 20000,
    REQUESTS_IN_ROUND = 5000,
    SHARED_BLOCKS = 500,
    LONG_SIZE = 2000,
    BURST_BLOCKS = 100,
    LARGE_SIZE = 100000,
};

static void *_Atomic cache[CACHE_BLOCKS];
static long rounds, pause_ms;

/* Each request has a short-lived buffer, and one in eight replaces any thread's block in the cache.
 */
static void *serve_requests(void *index)
{
    uint64_t dice = (uintptr_t)index + 1;
    for (long round = 0; round < rounds; round++) {
        for (long i = 0; i < REQUESTS_IN_ROUND; i++) {
            dice = dice * 6364136223846793005U + 1442695040888963407U;
            void *buffer = malloc(16 + (size_t)i % 200);
            if (i % 8 == 0) {
                buffer = realloc(buffer, 16 + (dice >> 20) % LONG_SIZE);
                buffer = atomic_exchange(&cache[(dice >> 40) % CACHE_BLOCKS], buffer);
            }
            free(buffer);
        }
        if (pause_ms)
            sleep_milliseconds(pause_ms);
    }
    return NULL;
}

/* THREADS ROUNDS PAUSE_MS [told]. With no threads, the main one serves. */
void serve(char **arguments)
{
    rounds = number(arguments[1]);
    pause_ms = number(arguments[2]);
    for (size_t i = 0; i < CACHE_BLOCKS; i++)
        cache[i] = malloc(1);
    if (arguments[3])
        pause_for_test();
    if (number(arguments[0]))
        run_threads((size_t)number(arguments[0]), serve_requests);
    else
        serve_requests(NULL);
    if (arguments[3])
        pause_for_test();
}

static void *call_a_little(void *unused)
{
    allocate_and_free(MARK_A, 1000);
    return unused;
}

/* ROUNDS. A busy thread, and after each quarter of its work another that needs a few small chunks.
 */
void uneven_threads(char **arguments)
{
    rounds = number(arguments[0]) / 4;
    pause_ms = 3;
    for (int quarter = 0; quarter < 4; quarter++) {
        serve_requests(NULL);
        run_threads(1, call_a_little);
    }
}

/* ROUNDS PAUSE_MS. A master forks a worker, frees the blocks that they share, and then forks a
 * brief child in each round. The worker makes its first call only after a fifth of those, and frees
 * the shared blocks after the last. */
void prefork(char **arguments)
{
    long master_rounds = number(arguments[0]);
    rounds = 1;
    pause_ms = number(arguments[1]);
    void *shared[SHARED_BLOCKS];
    for (size_t i = 0; i < SHARED_BLOCKS; i++)
        shared[i] = malloc(MARK_A);
    int cue[2];
    char byte = 0;
    CHECK(pipe(cue) == 0);
    pid_t worker = fork();
    if (worker == 0) {
        CHECK(read(cue[0], &byte, 1) == 1);
        allocate_and_free(MARK_B, 1);
        CHECK(read(cue[0], &byte, 1) == 1);
    }
    for (size_t i = 0; i < SHARED_BLOCKS; i++)
        free(shared[i]);
    if (worker == 0)
        _exit(0);
    for (long round = 0; round < master_rounds; round++) {
        serve_requests(NULL);
        void *block = malloc(MARK_C);
        pid_t child = fork();
        free(block);
        if (child == 0)
            _exit(0);
        expect_clean_exit(child);
        if (round == master_rounds / 5)
            CHECK(write(cue[1], &byte, 1) == 1);
    }
    CHECK(write(cue[1], &byte, 1) == 1);
    expect_clean_exit(worker);
}

/* ROUNDS. A burst, which no later moment matches, and then a service. */
void past_burst(char **arguments)
{
    allocate_and_free(MARK_B, 100);
    allocate_and_free(LARGE_SIZE, 2);
    void *burst[BURST_BLOCKS];
    for (size_t i = 0; i < BURST_BLOCKS; i++)
        burst[i] = malloc(MARK_A);
    for (size_t i = BURST_BLOCKS; i-- > 0;)
        free(burst[i]);
    rounds = number(arguments[0]);
    serve_requests(NULL);
    sleep_milliseconds(20);
    allocate_and_free(MARK_C, 1);
}

static pthread_barrier_t all_threads;

static void *work_and_stay(void *index)
{
    allocate_and_free(MARK_A, 100000);
    pthread_barrier_wait(&all_threads);
    if (!index)
        pause_for_test();
    pthread_barrier_wait(&all_threads);
    return NULL;
}

/* THREADS */
void busy_pool(char **arguments)
{
    pthread_barrier_init(&all_threads, NULL, (unsigned)number(arguments[0]));
    run_threads((size_t)number(arguments[0]), work_and_stay);
}
