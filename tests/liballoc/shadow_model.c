/* Seeded random calls against a model of what each block must hold.
 *
 * Every block is filled, to its usable size, with a pattern of its own, so an overlap or a lost
 * byte shows when it is next checked. Threads share the slots, and so free and resize each other's
 * blocks; each generation of threads ends and leaves its blocks to the next.
 *
 * usage: shadow_model THREADS CALLS_PER_THREAD [SEED] */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <stdlib.h>
#include <string.h>

enum {
    SLOTS = 6000,
    GENERATIONS = 4,
    MOST_THREADS = 64,
    PHASE_CALLS = 5000
};

/* Big blocks are patterned at both ends and at a stride, to keep the test quick. */
enum {
    DENSE_BYTES = 2048,
    STRIDE = 4093
};

struct slot {
    pthread_mutex_t lock;
    unsigned char *block;
    size_t size; /* usable */
    unsigned char tag;
};

static struct slot slots[SLOTS];
static size_t calls_per_generation;

static size_t next_checked_offset(size_t offset, size_t size)
{
    return offset < DENSE_BYTES || offset + STRIDE + 64 >= size ? offset + 1 : offset + STRIDE;
}

static unsigned char pattern(const struct slot *slot, size_t offset)
{
    return (unsigned char)((slot->tag + offset * 7) | 1);
}

static void adopt(struct slot *slot, void *block, size_t size, size_t alignment, uint64_t *random)
{
    CHECK(block && (uintptr_t)block % alignment == 0);
    slot->block = block;
    slot->size = la_usable_size(block);
    slot->tag = (unsigned char)next_random(random);
    CHECK(slot->size >= size);
    for (size_t i = 0; i < slot->size; i = next_checked_offset(i, slot->size))
        slot->block[i] = pattern(slot, i);
}

static void check_contents(const struct slot *slot, const unsigned char *block, size_t length)
{
    for (size_t i = 0; i < length; i = next_checked_offset(i, slot->size))
        CHECK(block[i] == pattern(slot, i));
}

static size_t random_size(uint64_t *random, size_t phase)
{
    size_t kind = next_random(random) % 1000;
    size_t value = next_random(random);
    if (kind < 500)
        return value % 300;
    if (kind < 800) /* a size that changes with the phase fills and empties whole slabs */
        return 16 + phase * 48 % 400;
    if (kind < 960)
        return value % (5 * KIB);
    if (kind < 992)
        return value % (80 * KIB);
    return kind < 998 ? value % (1200 * KIB) : value % (9 * MIB);
}

static void allocate(struct slot *slot, size_t size, uint64_t *random)
{
    size_t kind = next_random(random) % 10;
    size_t alignment = kind == 0 ? (size_t)16 << next_random(random) % (size % 16 ? 9 : 19) : 16;
    if (kind == 0) {
        adopt(slot, la_aligned_alloc(alignment, size), size, alignment, random);
    } else if (kind < 3) {
        unsigned char *block = la_calloc(1, size);
        CHECK(block && (size == 0 || (block[0] == 0 && memcmp(block, block + 1, size - 1) == 0)));
        adopt(slot, block, size, alignment, random);
    } else {
        adopt(slot, la_malloc(size), size, alignment, random);
    }
}

static void resize(struct slot *slot, size_t size, uint64_t *random)
{
    if (next_random(random) % 2) /* near the old size, where it may stay in place */
        size = slot->size / 2 + next_random(random) % (slot->size + 1);
    size += size == 0;
    unsigned char *block = la_realloc(slot->block, size);
    CHECK(block);
    check_contents(slot, block, size < slot->size ? size : slot->size);
    adopt(slot, block, size, 16, random);
}

static void release(struct slot *slot)
{
    CHECK(la_usable_size(slot->block) == slot->size);
    check_contents(slot, slot->block, slot->size);
    la_free(slot->block);
    slot->block = NULL;
}

static void *run_calls(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (size_t call = 0; call < calls_per_generation; call++) {
        size_t phase = call / PHASE_CALLS + (uintptr_t)seed % 2;
        bool is_draining = phase % 3 == 2;
        size_t size = random_size(&random, phase);
        struct slot *slot = &slots[next_random(&random) % SLOTS];
        pthread_mutex_lock(&slot->lock);
        if (!slot->block && !is_draining)
            allocate(slot, size, &random);
        else if (slot->block && !is_draining && next_random(&random) % 2)
            resize(slot, size, &random);
        else if (slot->block)
            release(slot);
        pthread_mutex_unlock(&slot->lock);

        size_t chore = next_random(&random) % 6000;
        struct la_stats stats;
        if (chore == 0)
            la_flush();
        if (chore == 1)
            CHECK(la_validate() == 0);
        if (chore == 2) {
            la_get_stats(&stats);
            CHECK(stats.in_use + stats.free <= stats.mapped && stats.largest_free <= stats.free);
        }
    }
    return NULL;
}

int main(int argc, char **argv)
{
    CHECK(argc >= 3);
    size_t thread_count = strtoul(argv[1], NULL, 10);
    calls_per_generation = strtoul(argv[2], NULL, 10) / GENERATIONS;
    uint64_t seed = argc > 3 ? strtoul(argv[3], NULL, 10) : 1;
    CHECK(thread_count >= 1 && thread_count <= MOST_THREADS && calls_per_generation > 0);
    for (size_t i = 0; i < SLOTS; i++)
        pthread_mutex_init(&slots[i].lock, NULL);

    for (int generation = 0; generation < GENERATIONS; generation++) {
        pthread_t threads[MOST_THREADS];
        for (size_t i = 1; i < thread_count; i++)
            threads[i] = start_thread(run_calls, (void *)next_random(&seed));
        run_calls((void *)next_random(&seed));
        for (size_t i = 1; i < thread_count; i++)
            join_thread(threads[i]);
        CHECK(la_validate() == 0);
    }

    for (size_t i = 0; i < SLOTS; i++) {
        if (slots[i].block)
            release(&slots[i]);
    }
    la_flush();
    struct la_stats stats;
    la_get_stats(&stats);
    CHECK_BELOW(stats.in_use, 64 * KIB); /* what libc holds for the threads */
    CHECK(la_validate() == 0);
    return 0;
}
