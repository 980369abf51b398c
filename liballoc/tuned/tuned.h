/* The tuned allocator's entry points, with the two fast paths inline.
 *
 * A small malloc is 13 instructions on x86-64 and a small free 25, with no lock and no atomic. The
 * functions that return a block set ENOMEM on failure; none changes errno otherwise. */
#pragma once

#include "liballoc/include/liballoc.h"
#include "liballoc/tuned/slab.h"

void *tuned_malloc_slow(size_t size);
void tuned_free_slow(void *block, struct granule *granule);
void tuned_free_unmapped(void *block);
_Noreturn void tuned_free_refused(void *block);

ALWAYS_INLINE void *tuned_try_malloc(size_t size)
{
    if (unlikely(size > SLAB_SIZE_MAX))
        return NULL;
    struct granule *slab = thread_heap->current[step_for_size(size)];
    return likely(slab->free) ? list_pop(&slab->free) : NULL;
}

ALWAYS_INLINE void *tuned_malloc(size_t size)
{
    void *block = tuned_try_malloc(size);
    return likely(block) ? block : tuned_malloc_slow(size);
}

ALWAYS_INLINE void tuned_free(void *block)
{
    struct granule *leaf = leaf_of(block);
    if (unlikely(!leaf)) {
        tuned_free_unmapped(block);
        return;
    }
    struct granule *slab = granule_in(leaf, block);
    if (unlikely(slab_owner(slab) != thread_heap)) {
        tuned_free_slow(block, slab);
        return;
    }
    if (unlikely(block == slab->free) || unlikely((uintptr_t)block % MALLOC_ALIGNMENT))
        tuned_free_refused(block);
    list_push(&slab->free, block);
    if (unlikely(slab_count_down(slab)))
        slab_countdown_ended(slab);
}

void *tuned_malloc_zeroed(size_t size);
void *tuned_malloc_aligned(size_t alignment, size_t size);
void *tuned_realloc(void *block, size_t size);
size_t tuned_usable_size(const void *block);
size_t tuned_flush(void);

/* inspect.c */
unsigned tuned_arena_count(void);
void tuned_add_arena_stats(unsigned arena, struct la_stats *stats);
void tuned_add_large_stats(struct la_stats *stats);
bool tuned_dump(int descriptor);

/* validate.c */
bool tuned_validate(void);

/* Calls `visit` on every lock, outermost first. Calls alternate: one takes, the next gives up. */
void tuned_visit_locks(void (*visit)(struct lock *));
