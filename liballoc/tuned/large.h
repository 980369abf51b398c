/* Large blocks: each is a mapping of its own, with no header, so an untouched one costs no memory.
 * The descriptor of the granule in which it starts holds its length. Call with no lock held. */
#pragma once

#include "liballoc/tuned/arena.h"

struct large_blocks {
    struct lock lock;
    struct granule *ring;
    _Atomic size_t count; /* written under the lock; relaxed readers only steer policy */
    size_t bytes;
};

extern INTERNAL struct large_blocks large_blocks;

ALWAYS_INLINE bool large_has_room(void)
{
    return atomic_load_explicit(&large_blocks.count, memory_order_relaxed) <
           changeable_option(most_mappings);
}

/* `size` is at most PTRDIFF_MAX. The block belongs to the node of the caller's arena. */
void *large_allocate(const struct arena *near, size_t size, size_t alignment, bool zeroed);
void large_free(void *block);

/* Never copies. NULL leaves the block as it was. */
void *large_resize(void *block, size_t size);
