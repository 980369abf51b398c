/* A number that one thread at a time sets and others wait on: a short spin while there is a core
 * to spare, then a futex. The sleepers' flag lives in the same word, so no wake-up can be lost. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Values count modulo 2^31. A line each, as they are polled. */
struct counter {
    _Alignas(64) _Atomic uint32_t word; /* value << 1 | somebody sleeps */
};

/* Releases; pairs with counter_reached and counter_await, which acquire. */
void counter_set(struct counter *counter, uint32_t value);

void counter_await(struct counter *counter, uint32_t target);

/* Before any thread waits. No more threads spin at once than there are cores, and none on one. */
void counter_allow_spinning(int cores);

static inline bool word_reached(uint32_t word, uint32_t target)
{
    return (int32_t)(word - (target << 1)) >= 0;
}

static inline bool counter_reached(struct counter *counter, uint32_t target)
{
    return word_reached(atomic_load_explicit(&counter->word, memory_order_acquire), target);
}
