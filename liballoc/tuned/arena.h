/* An arena: a coalescing heap of boundary-tag blocks behind one lock.
 *
 * Medium blocks and slabs come from it and merge back into it. Its free blocks are resident as far
 * as it knows; memory that is not lies in holes (hole.h). Everything here needs the arena's lock.
 */
#pragma once

#include "liballoc/base/lock.h"
#include "liballoc/tuned/bins.h"
#include "liballoc/tuned/options.h"
#include "liballoc/tuned/size_class.h"

/* A free block of this size is worth a system call to give back. */
enum {
    PURGEABLE_UNITS = 2 * GRANULE_UNITS
};

struct hole;
struct span;

struct arena {
    _Alignas(CACHE_LINE) struct lock lock;
    size_t purgeable_units; /* in free blocks of PURGEABLE_UNITS or more */
    size_t unneeded_units;  /* the least that has been since the last timed purge */
    size_t review_units;    /* when purgeable_units passes this, purge_review decides */
    struct bins free;

    uint32_t slab_counts[CLASS_COUNT];
    struct hole *top;        /* ends the newest span */
    struct span *spans;      /* newest first */
    size_t bytes;            /* in everything but holes and gaps */
    size_t dense_run;        /* bytes prefaulted since a block that may stay untouched */
    size_t prefaulted_ahead; /* by the last growth, and so about to be used */
    size_t unslabbed_bytes;  /* small blocks put in fragments since the last growth for a slab */
    bool has_huge_advice;    /* some range still gets huge pages on demand */
    size_t allowance;        /* see purge.c */
    size_t purged_early;

    uint64_t keys_made;

    /* Under the lock of heap.c. */
    size_t thread_count;
    /* Under both locks, so that either is enough to read it. */
    struct heap *parked;

    /* Fixed before the arena starts. Only threads of this NUMA node make it grow. */
    unsigned node;

    struct listed_block *gaps;
    struct bins holes;
};

extern INTERNAL struct arena arenas[MOST_ARENAS];

/* Arenas from here up have never been used. Raising it publishes an arena's node. */
extern INTERNAL _Atomic unsigned arenas_started;

ALWAYS_INLINE unsigned arena_count(void)
{
    return atomic_load_explicit(&arenas_started, memory_order_acquire);
}

ALWAYS_INLINE unsigned arena_number(const struct arena *arena)
{
    return (unsigned)(arena - arenas);
}

/* Half of a new slab's key (chain.h). Its top bit is set, as no pointer's or small number's is. */
ALWAYS_INLINE uintptr_t arena_next_secret(struct arena *arena)
{
    uint64_t serial = ++arena->keys_made * MOST_ARENAS + arena_number(arena);
    unsigned __int128 product = (unsigned __int128)(options.secret ^ serial) * options.secret;
    return ((uint64_t)(product >> 64) ^ (uint64_t)product) >> 32 | (uint64_t)1 << 31;
}

/* Lays a free block whose neighbours are not free, and files it. */
ALWAYS_INLINE void arena_file(struct arena *arena, struct block *block, size_t units)
{
    block_lay_unused(block, units, BLOCK_FREE);
    if (likely(units >= BLOCK_LEAST_UNITS))
        bins_insert(&arena->free, block, units);
    arena->purgeable_units += units >= PURGEABLE_UNITS ? units : 0;
}

ALWAYS_INLINE void arena_unfile(struct arena *arena, struct block *block)
{
    size_t units = block->units;
    if (likely(units >= BLOCK_LEAST_UNITS))
        bins_remove(&arena->free, block);
    arena->purgeable_units -= units >= PURGEABLE_UNITS ? units : 0;
}

/* Makes a used block of `units`, `skip` units into a free block. What is left stays free. */
ALWAYS_INLINE struct block *arena_carve(struct arena *arena, struct block *source, size_t skip,
                                        size_t units, enum block_magic magic)
{
    size_t rest = source->units - skip - units;
    struct block *block = block_at(source, skip);
    arena_unfile(arena, source);
    if (skip)
        arena_file(arena, source, skip);
    block_lay_used(block, units, magic);
    if (rest)
        arena_file(arena, block_at(block, units), rest);
    return block;
}

/* Frees a block and merges it with its free neighbours. Returns the merged block. */
struct block *arena_release(struct arena *arena, struct block *block);

/* Shrinks a block, or grows it into the free block after it. False if that is too small. */
bool arena_resize(struct arena *arena, struct block *block, size_t units);
