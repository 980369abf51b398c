/* The surface turns a build's backend (contract.h) into the la_ API, glibc's functions and the C++
 * operators, and is compiled once for each build. Here are the argument rules that they share. */
#pragma once

#include "liballoc/base/compiler.h"
#include "liballoc/include/liballoc.h"

#include BACKEND_HEADER

#include <errno.h>

ALWAYS_INLINE void *refuse(int cause)
{
    errno = cause;
    return NULL;
}

ALWAYS_INLINE void *checked_calloc(size_t count, size_t size)
{
    size_t total;
    if (unlikely(__builtin_mul_overflow(count, size, &total)))
        return refuse(ENOMEM);
    return backend_malloc_zeroed(total);
}

ALWAYS_INLINE void *checked_realloc(void *block, size_t size)
{
    if (!block)
        return backend_malloc(size);
    if (likely(size))
        return backend_realloc(block, size);
    backend_free(block);
    return NULL;
}

ALWAYS_INLINE void *checked_aligned_alloc(size_t alignment, size_t size)
{
    return is_power_of_two(alignment) ? backend_malloc_aligned(alignment, size) : refuse(EINVAL);
}

/* One line for each arena, for each node if there are several, and one for the whole. */
void print_stats(int descriptor);
