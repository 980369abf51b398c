/* The debug build as the surface's backend. The calls are macros, so that each can pass on where
 * the program called from. */
#pragma once

#include "liballoc/surface/contract.h"

enum allocation {
    ALLOCATION_PLAIN,
    ALLOCATION_ZEROED,
    ALLOCATION_ALIGNED,
};

void *debug_allocate(enum allocation kind, size_t size, size_t alignment, void *caller);
void *debug_realloc(void *block, size_t size, void *caller);
void debug_free(void *block, void *caller);

/* Aborts with a report on a pointer that a pool has not given out. Returns only under memcheck. */
void debug_refuse_for_pool(void *block, void *caller);

/* Checks the patterns of every block, and reports the first fault. */
bool debug_blocks_are_sound(void);

#define CALLER __builtin_return_address(0)

#define backend_malloc(size) debug_allocate(ALLOCATION_PLAIN, size, MALLOC_ALIGNMENT, CALLER)
#define backend_try_malloc(size) backend_malloc(size)
#define backend_malloc_zeroed(size)                                                                \
    debug_allocate(ALLOCATION_ZEROED, size, MALLOC_ALIGNMENT, CALLER)
#define backend_malloc_aligned(alignment, size)                                                    \
    debug_allocate(ALLOCATION_ALIGNED, size, MAX(alignment, MALLOC_ALIGNMENT), CALLER)
#define backend_realloc(block, size) debug_realloc(block, size, CALLER)
#define backend_free(block) debug_free(block, CALLER)
