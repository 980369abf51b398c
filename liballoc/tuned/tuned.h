/* The tuned allocator's entry points, with the two fast paths inline. They take no lock and make no
 * atomic operation.
 *
 * The functions that return a block set ENOMEM on failure; none changes errno otherwise. */
#pragma once

#include "liballoc/include/liballoc.h"
#include "liballoc/tuned/sweep.h"

void *tuned_malloc_slow(size_t size);
void tuned_free_slow(void *block);

ALWAYS_INLINE void *tuned_try_malloc(size_t size)
{
    if (unlikely(size > EXACT_SIZE_MAX))
        return NULL;
    void *block = stack_pop(cache_stack(&thread_heap->cache, class_for_size(size)));
    if (likely(block))
        mark_check_and_clear(block);
    return block;
}

ALWAYS_INLINE void *tuned_malloc(size_t size)
{
    void *block = tuned_try_malloc(size);
    return likely(block) ? block : tuned_malloc_slow(size);
}

/* False if the block is under suspicion, or there is no room. */
ALWAYS_INLINE bool tuned_try_push(struct heap *heap, struct block_stack *stack, void *block)
{
    if (unlikely(mark_is_suspected(block)) || unlikely(!stack_push(stack, block)))
        return false;
    if (unlikely(--heap->frees_until_tick == 0))
        sweep_tick(heap);
    return true;
}

ALWAYS_INLINE bool tuned_try_free(void *block)
{
    if (unlikely(!leaf_is_in_slot(block)))
        return !block;
    struct heap *heap = thread_heap;
    size_t kind = heap_near_kind(heap, entry_read(page_map.leaves[leaf_slot(block)], block));
    if (likely(kind_is_slab_class((unsigned)kind))) {
        struct block_stack *stack = cache_stack(&heap->cache, kind);
        return likely(slab_has_block_at(stack->shape, block)) && tuned_try_push(heap, stack, block);
    }
    if (unlikely(kind != PAGE_MEDIUM) || unlikely((uintptr_t)block % MALLOC_ALIGNMENT) ||
        unlikely(block_magic(block_of(block)) != MAGIC_LIVE) ||
        unlikely(block_of(block)->units > CACHED_UNITS_MAX))
        return false;
    size_t size_class = class_for_units(block_of(block)->units);
    return tuned_try_push(heap, cache_stack(&heap->cache, size_class), block);
}

ALWAYS_INLINE void tuned_free(void *block)
{
    if (unlikely(!tuned_try_free(block)))
        tuned_free_slow(block);
}

void *tuned_malloc_zeroed(size_t size);
void *tuned_malloc_aligned(size_t alignment, size_t size);
size_t tuned_flush(void);
void tuned_before_locking(void);
void tuned_after_locking(bool future_is_locked);
bool tuned_mallopt(int parameter, int value);

/* resize.c */
void *tuned_realloc(void *block, size_t size);
size_t tuned_usable_size(const void *block);

/* inspect.c */
unsigned tuned_arena_count(void);
void tuned_add_arena_stats(unsigned arena, struct la_stats *stats);
void tuned_add_large_stats(struct la_stats *stats);
unsigned tuned_node_count(void);
void tuned_add_node_stats(unsigned node, struct la_stats *stats);
bool tuned_dump(int descriptor);

/* validate.c */
bool tuned_validate(void);

/* Calls `visit` on every lock but the caches', outermost first. Calls alternate: one takes, the
 * next gives up. */
void tuned_visit_locks(void (*visit)(struct lock *));
