/* Allocation patterns that single traces do not show, for any allocator under LD_PRELOAD.
 *
 * usage: patterns NAME THREADS CALLS
 * Prints the seconds that the pattern took. The work is the same whatever the thread count. */
#include "benchmarks/bench.h"

#include <semaphore.h>

enum {
    MOST_THREADS = 256,
    BATCH = 1024,
    QUEUE = 16,
    SLOTS = 4000,
    CALLS_PER_LIFE = 20000
};

struct worker {
    pthread_t thread;
    uint64_t random;
    size_t calls;
    void **slots;
    /* A producer's queue; its consumer is the next worker. */
    sem_t filled, empty;
    void *(*batches)[BATCH];
};

static struct worker workers[MOST_THREADS];
static size_t thread_count;
static size_t largest_size;

static void *touched(size_t size)
{
    volatile char *block = malloc(size);
    if (!block)
        abort();
    *block = 1;
    return (void *)block;
}

static void run_workers(void *(*work)(void *))
{
    for (size_t i = 0; i < thread_count; i++)
        workers[i].thread = start_thread(work, &workers[i]);
    for (size_t i = 0; i < thread_count; i++)
        pthread_join(workers[i].thread, NULL);
}

static void *produce_or_consume(void *argument)
{
    struct worker *self = argument;
    size_t index = (size_t)(self - workers);
    struct worker *producer = &workers[index & ~(size_t)1];
    uint64_t random = self->random;
    for (size_t round = 0; round < 2 * self->calls / BATCH; round++) {
        void **batch = producer->batches[round % QUEUE];
        sem_wait(self == producer ? &producer->empty : &producer->filled);
        for (size_t i = 0; i < BATCH; i++) {
            if (self == producer)
                batch[i] = touched(16 + random_below(&random, largest_size - 16));
            else if (*(volatile char *)batch[i] == 1)
                free(batch[i]);
        }
        sem_post(self == producer ? &producer->filled : &producer->empty);
    }
    return NULL;
}

static void producers_and_consumers(void)
{
    if (thread_count % 2)
        abort();
    for (size_t i = 0; i < thread_count; i += 2) {
        sem_init(&workers[i].filled, 0, 0);
        sem_init(&workers[i].empty, 0, QUEUE);
        workers[i].batches = touched(QUEUE * sizeof *workers[i].batches);
    }
    run_workers(produce_or_consume);
}

static void *replace_blocks(void *argument)
{
    struct worker *self = argument;
    uint64_t random = self->random;
    if (!self->slots)
        self->slots = calloc(SLOTS, sizeof *self->slots);
    void **slots = self->slots;
    for (size_t left = self->calls; left > 0 && slots; left--) {
        void **slot = &slots[random_below(&random, SLOTS)];
        free(*slot);
        *slot = touched(16 + random_below(&random, largest_size - 16));
    }
    self->random = random;
    return NULL;
}

static void churn(void)
{
    run_workers(replace_blocks);
}

/* Each generation of threads ends, and the next gets a neighbour's blocks. */
static void hand_off(void)
{
    size_t generations = workers[0].calls / CALLS_PER_LIFE;
    for (size_t i = 0; i < thread_count; i++)
        workers[i].calls = CALLS_PER_LIFE;
    while (generations--) {
        run_workers(replace_blocks);
        void **first = workers[0].slots;
        for (size_t i = 0; i < thread_count; i++)
            workers[i].slots = i + 1 < thread_count ? workers[i + 1].slots : first;
    }
}

static void large_buffers(void)
{
    enum {
        LIVE = 20,
        LEAST = 5 << 20,
        MOST = 25 << 20
    };
    static void *buffers[LIVE];
    for (size_t call = 0; call < workers[0].calls; call++) {
        void **buffer = &buffers[random_below(&workers[0].random, LIVE)];
        size_t size = LEAST + random_below(&workers[0].random, MOST - LEAST);
        free(*buffer);
        *buffer = memset(touched(size), 1, size);
    }
}

/* For callgrind: CALLS small blocks are allocated and freed, a hundred at a time. */
static void small_pairs(void)
{
    void *blocks[100];
    for (size_t round = 0; round < workers[0].calls / 100; round++) {
        for (size_t i = 0; i < 100; i++)
            blocks[i] = touched(16 + i % 8 * 16);
        for (size_t i = 0; i < 100; i++)
            free(blocks[i]);
    }
}

static const struct {
    const char *name;
    void (*run)(void);
    size_t largest_size;
} patterns[] = {
    {"producer-consumer-small", producers_and_consumers, 256},
    {"producer-consumer-mixed", producers_and_consumers, 1024},
    {"producer-consumer-large", producers_and_consumers, 16384},
    {"hand-off-small", hand_off, 256},
    {"hand-off-mixed", hand_off, 1024},
    {"hand-off-large", hand_off, 16384},
    {"churn-small", churn, 256},
    {"churn-mixed", churn, 1024},
    {"churn-large", churn, 16384},
    {"large-buffers", large_buffers, 0},
    {"small-pairs", small_pairs, 0},
};

int main(int argc, char **argv)
{
    thread_count = argc == 4 ? strtoul(argv[2], NULL, 10) : 0;
    for (size_t p = 0; p < sizeof patterns / sizeof *patterns; p++) {
        if (thread_count < 1 || thread_count > MOST_THREADS ||
            strcmp(argv[1], patterns[p].name) != 0)
            continue;
        largest_size = patterns[p].largest_size;
        for (size_t i = 0; i < thread_count; i++) {
            workers[i].random = i + 1;
            workers[i].calls = strtoul(argv[3], NULL, 10) / thread_count;
        }
        double start = seconds();
        patterns[p].run();
        printf("%f\n", seconds() - start);
        return 0;
    }
    fputs("usage: patterns NAME THREADS CALLS\n", stderr);
    return 2;
}
