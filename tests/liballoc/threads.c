/* Memory follows the live set, whatever threads do. Uses the la_ API, so that it can also run
 * under ThreadSanitizer, and the allocator's own figure there. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <limits.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef __SANITIZE_THREAD__
enum {
    IS_SANITIZED = 1
};
#else
enum {
    IS_SANITIZED = 0
};
#endif

static bool is_slow(void)
{
    return IS_SANITIZED || getenv("TEST_IS_EMULATED");
}

static size_t scaled(size_t count)
{
    return is_slow() ? count / 25 : count;
}

static size_t memory_used(void)
{
    struct la_stats stats;
    la_get_stats(&stats);
    return is_slow() ? stats.mapped : resident_bytes();
}

static void *new_block(size_t size)
{
    void *block = la_malloc(size);
    CHECK(block);
    return opaque(memset(block, 1, size));
}

static size_t mixed_size(size_t i)
{
    return i % 8 ? 16 + i * 16 % 240 : 300 + i * 8 % 3000;
}

static pthread_key_t late_key;

/* Runs again until the last round, after the allocator's own destructor, and allocates then. */
static void late_destructor(void *value)
{
    uintptr_t round = (uintptr_t)value;
    if (round < PTHREAD_DESTRUCTOR_ITERATIONS - 2 * IS_SANITIZED) {
        pthread_setspecific(late_key, (void *)(round + 1));
        return;
    }
    for (size_t i = 0; i < 40; i++)
        la_free(new_block(i % 2 ? 64 : 2000));
}

static void *short_life(void *gift)
{
    uintptr_t kind = *(uintptr_t *)gift;
    if (kind % 2)
        pthread_setspecific(late_key, (void *)1);
    if (kind == 3) /* its first call is in the last destructor round */
        return gift;
    la_free(gift);
    for (size_t i = 0; kind < 2 && i < 50; i++)
        la_free(new_block(mixed_size(i % 10)));
    return kind < 2 ? new_block(48) : NULL;
}

static void short_threads_leave_nothing(void)
{
    la_free(new_block(1));
    CHECK(pthread_key_create(&late_key, late_destructor) == 0);
    size_t warm = 0;
    for (size_t i = 0; i < scaled(100000); i++) {
        uintptr_t *gift = new_block(64);
        *gift = i % 4;
        la_free(join_thread(start_thread(short_life, gift)));
        if (i == 200)
            warm = memory_used();
    }
    CHECK_BELOW(memory_used(), warm + 2 * MIB);
    CHECK(la_validate() == 0);
}

enum {
    BATCH = 200,
    QUEUE = 32,
    PRODUCERS = 8
};

static struct {
    pthread_mutex_t lock;
    sem_t filled, empty;
    void **batches[QUEUE];
    size_t count;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void *produce(void *unused)
{
    for (size_t round = 0; round < scaled(1500); round++) {
        void **batch = new_block(BATCH * sizeof(void *));
        for (size_t i = 0; i < BATCH; i++)
            batch[i] = new_block(mixed_size(round + i));
        sem_wait(&queue.empty);
        pthread_mutex_lock(&queue.lock);
        queue.batches[queue.count++] = batch;
        pthread_mutex_unlock(&queue.lock);
        sem_post(&queue.filled);
    }
    return unused;
}

static void a_consumer_that_only_frees(void)
{
    sem_init(&queue.filled, 0, 0);
    sem_init(&queue.empty, 0, QUEUE);
    pthread_t producers[PRODUCERS];
    for (size_t i = 0; i < PRODUCERS; i++)
        producers[i] = start_thread(produce, NULL);
    for (size_t round = 0; round < PRODUCERS * scaled(1500); round++) {
        sem_wait(&queue.filled);
        pthread_mutex_lock(&queue.lock);
        void **batch = queue.batches[--queue.count];
        pthread_mutex_unlock(&queue.lock);
        sem_post(&queue.empty);
        for (size_t i = 0; i < BATCH; i++)
            la_free(batch[i]);
        la_free(batch);
    }
    CHECK_BELOW(is_slow() ? memory_used() : peak_resident_bytes(), 40 * MIB); /* of 800 passed */
    for (size_t i = 0; i < PRODUCERS; i++)
        join_thread(producers[i]);
    CHECK(la_validate() == 0);
}

static pthread_barrier_t barrier;
static void **chain;

static void *build_chain(void *sleeps)
{
    for (size_t i = 0; i < scaled(600000); i++) {
        void **link = new_block(mixed_size(i));
        *link = chain;
        chain = link;
    }
    pthread_barrier_wait(&barrier);
    if (sleeps)
        pthread_barrier_wait(&barrier);
    return NULL;
}

static void free_for_absent_owner(bool sleeps)
{
    pthread_barrier_init(&barrier, NULL, 2);
    la_free(new_block(1));
    pthread_t owner = start_thread(build_chain, sleeps ? &barrier : NULL);
    pthread_barrier_wait(&barrier);
    if (!sleeps)
        join_thread(owner);
    size_t full = memory_used();
    while (chain) {
        void **next = *chain;
        la_free(chain);
        chain = next;
    }
    if (!is_slow()) {
        /* Beside a thread, the last 128 MiB may wait for the sweeper. */
        for (int waits = 0; waits < 500 && memory_used() >= full / 4; waits++)
            usleep(10000);
        CHECK_BELOW(memory_used(), full / 4);
    }
    la_flush();
    CHECK_BELOW(memory_used(), full / 10);
    CHECK(la_validate() == 0);
    if (sleeps) {
        pthread_barrier_wait(&barrier);
        join_thread(owner);
    }
}

static void an_owner_that_sleeps(void)
{
    free_for_absent_owner(true);
}

static void an_owner_that_has_ended(void)
{
    free_for_absent_owner(false);
}

static void *hold_a_dozen(void *unused)
{
    void *blocks[12];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = new_block(16 + 20 * i);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        la_free(blocks[i]);
    return unused;
}

static void many_threads_that_hold_little(void)
{
    static pthread_t threads[1000];
    size_t count = scaled(COUNT_OF(threads));
    pthread_barrier_init(&barrier, NULL, (unsigned)count + 1);
    for (size_t i = 0; i < count; i++)
        threads[i] = start_thread(hold_a_dozen, NULL);
    pthread_barrier_wait(&barrier);
    CHECK_BELOW(memory_used(), 32 * MIB);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < count; i++)
        join_thread(threads[i]);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(short_threads_leave_nothing),   SCENARIO(a_consumer_that_only_frees),
        SCENARIO(an_owner_that_sleeps),          SCENARIO(an_owner_that_has_ended),
        SCENARIO(many_threads_that_hold_little),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
