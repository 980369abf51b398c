/* A heap: a thread's cache, and its place among the others. When its thread ends it is emptied and
 * parked, until another thread takes it over. Heaps are never freed. */
#pragma once

#include "liballoc/base/machine.h"
#include "liballoc/tuned/cache.h"

struct heap {
    /* The thread's own. */
    _Alignas(CACHE_LINE) struct cache cache;
    unsigned near_base; /* entry_node_and_kind of its node, with no kind */
    int32_t frees_until_tick;
    int32_t tick_interval;
    bool is_attached;
    uint8_t stumps_cut; /* resize.c's */
    uint64_t ticked_at;

    /* Under heaps_lock. */
    const void *thread; /* the address of its thread_heap */
    unsigned fork_generation;
    struct heap *next; /* in its bucket, or among the parked */
};

/* Never NULL. Before its first call and after its end a thread has a stand-in, in which every fast
 * path fails and which is not attached. */
extern INTERNAL THREAD_LOCAL struct heap *thread_heap;

/* Taken before any other lock of the allocator. */
extern INTERNAL struct lock heaps_lock;

struct heap *heap_attach(void);

/* Empties the heap, and makes it serve the NUMA node that its thread is on now. */
void heap_change_node(struct heap *heap);

/* For a slow path, with no lock held. NULL for a thread that has ended, or when there is no memory
 * for a heap. */
ALWAYS_INLINE struct heap *heap_of_this_thread(void)
{
    struct heap *heap = thread_heap;
    if (unlikely(!heap->is_attached))
        return heap_attach();
    if (unlikely(options.node_count > 1) && heap->cache.taker.node != machine_current_node())
        heap_change_node(heap);
    return heap;
}

/* The kind of a page, if its memory is near to the heap's thread; else no kind at all. */
ALWAYS_INLINE unsigned heap_near_kind(const struct heap *heap, unsigned entry)
{
    return entry_node_and_kind(entry) - heap->near_base;
}

/* Parks the calling thread's heap, so that its next call takes another. */
void heap_leave(void);

/* Before the code goes away: no thread that ends from now on calls into it. */
void heaps_stop_watching_threads(void);

/* cache_sweep and cache_holds, for every thread's cache. */
bool heaps_sweep(void);
bool heaps_hold(const void *block);
