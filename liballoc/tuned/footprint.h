/* The bytes that may be resident, in all arenas and mappings together. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

/* Relaxed: it steers policy and guards nothing. Defined in purge.c, which reads it. */
extern INTERNAL _Atomic size_t footprint_bytes;

ALWAYS_INLINE size_t footprint(void)
{
    return atomic_load_explicit(&footprint_bytes, memory_order_relaxed);
}

ALWAYS_INLINE void footprint_add(size_t bytes)
{
    atomic_fetch_add_explicit(&footprint_bytes, bytes, memory_order_relaxed);
}

ALWAYS_INLINE void footprint_remove(size_t bytes)
{
    atomic_fetch_sub_explicit(&footprint_bytes, bytes, memory_order_relaxed);
}
