/* How an arena gets pages from the kernel: how many at once, and whether prefaulted or huge. */
#pragma once

#include "liballoc/tuned/hole.h"

enum growth_use {
    FOR_FILLED_BLOCKS, /* slabs and other blocks below BIG_BLOCK */
    FOR_BIG_BLOCK,
    FOR_BIG_ZEROED_BLOCK,
};

/* Pages that were fresh. They are zero but for a footer in the last word of the new free block. */
struct fresh_pages {
    char *start, *end;
};

/* Returns a free block of at least `bytes`, or NULL. Needs the arena's lock. */
struct block *arena_grow(struct arena *arena, size_t bytes, enum growth_use use,
                         struct fresh_pages *fresh);

/* Tries to leave at least `bytes` free just after a used block, which must border on a hole. */
bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes, enum growth_use use);
