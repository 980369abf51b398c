#include "liballoc/tuned/cache.h"

#include "liballoc/tuned/purge.h"

#define CACHE_BUDGET (128 * KIB)

void cache_start(struct heap *heap)
{
    heap->cache_capacity = options.thread_cache ? CACHE_BUDGET / BLOCK_UNIT : 0;
    cache_set_room(heap, heap->cache_capacity);
}

/* Keeps an arena's lock for as long as the blocks are that arena's. */
static struct arena *release_list(void **list, struct arena *locked)
{
    while (*list) {
        void *payload = cache_pop(list);
        struct arena *arena = &arenas[granule_of(payload)->arena];
        if (arena != locked) {
            if (locked)
                arena_unlock(locked);
            arena_lock(locked = arena);
        }
        arena_release(arena, block_of(payload));
    }
    return locked;
}

void cache_flush(struct heap *heap)
{
    struct arena *locked = NULL;
    for (size_t word = 0; word <= CACHED_UNITS_MAX / 64; word++) {
        for (uint64_t bits = heap->cache_filled[word]; bits; bits &= bits - 1)
            locked = release_list(&heap->cache[word * 64 + (size_t)__builtin_ctzll(bits)], locked);
        heap->cache_filled[word] = 0;
    }
    if (locked)
        arena_unlock(locked);
    cache_set_room(heap, heap->cache_capacity);
}
