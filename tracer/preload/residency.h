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

/* A bit for each word of the table that is in use. Every free asks, and the table itself would not
 * stay in the processor's cache. */
extern _Atomic uint8_t watched_bits[(1 << WATCHED_INDEX_BITS) / CHAR_BIT]
    __attribute__((visibility("hidden")));

static inline size_t watched_index(const void *block)
{
    return (uintptr_t)block * HASH_MIXER >> (64 - WATCHED_INDEX_BITS);
}

static inline bool residency_may_be_watched(const void *block)
{
    size_t index = watched_index(block);
    unsigned bits = atomic_load_explicit(&watched_bits[index / CHAR_BIT], memory_order_relaxed);
    return bits >> index % CHAR_BIT & 1;
}

void residency_watch(const void *block, size_t size);

/* Before the record of the block's release. `new_size` is realloc's, or else 0. */
void residency_report(struct lane *lane, const void *block, size_t new_size);

/* Before any seccomp filter, which may forbid the question. */
void residency_give_up(void);
