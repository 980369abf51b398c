/* What the benchmark programs share. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

static inline size_t random_below(uint64_t *state, size_t limit)
{
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return (*state >> 32) * limit >> 32;
}

static inline double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, argument) != 0)
        abort();
    return thread;
}

/* Written in full, and with its size in its first word. */
static inline size_t *filled_block(size_t size)
{
    size_t *block = malloc(size);
    if (!block)
        abort();
    memset(block, 1, size);
    *block = size;
    return block;
}

/* The bytes of the blocks that were taken and not given back. */
extern _Atomic size_t live;

static inline size_t *take(size_t size)
{
    live += size;
    return filled_block(size);
}

static inline void give(size_t *block)
{
    live -= block ? *block : 0;
    free(block);
}

/* Outside the heap, so that it is in nobody's way. */
static inline size_t **pointer_table(size_t count)
{
    void *table = mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (table == MAP_FAILED)
        abort();
    return table;
}

/* A field of /proc/self/status, read with no call of the allocator. */
double status_mib(const char *field);
