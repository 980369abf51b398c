#include "liballoc/tuned/place.h"

#include "liballoc/tuned/advice.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"
#include "liballoc/tuned/sweep.h"

#include <errno.h>

/* Raising the peak by this much costs far more than emptying the thread's cache. */
#define WORTH_A_FLUSH (512 * KIB)

/* A block that may have a mapping goes without if it will be filled and is under this part of the
 * memory. */
enum {
    HARMLESS_FRACTION = 16
};

bool place_wants_mapping(size_t size, size_t alignment)
{
    size_t padded = size + alignment - MALLOC_ALIGNMENT;
    bool is_due = padded >= changeable_option(mmap_threshold);
    if (alignment > MALLOC_ALIGNMENT && alignment >= options.page_size)
        is_due |= size >= ADVISABLE_FROM || padded >= changeable_option(may_map_from);
    return padded >= MEDIUM_MAX || (is_due && large_has_room());
}

static void *reuse_big(struct heap *heap, struct taker *taker, size_t size)
{
    void *block = supply_reuse(taker, size);
    if (block || !heap || !purge_is_at_peak(size))
        return block;
    /* A few cached blocks are often all that divides a long free stretch. */
    cache_flush(&heap->cache, 0);
    return supply_reuse(taker, size);
}

static bool belongs_in_arena(unsigned node, size_t size, bool zeroed)
{
    if (size < changeable_option(may_map_from) || !large_has_room())
        return true;
    return size <= footprint_total() / HARMLESS_FRACTION && spare_census(node).longest < size &&
           forecast_block(zeroed, size).is_trusted;
}

static void *place(struct heap *heap, struct taker *taker, size_t size, size_t alignment,
                   bool zeroed)
{
    if (place_wants_mapping(size, alignment))
        return large_allocate(taker->arena, size, alignment, zeroed);
    /* Free memory of the arena is resident already, so it costs neither faults nor footprint. */
    void *block = size >= WORTH_A_FLUSH && alignment == MALLOC_ALIGNMENT && !zeroed
                      ? reuse_big(heap, taker, size)
                      : NULL;
    if (block)
        return block;
    if (belongs_in_arena(taker->arena->node, size, zeroed))
        return supply_allocate(taker, size, alignment, zeroed);
    return large_allocate(taker->arena, size, alignment, zeroed);
}

/* Gives back the cache and all spare address space, then tries each source of memory. */
COLD static void *place_under_pressure(struct heap *heap, struct taker *taker, size_t size,
                                       size_t alignment, bool zeroed)
{
    if (heap)
        cache_flush(&heap->cache, 1);
    void *block = place_wants_mapping(size, alignment)
                      ? NULL
                      : supply_allocate(taker, size, alignment, zeroed);
    if (block)
        return block;
    purge_everything(true);
    block = place(heap, taker, size, alignment, zeroed);
    if (block || size + alignment >= MEDIUM_MAX)
        return block;
    return supply_allocate(taker, size, alignment, zeroed);
}

void *place_block(size_t size, size_t alignment, bool zeroed)
{
    void *block = NULL;
    if (size < LARGEST_REQUEST && alignment < LARGEST_REQUEST) {
        struct heap *heap = heap_of_this_thread();
        struct taker passing;
        struct taker *taker = heap ? &heap->cache.taker : (passing = taker_on(0), &passing);
        block = place(heap, taker, size, alignment, zeroed);
        if (!block)
            block = place_under_pressure(heap, taker, size, alignment, zeroed);
        sweep_after_slow_call(heap);
    }
    if (!block)
        errno = ENOMEM;
    else if (size >= ADVISABLE_FROM)
        advice_expect(block, size, alignment);
    return block;
}

void *place_in_mapping(size_t size)
{
    if (size >= LARGEST_REQUEST || !large_has_room())
        return NULL;
    struct heap *heap = heap_of_this_thread();
    return large_allocate(heap ? heap->cache.taker.arena : arenas, size, MALLOC_ALIGNMENT, false);
}
