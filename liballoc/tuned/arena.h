/* An arena: a coalescing heap of boundary-tag blocks, which all threads share unless they contend.
 *
 * Medium blocks and slabs come from it and merge back into it. Its free blocks are resident as far
 * as it knows, and the whole pages in them are *idle*; memory that is not resident lies in holes
 * (hole.h). Everything here needs the arena's lock. */
#pragma once

#include "liballoc/tuned/bins.h"
#include "liballoc/tuned/options.h"

struct span;

/* The start of a hole. Its whole pages follow, and then a word with the footer. */
struct hole {
    struct listed_block listed;
    bool ends_span;
    char padding[15];
};

enum {
    HOLE_TAGS = sizeof(struct hole) + BLOCK_HEADER,
    /* No smaller free block has an idle page, even between two holes. */
    IDLE_FROM_UNITS = (MAP_PAGE - HOLE_TAGS) / BLOCK_UNIT,
    /* Every larger one has, so only smaller ones need a list of those that do. */
    CRUMB_PAGES = 3,
};

_Static_assert(HOLE_TAGS % BLOCK_UNIT == 0, "a hole is a whole number of units");

/* The start of a free block of IDLE_FROM_UNITS or more. */
struct roomy_block {
    struct listed_block listed;
    struct listed_block crumb; /* its header is unused */
    size_t idle;
};

/* A slab with free blocks is in a ring of its class; they are used in this order. */
enum slab_state {
    SLAB_PARTIAL,
    SLAB_IDLE,   /* it has idle pages */
    SLAB_HOLLOW, /* it had */
    SLAB_FULL
};

struct pages {
    char *start, *end;
};

struct arena {
    _Alignas(CACHE_LINE) struct lock lock;
    const void *_Atomic last_taker; /* relaxed, as are the other atomics: see supply.c */
    size_t idle;                    /* bytes, in free blocks and in slabs */
    size_t least_idle, taken;       /* since the last timed purge */
    struct pages ahead;             /* faulted in by the last growth, and not used yet */
    _Atomic size_t reported_idle;   /* its part of the footprint's, which leaves `ahead` out */

    size_t bytes;      /* in everything but holes and gaps */
    size_t free_units; /* in free blocks */
    size_t refaulted;  /* bytes of slabs' purged pages, for supply.c to pass on */
    struct listed_block *crumbs;
    struct granule *slabs[SLAB_CLASSES + 1][SLAB_FULL];
    struct bins free;

    /* Fixed before the arena starts. Only threads of this NUMA node take from it. */
    unsigned node;

    /* Taken before `lock`, and held without it while the kernel works. Holes change under both. */
    struct lock pages_lock;
    struct hole *top;     /* ends the newest span */
    struct span *spans;   /* newest first */
    size_t dense_run;     /* bytes taken since a block that may stay untouched */
    bool has_huge_advice; /* some range still gets huge pages on demand */
    bool has_dirty_holes; /* the kernel has refused to take pages back */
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

ALWAYS_INLINE unsigned arena_entry(const struct arena *arena, unsigned kind)
{
    return entry_make(arena->node, kind, arena_number(arena));
}

/* Unlocks, and brings the footprint up to date if it is off by much. */
void arena_unlock(struct arena *arena);

/* Both locks. */
void arena_lock_pages(struct arena *arena);
void arena_unlock_pages(struct arena *arena);

/* What could go back of a free block, with the tags of the holes beside it. May be empty. */
ALWAYS_INLINE struct pages arena_idle_pages(const struct block *block)
{
    const struct block *next = block_next(block);
    char *start = block->state_before == BLOCK_HOLE
                      ? (char *)block - BLOCK_HEADER
                      : align_up((char *)block + sizeof(struct hole), options.page_size);
    char *end = next->state == BLOCK_HOLE
                    ? (char *)next + sizeof(struct hole)
                    : align_down((char *)next - BLOCK_HEADER, options.page_size);
    return (struct pages){start, MAX(start, end)};
}

ALWAYS_INLINE bool arena_is_crumb(const struct roomy_block *roomy)
{
    return roomy->idle && block_bytes(&roomy->listed.header) < CRUMB_PAGES * options.page_size;
}

/* Lays a free block and files it. Its neighbours are laid, and are not free. */
ALWAYS_INLINE void arena_file(struct arena *arena, struct block *block, size_t units)
{
    block_lay_unused(block, units, BLOCK_FREE);
    arena->free_units += units;
    if (likely(units >= BLOCK_LEAST_UNITS))
        bins_insert(&arena->free, block, units);
    if (units >= IDLE_FROM_UNITS) {
        struct roomy_block *roomy = (struct roomy_block *)block;
        struct pages idle = arena_idle_pages(block);
        arena->idle += roomy->idle = distance(idle.start, idle.end);
        if (arena_is_crumb(roomy))
            list_push(&arena->crumbs, &roomy->crumb);
    }
}

ALWAYS_INLINE void arena_unfile(struct arena *arena, struct block *block)
{
    size_t units = block->units;
    arena->free_units -= units;
    if (likely(units >= BLOCK_LEAST_UNITS))
        bins_remove(&arena->free, block);
    if (units >= IDLE_FROM_UNITS) {
        struct roomy_block *roomy = (struct roomy_block *)block;
        arena->idle -= roomy->idle;
        if (arena_is_crumb(roomy))
            list_remove(&roomy->crumb);
    }
}

/* Makes a used block of `units`, `skip` units into a free block. What is left stays free. */
struct block *arena_carve(struct arena *arena, struct block *source, size_t skip, size_t units,
                          enum block_magic magic);

/* Frees a block and merges it with its free neighbours. Returns the merged block. */
struct block *arena_release(struct arena *arena, struct block *block);

/* Shrinks a block, or grows it into the free block after it. False if that is too small. */
bool arena_resize(struct arena *arena, struct block *block, size_t units);

/* About the largest free block with idle pages, or NULL. What is ahead comes last. */
struct block *arena_idlest_block(const struct arena *arena, bool spares_ahead);
