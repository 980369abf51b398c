/* The bytes that may be resident, in the whole process. All relaxed: they steer policy and guard
 * nothing. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

struct footprint {
    _Alignas(CACHE_LINE) _Atomic size_t arenas;
    _Atomic size_t idle;     /* of that: whole free pages, as the arenas last reported */
    _Atomic size_t mappings; /* large blocks, which may be untouched, and spares */
    _Atomic size_t spares;
};

extern INTERNAL struct footprint footprint;

#define footprint_of(part) relaxed_load(&footprint.part)
#define footprint_add(part, bytes)                                                                 \
    atomic_fetch_add_explicit(&footprint.part, bytes, memory_order_relaxed)
#define footprint_remove(part, bytes)                                                              \
    atomic_fetch_sub_explicit(&footprint.part, bytes, memory_order_relaxed)

ALWAYS_INLINE size_t footprint_total(void)
{
    return footprint_of(arenas) + footprint_of(mappings);
}
