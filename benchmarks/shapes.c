/* Heaps as services shape them, for any allocator under LD_PRELOAD. Every block is written in full.
 *
 * usage: shapes SHAPE ENDING
 *   burst    a burst of requests, of whose blocks one in twenty survives
 *   turns    24 threads take turns at a job of 32 MiB, and keep 1% of it
 *   cache    4 threads share a cache of 128 MiB whose sizes drift; any thread evicts
 *   ratchet  buffers of 1 to 8 MiB come and go between small survivors
 *   pool     32 threads serve requests of 2 MiB each, then wait for work
 *   N/T      T threads together keep N MiB
 * The ending is `quiet`, one small request a second for 3 s; `trim`, the same and malloc_trim; or
 * `silent`, 2 s without a call. Prints live, resident and anonymous MiB. */
#include "benchmarks/bench.h"

#include <malloc.h>
#include <stdbool.h>
#include <unistd.h>

static size_t kept_by_each;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t done;

/* Allocates `bytes` in blocks of `least` to about `most`, and frees all but one in `keep`. */
static void job(uint64_t *dice, size_t bytes, size_t least, size_t most, size_t keep)
{
    size_t room = bytes / least + 1;
    size_t count = 0;
    size_t **blocks = pointer_table(room);
    for (size_t total = 0; total < bytes; total += *blocks[count++])
        blocks[count] = take(least + random_below(dice, least + random_below(dice, most - least)));
    for (size_t i = 0; i < count; i++) {
        if (random_below(dice, keep))
            give(blocks[i]);
    }
    munmap(blocks, room * sizeof *blocks);
}

static void *rest(void)
{
    pthread_barrier_wait(&done);
    pause();
    return NULL;
}

static void *take_turns(void *seed)
{
    uint64_t dice = (uintptr_t)seed;
    for (int round = 0; round < 2; round++) {
        pthread_mutex_lock(&lock);
        job(&dice, 32 * MIB, 32, 4096, 100);
        pthread_mutex_unlock(&lock);
        usleep(20000);
    }
    return rest();
}

static void *serve_requests(void *seed)
{
    uint64_t dice = (uintptr_t)seed;
    for (int request = 0; request < 20; request++) {
        job(&dice, 2 * MIB, 16, 2048, 500);
        usleep((unsigned)random_below(&dice, 40000));
    }
    return rest();
}

enum {
    RING = 1 << 20,
    MOST_EVICTED = 256
};

static void *share_cache(void *seed)
{
    static size_t **ring;
    static size_t head, tail, cached;
    uint64_t dice = (uintptr_t)seed;
    for (size_t i = 0; i < 60000; i++) {
        size_t least = (size_t)256 << i / 10000;
        size_t *block = take(least + random_below(&dice, 3 * least));
        size_t *evicted[MOST_EVICTED];
        size_t count = 0;
        pthread_mutex_lock(&lock);
        ring = ring ? ring : pointer_table(RING);
        for (cached += *block; cached > 128 * MIB && count < MOST_EVICTED; tail++) {
            /* One entry in four has been used again, and goes to the back. */
            if (random_below(&dice, 4))
                cached -= *(evicted[count++] = ring[tail % RING]);
            else
                ring[head++ % RING] = ring[tail % RING];
        }
        ring[head++ % RING] = block;
        pthread_mutex_unlock(&lock);
        while (count)
            give(evicted[--count]);
    }
    return rest();
}

static void ratchet(uint64_t *dice)
{
    enum {
        BUFFERS = 24
    };
    size_t *buffers[BUFFERS] = {0};
    give(take(16 * MIB));
    for (int i = 0; i < 300; i++) {
        size_t **buffer = &buffers[random_below(dice, BUFFERS)];
        give(*buffer);
        *buffer = take(MIB + random_below(dice, 7 * MIB));
        job(dice, 64 * KIB, 32, 4096, 2);
    }
    for (int i = 0; i < BUFFERS; i++)
        give(buffers[i]);
}

static void *keep_blocks(void *seed)
{
    uint64_t dice = (uintptr_t)seed;
    job(&dice, kept_by_each, 16, 1024, 1);
    return seed ? rest() : NULL;
}

static void run_threads(void *(*run)(void *), unsigned count)
{
    pthread_barrier_init(&done, NULL, count + 1);
    for (uintptr_t i = 0; i < count; i++)
        start_thread(run, (void *)(1000 + i));
    pthread_barrier_wait(&done);
}

static bool keep_small_heap(const char *shape)
{
    char *slash;
    size_t bytes = strtoul(shape, &slash, 10) * MIB;
    unsigned threads = *slash == '/' ? (unsigned)strtoul(slash + 1, NULL, 10) : 0;
    if (!bytes || !threads)
        return false;
    kept_by_each = bytes / threads;
    keep_blocks(NULL);
    run_threads(keep_blocks, threads - 1);
    return true;
}

static bool make_shape(const char *shape, uint64_t *dice)
{
    if (strcmp(shape, "burst") == 0)
        job(dice, 256 * MIB, 256, 2048, 20);
    else if (strcmp(shape, "turns") == 0)
        run_threads(take_turns, 24);
    else if (strcmp(shape, "cache") == 0)
        run_threads(share_cache, 4);
    else if (strcmp(shape, "ratchet") == 0)
        ratchet(dice);
    else if (strcmp(shape, "pool") == 0)
        run_threads(serve_requests, 32);
    else
        return keep_small_heap(shape);
    return true;
}

int main(int argc, char **argv)
{
    uint64_t dice = 1;
    const char *ending = argc == 3 ? argv[2] : "";
    bool is_silent = strcmp(ending, "silent") == 0;
    bool is_trimmed = strcmp(ending, "trim") == 0;
    if (!(is_silent || is_trimmed || strcmp(ending, "quiet") == 0) || !make_shape(argv[1], &dice)) {
        fputs("usage: shapes burst|turns|cache|ratchet|pool|MIB/THREADS quiet|trim|silent\n",
              stderr);
        return 2;
    }
    for (int second = 0; second < (is_silent ? 2 : 3); second++) {
        sleep(1);
        if (!is_silent)
            job(&dice, 8 * KIB, 32, 512, 1 << 30);
    }
    if (is_trimmed)
        malloc_trim(0);
    double resident = status_mib("VmRSS:");
    double anonymous = status_mib("RssAnon:");
    printf("%.2f %.2f %.2f\n", (double)live / MIB, resident, anonymous);
    return 0;
}
