/* Spellings and arithmetic that every layer of liballoc uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* States an invariant, for the optimiser and the static analyser. Nothing checks it. */
#define ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE __attribute__((noinline))
#define COLD __attribute__((noinline, cold))
#define EXPORTED __attribute__((visibility("default")))

/* On a variable's declaration: reach it directly, not through the GOT. */
#define INTERNAL __attribute__((visibility("hidden")))

/* Any other TLS model may call malloc. Keep these few: a late dlopen has little room for them. */
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

/* For an atomic that orders nothing. */
#define relaxed_load(atomic) atomic_load_explicit(atomic, memory_order_relaxed)
#define relaxed_store(atomic, value) atomic_store_explicit(atomic, value, memory_order_relaxed)

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

enum {
    CACHE_LINE = 64,
    MALLOC_ALIGNMENT = 16
};

ALWAYS_INLINE bool is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

/* `word` is not 0. */
ALWAYS_INLINE size_t highest_bit(uint64_t word)
{
    return (size_t)(63 ^ __builtin_clzll(word));
}

ALWAYS_INLINE size_t round_up(size_t value, size_t power_of_two)
{
    return (value + power_of_two - 1) & -power_of_two;
}

ALWAYS_INLINE size_t round_down(size_t value, size_t power_of_two)
{
    return value & -power_of_two;
}

ALWAYS_INLINE char *align_up(const void *address, size_t power_of_two)
{
    return (char *)round_up((uintptr_t)address, power_of_two);
}

ALWAYS_INLINE char *align_down(const void *address, size_t power_of_two)
{
    return (char *)round_down((uintptr_t)address, power_of_two);
}

ALWAYS_INLINE size_t distance(const void *from, const void *to)
{
    return (uintptr_t)to - (uintptr_t)from;
}

ALWAYS_INLINE size_t saturating_subtract(size_t from, size_t amount)
{
    return from > amount ? from - amount : 0;
}
