/* Scenarios whose calls are known exactly. */
#include "tests/tracer/subjects/subject.h"

#include <errno.h>
#include <malloc.h>
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    KNOWN_THREADS = 4,
    KNOWN_ROUNDS = 1000,
    KNOWN_KINDS = 4,
    EXCHANGE_SLOTS = 16,
    TURN_TAKERS = 3,
};

/* Newer than most C libraries. */
__attribute__((weak)) void free_aligned_sized(void *block, size_t alignment, size_t size);

static long rounds;

static pthread_barrier_t all_allocated;
static void *kept[KNOWN_THREADS][KNOWN_ROUNDS][KNOWN_KINDS];

static void *make_known_calls(void *argument)
{
    size_t self = (size_t)argument;
    for (size_t i = 0; i < KNOWN_ROUNDS; i++) {
        void **blocks = kept[self][i];
        blocks[0] = malloc(100);
        blocks[1] = calloc(10, 20);
        blocks[2] = realloc(malloc(30), 300);
        blocks[3] = aligned_alloc(64, 448);
    }
    pthread_barrier_wait(&all_allocated);
    for (size_t i = 0; i < KNOWN_ROUNDS; i++) {
        for (size_t kind = 0; kind < KNOWN_KINDS; kind++)
            free(kept[(self + 1) % KNOWN_THREADS][i][kind]);
    }
    return NULL;
}

/* Each thread allocates, waits for the others, and frees its neighbour's blocks. */
void known_calls(char **arguments)
{
    (void)arguments;
    pthread_barrier_init(&all_allocated, NULL, KNOWN_THREADS);
    run_threads(KNOWN_THREADS, make_known_calls);
}

void every_function(char **arguments)
{
    (void)arguments;
    volatile size_t too_much = SIZE_MAX / 2 + 2;
    volatile size_t nothing = 0;
    // NOLINTNEXTLINE(clang-analyzer-optin.portability.UnixAPI): malloc(0) is under test
    void *blocks[8] = {malloc(nothing), calloc(3, 5), memalign(32, 16), aligned_alloc(128, 256),
                       valloc(18),      pvalloc(19),  malloc(5 << 20)};
    CHECK(posix_memalign(&blocks[7], 64, 20) == 0);

    void *volatile resized = reallocarray(realloc(NULL, 21), 11, 2);
    void *untouched = &untouched;
    CHECK(!malloc(too_much) && !calloc(too_much, 2) && !memalign(64, too_much));
    CHECK(!realloc(resized, too_much) && !reallocarray(resized, too_much, 2));
    CHECK(posix_memalign(&untouched, 3, 8) == EINVAL && untouched == &untouched);
    free(NULL);
    CHECK(!realloc(resized, nothing));
    for (size_t i = 0; i < 7; i++)
        free(blocks[i]);
    if (free_aligned_sized)
        free_aligned_sized(blocks[7], 64, 20);
    else
        free(blocks[7]);
}

static void *_Atomic exchanged[EXCHANGE_SLOTS];

static void *swap_blocks(void *argument)
{
    uint64_t random = (uintptr_t)argument;
    for (long i = 0; i < rounds; i++) {
        random = random * 6364136223846793005U + 1442695040888963407U;
        void *_Atomic *slot = &exchanged[(random >> 60) % EXCHANGE_SLOTS];
        size_t size = 1 + (random >> 40) % (random >> 59 & 1 ? 64 : 3000);
        void *block = atomic_exchange(slot, NULL);
        if (random >> 58 & 1) {
            free(block);
            block = malloc(size);
        } else {
            block = realloc(block, size);
        }
        free(atomic_exchange(slot, block));
    }
    return NULL;
}

/* ROUNDS [forked]: eight threads free and realloc each other's blocks. */
void exchange(char **arguments)
{
    rounds = number(arguments[0]);
    pid_t child = arguments[1] ? fork() : 0;
    if (child) {
        expect_clean_exit(child);
        return;
    }
    run_threads(8, swap_blocks);
    for (size_t i = 0; i < EXCHANGE_SLOTS; i++)
        free(exchanged[i]);
}

static _Atomic long turn;

static void *run_in_turn(void *argument)
{
    for (long mine = (long)(uintptr_t)argument; mine < rounds; mine += TURN_TAKERS) {
        while (turn != mine)
            sched_yield();
        free(atomic_exchange(&exchanged[0], malloc((size_t)(MARK_A + mine))));
        allocate_and_free(40, 1L << mine % 13);
        turn++;
    }
    return NULL;
}

/* TURNS: threads take turns of 2 to 8,192 calls. Each begins with a block of MARK_A plus its
 * number, and frees that of the turn before. */
void turns(char **arguments)
{
    rounds = number(arguments[0]);
    run_threads(TURN_TAKERS, run_in_turn);
}

static void *keep_busy(void *unused)
{
    allocate_and_free(40, rounds);
    return unused;
}

/* THREADS PAIRS: with 0 threads, the main thread does the work. */
void busy(char **arguments)
{
    rounds = number(arguments[1]);
    if (number(arguments[0]) == 0)
        keep_busy(NULL);
    run_threads((size_t)number(arguments[0]), keep_busy);
}

static pthread_key_t late_key;

/* Asks to be called again, so that its last calls come after every other destructor. */
static void allocate_late(void *rounds_left)
{
    allocate_and_free(MARK_B, 1);
    pthread_setspecific(late_key, (void *)((uintptr_t)rounds_left - 1));
}

static void *live_briefly(void *unused)
{
    allocate_and_free(MARK_A, 1);
    pthread_setspecific(late_key, (void *)4);
    return unused;
}

/* COUNT: threads, two at a time. */
void short_threads(char **arguments)
{
    CHECK(pthread_key_create(&late_key, allocate_late) == 0);
    for (long i = 0; i < number(arguments[0]); i += 2)
        run_threads(2, live_briefly);
}

__attribute__((noinline)) static void frequent_site(void)
{
    allocate_and_free(MARK_A, 1);
}

__attribute__((noinline)) static void rare_site(void)
{
    allocate_and_free(MARK_B, 1);
}

/* In a loop that a fixed sampling step of 4, 100 or 1000 would fall in with. */
void sites(char **arguments)
{
    (void)arguments;
    for (int i = 0; i < 10000; i++) {
        for (int j = 0; j < 3; j++)
            frequent_site();
        rare_site();
    }
}

/* MILLISECONDS: three bursts with that pause between them. The second frees the first's blocks. */
void phases(char **arguments)
{
    void *blocks[100];
    for (size_t i = 0; i < 100; i++)
        blocks[i] = malloc(MARK_A);
    sleep_milliseconds(number(arguments[0]));
    for (size_t i = 0; i < 100; i++) {
        free(blocks[i]);
        allocate_and_free(MARK_B, 1);
    }
    sleep_milliseconds(number(arguments[0]));
    allocate_and_free(MARK_C, 100);
}

/* [threads] */
void until_told(char **arguments)
{
    if (arguments[0])
        start_noise();
    allocate_and_free(MARK_A, 1000);
    pause_for_test();
    allocate_and_free(MARK_B, 1000);
    if (arguments[0])
        stop_noise();
}
