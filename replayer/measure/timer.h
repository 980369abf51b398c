/* The clock of the latency pass: the processor's counter, fenced so that no part of the timed call
 * moves outside its two readings. */
#pragma once

#include <stdint.h>

#if defined(__x86_64__)

#define TIMER_NAME "rdtsc"

static inline uint64_t timer_read(void)
{
    uint32_t low;
    uint32_t high;
    __asm__ volatile("lfence; rdtsc; lfence" : "=a"(low), "=d"(high) : : "memory");
    return (uint64_t)high << 32 | low;
}

#elif defined(__aarch64__)

#define TIMER_NAME "cntvct_el0"

static inline uint64_t timer_read(void)
{
    uint64_t ticks;
    __asm__ volatile("isb; mrs %0, cntvct_el0; isb" : "=r"(ticks) : : "memory");
    return ticks;
}

#else
#error "heapreplay runs on x86-64 and aarch64"
#endif

struct timer_facts {
    double ns_per_tick;
    double cost_ns; /* between two readings with nothing in between */
    double step_ns; /* by which the counter really advances */
};

/* Takes about 20 ms. */
struct timer_facts timer_calibrate(void);
