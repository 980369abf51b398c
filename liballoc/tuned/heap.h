/* A heap: what one thread uses without a lock. It belongs to one arena, which all its slabs come
 * from. When its thread ends, or moves to another NUMA node, it is parked, with the slabs that
 * still hold blocks, until another thread takes it over. Heaps are never freed. */
#pragma once

#include "liballoc/base/machine.h"
#include "liballoc/base/os.h"
#include "liballoc/tuned/arena.h"

enum {
    /* The largest block, header included, that the thread cache holds: a page and a bit. */
    CACHED_UNITS_MAX = 4608 / BLOCK_UNIT,
    OUTBOX_RUNS = 48,
    OUTBOX_HINTS = 64,
};

/* Freed blocks of one slab of another heap, in a chain. */
struct run {
    struct granule *slab;
    void *first, *last;
    size_t count;
};

struct heap {
    /* The thread's own. */
    struct granule *current[SIZE_STEP_COUNT]; /* never NULL: &no_slab stands in */
    _Atomic int32_t cache_room; /* units; relaxed, as others read it only for statistics */
    int32_t frees_until_tick;
    struct arena *arena;
    void *cache[CACHED_UNITS_MAX + 1]; /* by units */
    uint64_t cache_filled[CACHED_UNITS_MAX / 64 + 1];
    int32_t cache_capacity;
    uint32_t tick_interval;
    uint64_t ticked_at, swept_at;
    uint8_t served_without_slab[CLASS_COUNT];
    unsigned node; /* where the thread ran when it took the heap */
    struct {
        size_t run_count;
        size_t block_count;
        uint8_t hints[OUTBOX_HINTS]; /* by a hash of the slab: the run that may be its */
        struct run runs[OUTBOX_RUNS];
    } outbox;

    /* Under the arena's lock. */
    _Alignas(CACHE_LINE) struct granule *partial[CLASS_COUNT];
    struct granule *returned; /* slabs with blocks that other threads have freed */
    bool is_parked;

    /* Under the lock of heap.c, and the last two under the arena's as well. */
    const void *thread; /* the address of its thread_heap */
    unsigned fork_generation;
    struct heap *next_in_bucket;
    struct heap *next_parked;
};

/* Never NULL. Before its first call and after its end a thread has a stand-in, in which every fast
 * path fails and whose `arena` is NULL. */
extern INTERNAL THREAD_LOCAL struct heap *thread_heap;

/* Has no free block. */
extern INTERNAL struct granule no_slab;

struct heap *heap_attach(void);

/* NULL for a thread that has ended, or when there is no memory for a heap. */
ALWAYS_INLINE struct heap *heap_of_this_thread(void)
{
    struct heap *heap = thread_heap;
    return likely(heap->arena) ? heap : heap_attach();
}

/* Parks the calling thread's heap, so that its next call takes another. */
void heap_leave(void);

ALWAYS_INLINE bool heap_is_on_wrong_node(const struct heap *heap)
{
    return unlikely(options.node_count > 1) && heap->arena && heap->node != machine_current_node();
}

/* Call before memory is taken from an arena or the kernel, with no lock held. */
ALWAYS_INLINE void heap_follow_node(void)
{
    if (heap_is_on_wrong_node(thread_heap))
        heap_leave();
}

/* Whether the arena's memory is as near to the heap's thread as its own. */
ALWAYS_INLINE bool heap_is_near(const struct heap *heap, unsigned arena)
{
    return likely(options.node_count == 1) || arenas[arena].node == heap->node;
}

/* Before the code goes away: no thread that ends from now on calls into it. */
void heaps_stop_watching_threads(void);

/* Housekeeping, every so many frees. Call with no lock held. */
void heap_tick(struct heap *heap);

/* Gives all that the heap can do without back to the arenas. Call with no lock held. */
void heap_flush(struct heap *heap);

/* Taken before any other lock. */
extern INTERNAL struct lock heaps_lock;
