/* Threads that nap lose their caches to the sweeper, and to each other's flushes, while blocks pass
 * between them. Links the la_ API alone, so that it can also run under ThreadSanitizer. */
#include "liballoc/include/liballoc.h"
#include "liballoc/tuned/sweeper.h"
#include "tests/liballoc/scenario.h"

#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

enum {
    THREADS = 8,
    NAPS = 25,
    CALLS_BETWEEN_NAPS = 2000,
    SLOTS = 2048
};

static size_t *_Atomic slots[SLOTS];
static pthread_barrier_t barrier;

/* A block that two threads hold, or whose page has gone back, loses its seal. */
static void replace(size_t slot, size_t size)
{
    size_t *block = size ? la_malloc(size * sizeof *block) : NULL;
    CHECK(block || !size);
    if (block) {
        block[0] = size;
        block[1] = block[size - 1] = (size_t)block ^ size;
    }
    size_t *old = atomic_exchange(&slots[slot], block);
    CHECK(!old || (old[1] == ((size_t)old ^ old[0]) && old[old[0] - 1] == old[1]));
    la_free(old);
}

static void *work(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (int nap = 0; nap < NAPS; nap++) {
        size_t most = (size_t)8 << next_random(&random) % 10;
        for (int call = 0; call < CALLS_BETWEEN_NAPS; call++)
            replace(next_random(&random) % SLOTS, call % 4 ? 2 + next_random(&random) % most : 0);
        if (next_random(&random) % 4 == 0)
            la_flush();
        usleep((unsigned)(next_random(&random) % 150000));
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static size_t bytes_in_use(void)
{
    struct la_stats stats;
    la_get_stats(&stats);
    return stats.in_use;
}

static void no_block_is_lost_or_held_twice(void)
{
    pthread_t threads[THREADS];
    sweeper_set_up();
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    for (uintptr_t i = 0; i < THREADS; i++)
        CHECK(sweeper_create_thread(pthread_create, &threads[i], NULL, work, (void *)i) == 0);
    pthread_barrier_wait(&barrier);
    for (size_t slot = 0; slot < SLOTS; slot++)
        replace(slot, 0);
    /* What the waiting threads have cached counts as in use, until the sweeper takes it. */
    for (int tries = 0; tries < 600 && bytes_in_use(); tries++)
        usleep(50000);
    CHECK(bytes_in_use() == 0 && la_validate() == 0);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    CHECK(bytes_in_use() == 0 && la_validate() == 0);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {SCENARIO(no_block_is_lost_or_held_twice)};
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
