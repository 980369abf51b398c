/* Sends each call that misses the fast paths to the cache, or past it. */
#include "liballoc/tuned/tuned.h"

#include "liballoc/tuned/advice.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/held.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/place.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"

#include <string.h>

/* calloc clears a block of up to this size without asking whether its pages are fresh. */
#define ALWAYS_CLEARED (8 * KIB)

enum {
    ALL_HALVINGS = 16
};

static size_t give_back_everything(bool unmap)
{
    options_load();
    size_t before = footprint_total();
    if (thread_heap->is_attached)
        cache_flush(&thread_heap->cache, ALL_HALVINGS);
    heaps_sweep();
    size_t purged = purge_everything(unmap);
    return MAX(purged, saturating_subtract(before, footprint_total()));
}

size_t tuned_flush(void)
{
    size_t purged = give_back_everything(false);
    sweep_after_slow_call(NULL);
    return purged;
}

void tuned_before_locking(void)
{
    options_load();
    if (changeable_option(purge_delay) != CONF_NEVER)
        give_back_everything(true);
}

/* Either may let purging resume. */
void tuned_after_locking(bool future_is_locked)
{
    options_set_locked(future_is_locked);
    sweep_after_slow_call(NULL);
}

bool tuned_mallopt(int parameter, int value)
{
    bool is_taken = options_mallopt(parameter, value);
    sweep_after_slow_call(NULL);
    return is_taken;
}

OUT_OF_LINE static void *refill(size_t size, size_t size_class, size_t units)
{
    struct heap *heap = heap_of_this_thread();
    void *block = heap ? cache_refill(&heap->cache, size_class, units) : NULL;
    if (unlikely(!block))
        return place_block(size, MALLOC_ALIGNMENT, false);
    mark_check_and_clear(block);
    sweep_after_slow_call(heap);
    return block;
}

/* `block` has been popped and is too small, or is NULL. */
OUT_OF_LINE static void *take_another(size_t size, size_t size_class, void *block)
{
    size_t units = block_units_for(size);
    for (; block && block_of(block)->units < units;
         block = stack_pop(&thread_heap->cache.stacks[size_class]))
        cache_reject(&thread_heap->cache, size_class, block);
    if (!block)
        return refill(size, size_class, units);
    mark_check_and_clear(block);
    return block;
}

void *tuned_malloc_slow(size_t size)
{
    if (size > CACHED_SIZE_MAX)
        return place_block(size, MALLOC_ALIGNMENT, false);
    if (size <= EXACT_SIZE_MAX) {
        size_t size_class = class_for_size(size);
        return refill(size, size_class, size_class + (size_class <= SLAB_CLASSES));
    }
    size_t units = block_units_for(size);
    size_t size_class = class_for_units(units);
    void *block = stack_pop(&thread_heap->cache.stacks[size_class]);
    if (unlikely(!block) || unlikely(block_of(block)->units < units))
        return take_another(size, size_class, block);
    mark_check_and_clear(block);
    return block;
}

void *tuned_malloc_zeroed(size_t size)
{
    if (size > ALWAYS_CLEARED)
        return place_block(size, MALLOC_ALIGNMENT, true);
    void *block = tuned_malloc(size);
    return likely(block) ? memset(block, 0, size) : NULL;
}

/* The newest block in the cache, if it happens to suit. */
static void *take_if_aligned(size_t alignment, size_t size)
{
    size_t units = block_units_for(size);
    size_t size_class = size <= EXACT_SIZE_MAX ? class_for_size(size) : class_for_units(units);
    struct block_stack *stack = &thread_heap->cache.stacks[size_class];
    void *block = stack_pop(stack);
    if (!block)
        return NULL;
    if (block == align_down(block, alignment) &&
        (size <= EXACT_SIZE_MAX || block_of(block)->units >= units)) {
        mark_check_and_clear(block);
        return block;
    }
    if (!stack_push(stack, block))
        supply_put_back(&block, 1);
    return NULL;
}

void *tuned_malloc_aligned(size_t alignment, size_t size)
{
    if (alignment <= MALLOC_ALIGNMENT)
        return tuned_malloc(size);
    void *block = NULL;
    if (size <= SLAB_SIZE_MAX && alignment <= SLAB_SIZE_MAX) {
        /* A slab's blocks are aligned to any power of two that divides their size. */
        block = tuned_malloc(round_up(MAX(size, 1), alignment));
        if (block == align_down(block, alignment))
            return block;
        supply_free(block); /* it was a medium one, which would come up again */
    } else if (size <= CACHED_SIZE_MAX && (block = take_if_aligned(alignment, size))) {
        return block;
    }
    return place_block(size, alignment, false);
}

OUT_OF_LINE static void overflow(void *block, size_t size_class, unsigned entry)
{
    struct heap *heap = heap_of_this_thread();
    if (heap) {
        bool is_near = heap_near_kind(heap, entry) == entry_kind(entry);
        size_class = is_near ? size_class : FAR_CLASS;
        if (!stack_push(&heap->cache.stacks[size_class], block))
            cache_overflow(&heap->cache, size_class, block);
    } else {
        mark_set(block);
        supply_put_back(&block, 1);
    }
    sweep_after_slow_call(heap);
}

OUT_OF_LINE static void free_uncached(void *block, unsigned entry)
{
    if (entry_kind(entry) == PAGE_MAPPING) {
        large_free(block);
    } else {
        if (block_bytes(block_of(block)) >= ADVISABLE_FROM)
            advice_end(block_of(block));
        supply_free(block);
    }
    sweep_after_slow_call(heap_of_this_thread());
}

void tuned_free_slow(void *block)
{
    if (unlikely(!block)) /* the lowest leaf exists in some address spaces */
        return;
    unsigned entry = held_entry(block);
    size_t size_class = entry_kind(entry);
    if (size_class == PAGE_MAPPING ||
        (size_class == PAGE_MEDIUM && (block_of(block)->units > CACHED_UNITS_MAX ||
                                       block_magic(block_of(block)) == MAGIC_STUMP))) {
        free_uncached(block, entry);
        return;
    }
    if (size_class == PAGE_MEDIUM)
        size_class = class_for_units(block_of(block)->units);
    struct heap *heap = thread_heap;
    if (unlikely(heap_near_kind(heap, entry) != entry_kind(entry)) ||
        unlikely(!tuned_try_push(heap, &heap->cache.stacks[size_class], block)))
        overflow(block, size_class, entry);
}

void tuned_visit_locks(void (*visit)(struct lock *))
{
    /* Once arenas_lock is released, an arena can start whose locks this thread never took. */
    static THREAD_LOCAL unsigned arenas_held;
    visit(&heaps_lock);
    visit(&arenas_lock);
    unsigned count = arenas_held ? arenas_held : MAX(arena_count(), 1);
    arenas_held = arenas_held ? 0 : count;
    for (struct arena *arena = arenas; arena < arenas + count; arena++) {
        visit(&arena->pages_lock);
        visit(&arena->lock);
    }
    visit(&large_blocks.lock);
    visit(&spare_lock);
    visit(&forecast_lock);
    visit(&page_map_lock);
}
