/* The clocks behind a spool's stamps, which order the calls of different threads.
 *
 * A stamp is taken before a block is given up and after one is received. Stores become visible only
 * once the instructions before them have finished, so a stamp is never late. On x86-64 it can be
 * early, by as long as an earlier load takes, and a fence doubles its cost. An early allocation
 * shows as an address that is taken, so pack mends that, as it does the ties of a slow counter. An
 * early release could pass for that of the address's previous block, so releases are fenced. */
#pragma once

#include "libtrace/spool/format.h"

#include <time.h>

#if defined(__x86_64__)

static inline uint64_t spool_counter(void)
{
    uint32_t low;
    uint32_t high;
    __asm__ volatile("rdtsc" : "=a"(low), "=d"(high)::"memory");
    return (uint64_t)high << 32 | low;
}

/* Keeps the next reading from being early. */
static inline void spool_counter_fence(void)
{
    __asm__ volatile("lfence" ::: "memory");
}

#elif defined(__aarch64__)

static inline uint64_t spool_counter(void)
{
    uint64_t ticks;
    __asm__ volatile("isb; mrs %0, cntvct_el0; isb" : "=r"(ticks)::"memory");
    return ticks;
}

static inline void spool_counter_fence(void)
{
}

#else
#error "the tracer supports x86-64 and aarch64"
#endif

static inline uint64_t clock_nanoseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static inline uint64_t spool_clock_read(enum spool_clock clock)
{
    return clock == SPOOL_CLOCK_COUNTER ? spool_counter() : clock_nanoseconds(CLOCK_MONOTONIC);
}
