/* How an arena gets pages from the kernel: how many at once, and whether prefaulted or huge.
 *
 * Needs both of the arena's locks. Other threads may use the arena while the kernel works, so a
 * free block that the new pages were to extend may be gone: the caller checks, and asks again. */
#pragma once

#include "liballoc/tuned/hole.h"

struct growth {
    size_t bytes;
    size_t alignment, phase; /* the payload lies `phase` past a multiple of `alignment` */
    bool is_zeroed;
    bool is_internal;
    bool is_batch;      /* for a class that is in demand */
    struct pages fresh; /* set: zero but for tags in the first and last FRESH_TAGS bytes */
};

enum {
    FRESH_TAGS = sizeof(struct roomy_block)
};

ALWAYS_INLINE size_t growth_skip(const struct growth *growth, const struct block *block)
{
    return ((growth->phase - (uintptr_t)block_payload(block)) & (growth->alignment - 1)) /
           BLOCK_UNIT;
}

/* Returns the free block that has the new pages, or NULL if there are none. */
struct block *arena_grow(struct arena *arena, struct growth *growth);

/* Tries to leave at least `bytes` free just after a used block, which must border on a hole. */
bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes);
