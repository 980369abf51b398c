/* An arena's address space: spans, and the holes in them.
 *
 * A hole is a block whose pages are zero and not resident. Keeping holes apart from free blocks
 * means that allocation prefers resident memory and never has to ask what is resident: it runs out
 * of free blocks, and part of a hole is then filled.
 *
 *   [struct hole][whole pages .............][footer]
 *
 * A span is a run of blocks that ends in a hole with no footer. The newest span grows at its end
 * for as long as the kernel leaves that address free. Everything here needs both of the
 * arena's locks. */
#pragma once

#include "liballoc/tuned/arena.h"

struct span {
    struct span *older;
    struct block first;
};

ALWAYS_INLINE char *hole_start(const struct hole *hole)
{
    return (char *)(hole + 1);
}

ALWAYS_INLINE size_t hole_length(const struct hole *hole)
{
    return block_bytes(&hole->listed.header) - HOLE_TAGS;
}

ALWAYS_INLINE bool block_ends_span(const struct block *block)
{
    return block->state == BLOCK_HOLE && ((const struct hole *)block)->ends_span;
}

/* Size of the free block just before the hole, which filling would extend. */
size_t hole_free_before(const struct hole *hole);

/* A hole whose filling can give a free block of `bytes`, or NULL if the kernel gives no more. */
struct hole *hole_find(struct arena *arena, size_t bytes);

/* Tries to make the hole `length` long, which only the top one can become. */
bool hole_extend(struct arena *arena, struct hole *hole, size_t length);

/* Turns the first `length` bytes, whole pages, into a free block, and returns that, merged. */
struct block *hole_fill(struct arena *arena, struct hole *hole, size_t length);

/* Gives back about `most` bytes of a free block's idle pages, and returns how many. Other threads
 * may use the arena while the kernel works. */
size_t hole_punch(struct arena *arena, struct block *block, size_t most);

/* For pages that the kernel would not take back, as they were locked. */
void holes_discard_again(struct arena *arena);

/* Unmaps the unused end of the newest span, but for `keep` bytes. */
void hole_trim_top(struct arena *arena, size_t keep);

/* Unmaps every long hole, for a process that has run out of address space. */
void holes_unmap(struct arena *arena);
