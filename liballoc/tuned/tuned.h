/* The tuned allocator's entry points, with the two fast paths inline.
 *
 * A small malloc is 20 instructions on x86-64 and a small free 33, with no lock and no atomic. The
 * functions that return a block set ENOMEM on failure; none changes errno otherwise. */
#pragma once

#include "liballoc/include/liballoc.h"
#include "liballoc/tuned/slab.h"

void *tuned_malloc_slow(size_t size);
void tuned_free_slow(void *block, struct granule *granule);
void tuned_free_unslotted(void *block);
void tuned_free_suspect(void *block, struct granule *slab);

ALWAYS_INLINE void *tuned_try_malloc(size_t size)
{
    if (unlikely(size > SLAB_SIZE_MAX))
        return NULL;
    return slab_take(thread_heap->current[step_for_size(size)]);
}

ALWAYS_INLINE void *tuned_malloc(size_t size)
{
    void *block = tuned_try_malloc(size);
    return likely(block) ? block : tuned_malloc_slow(size);
}

ALWAYS_INLINE void tuned_free_own(struct granule *slab, void *block)
{
    chain_push(slab, &slab->free, block);
    if (unlikely(slab_count_down(slab)))
        slab_countdown_ended(slab);
}

ALWAYS_INLINE void tuned_free_in(struct granule *slab, void *block)
{
    if (unlikely(slab_owner(slab) != thread_heap))
        tuned_free_slow(block, slab);
    else if (unlikely(slab_rank(slab, block) >= slab->carved) ||
             unlikely(chain_is_marked(slab, block)))
        tuned_free_suspect(block, slab);
    else
        tuned_free_own(slab, block);
}

ALWAYS_INLINE void tuned_free(void *block)
{
    if (likely(leaf_is_in_slot(block)))
        tuned_free_in(granule_in(page_map.leaves[leaf_slot(block)], block), block);
    else if (block)
        tuned_free_unslotted(block);
}

void *tuned_malloc_zeroed(size_t size);
void *tuned_malloc_aligned(size_t alignment, size_t size);
void *tuned_realloc(void *block, size_t size);
size_t tuned_usable_size(const void *block);
size_t tuned_flush(void);
void tuned_before_locking(void);

/* inspect.c */
unsigned tuned_arena_count(void);
void tuned_add_arena_stats(unsigned arena, struct la_stats *stats);
void tuned_add_large_stats(struct la_stats *stats);
unsigned tuned_node_count(void);
void tuned_add_node_stats(unsigned node, struct la_stats *stats);
bool tuned_dump(int descriptor);

/* validate.c */
bool tuned_validate(void);

/* Calls `visit` on every lock, outermost first. Calls alternate: one takes, the next gives up. */
void tuned_visit_locks(void (*visit)(struct lock *));
