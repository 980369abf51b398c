/* A thread's cache of freed medium blocks, by exact size, from any arena of its node.
 *
 * To their arenas they are still in use. The cache has one budget for all sizes, and is emptied
 * when that is spent, so the sizes in use now get all of it. */
#pragma once

#include "liballoc/tuned/slab.h"

ALWAYS_INLINE int32_t cache_room(const struct heap *heap)
{
    return atomic_load_explicit(&heap->cache_room, memory_order_relaxed);
}

ALWAYS_INLINE void cache_set_room(struct heap *heap, int32_t units)
{
    atomic_store_explicit(&heap->cache_room, units, memory_order_relaxed);
}

/* A link is stored combined with its own address and a secret, so that one which was overwritten
 * fails the checks in cache_pop. */
ALWAYS_INLINE void *cache_code(const void *payload, const void *link)
{
    return (void *)((uintptr_t)link ^ ((uintptr_t)payload >> 12) ^ options.secret);
}

ALWAYS_INLINE void *cache_next(const void *payload)
{
    return cache_code(payload, *(void *const *)payload);
}

ALWAYS_INLINE void *cache_pop(void **list)
{
    const uintptr_t possible_bits = ((uintptr_t)1 << ADDRESS_BITS) - MALLOC_ALIGNMENT;
    void *payload = *list;
    *list = cache_next(payload);
    if (unlikely((uintptr_t)*list & ~possible_bits) ||
        unlikely(block_magic(block_of(payload)) != MAGIC_FREED))
        abort_on_overwritten(payload);
    *(void **)payload = NULL;
    return payload;
}

/* `units` is at most CACHED_UNITS_MAX. NULL if there is none. */
ALWAYS_INLINE void *cache_take(struct heap *heap, size_t units)
{
    if (!heap->cache[units])
        return NULL;
    void *payload = cache_pop(&heap->cache[units]);
    cache_set_room(heap, cache_room(heap) + (int32_t)units);
    block_set_magic(block_of(payload), MAGIC_LIVE);
    return payload;
}

/* False if the block is too large or the budget is spent. */
ALWAYS_INLINE bool cache_put(struct heap *heap, struct block *block)
{
    size_t units = block->units;
    if (units > CACHED_UNITS_MAX || cache_room(heap) < (int32_t)units)
        return false;
    cache_set_room(heap, cache_room(heap) - (int32_t)units);
    heap->cache_filled[units / 64] |= (uint64_t)1 << units % 64;
    void **payload = block_payload(block);
    *payload = cache_code(payload, heap->cache[units]);
    heap->cache[units] = payload;
    return true;
}

ALWAYS_INLINE size_t cache_bytes(const struct heap *heap)
{
    return (size_t)(heap->cache_capacity - cache_room(heap)) * BLOCK_UNIT;
}

/* Gives an empty cache its budget. */
void cache_start(struct heap *heap);

/* Call with no lock held. */
void cache_flush(struct heap *heap);
