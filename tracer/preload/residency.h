/* How much of a large block the program never used. A replay that wrote to all of it would show
 * memory that no allocator holds. The kernel is asked just before the block is released; a page
 * that an earlier block left resident counts as used.
 *
 * Large blocks are remembered in one word each, of a table that a hash of the address indexes. A
 * newer one pushes out an older, which then counts as used in full. All accesses are relaxed: the
 * program's own ordering carries a block from its allocation to its release. */
#pragma once

#include "tracer/preload/lane.h"

enum {
    /* From here glibc maps a block afresh, which makes the answer exact. Smaller ones come and go
     * too often for a system call each. */
    LEAST_WATCHED_BYTES = 128 << 10,
    WATCHED_INDEX_BITS = 12,
    WATCHED_PAGE_BITS = 20, /* the low bits of a word: the size, in units of SMALLEST_PAGE */
};

extern _Atomic uint64_t watched_blocks[1 << WATCHED_INDEX_BITS]
    __attribute__((visibility("hidden")));

static inline _Atomic uint64_t *watched_entry(const void *block)
{
    return &watched_blocks[(uintptr_t)block * HASH_MIXER >> (64 - WATCHED_INDEX_BITS)];
}

static inline bool residency_is_watched(const void *block)
{
    return atomic_load_explicit(watched_entry(block), memory_order_relaxed) >> WATCHED_PAGE_BITS ==
           (uintptr_t)block >> 4;
}

void residency_watch(const void *block, size_t size);

/* For a watched block, before the record of its release. `new_size` is realloc's, or else 0. */
void residency_report(struct lane *lane, const void *block, size_t new_size);

/* Before any seccomp filter, which may forbid the question. */
void residency_give_up(void);
