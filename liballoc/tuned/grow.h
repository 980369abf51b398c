/* How an arena gets pages from the kernel: how many at once, and whether prefaulted or huge.
 * Needs the arena's lock. */
#pragma once

#include "liballoc/tuned/hole.h"

/* Pages that were fresh. They are zero but for tags in their last HOLE_TAGS bytes. */
struct fresh_pages {
    char *start, *end;
};

/* Returns a free block that holds `bytes` with their payload so aligned, or NULL. `zeroed` says
 * that it is for calloc. */
struct block *arena_grow(struct arena *arena, size_t bytes, size_t alignment, bool zeroed,
                         struct fresh_pages *fresh);

/* Returns a free block that holds an aligned granule, or NULL. */
struct block *arena_grow_for_slab(struct arena *arena);

/* Tries to leave at least `bytes` free just after a used block, which must border on a hole. */
bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes);
