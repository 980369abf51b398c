/* The rules for la_pool_create's arguments, which the plain pool and the debug build's share. */
#pragma once

#include "liballoc/base/compiler.h"
#include "liballoc/include/liballoc.h"

#include <errno.h>

struct pool_shape {
    size_t size;
    size_t alignment;
    size_t stride; /* a multiple of the alignment, with room for a link */
};

/* False, with errno set, if there can be no such pool. */
static inline bool pool_shape_for(size_t size, size_t alignment, struct pool_shape *shape)
{
    if (size == 0 || (alignment && !is_power_of_two(alignment))) {
        errno = EINVAL;
        return false;
    }
    if (MAX(size, alignment) > PTRDIFF_MAX / 4) {
        errno = ENOMEM;
        return false;
    }
    alignment = alignment ? MAX(alignment, sizeof(void *)) : MALLOC_ALIGNMENT;
    *shape = (struct pool_shape){size, alignment, round_up(size, alignment)};
    return true;
}
