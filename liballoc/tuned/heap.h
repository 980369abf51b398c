/* A heap: what one thread uses without a lock. It belongs to one arena, which all its slabs come
 * from. When its thread ends it is parked, with the slabs that still hold blocks, until another
 * thread takes it over. Heaps are never freed. */
#pragma once

#include "liballoc/base/os.h"
#include "liballoc/tuned/arena.h"

enum {
    /* The largest block, header included, that the thread cache holds: a page and a bit. */
    CACHED_UNITS_MAX = 4608 / BLOCK_UNIT,
    OUTBOX_RUNS = 48,
    OUTBOX_HINTS = 64,
};

/* Freed blocks of one slab of another heap, linked through their first word. */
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
    void *cache[CACHED_UNITS_MAX + 1]; /* by units, linked through their first word */
    uint64_t cache_filled[CACHED_UNITS_MAX / 64 + 1];
    int32_t cache_capacity;
    uint32_t tick_interval;
    uint64_t ticked_at, swept_at;
    uint8_t served_without_slab[CLASS_COUNT];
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
    struct os_thread thread;
    unsigned fork_generation;
    struct heap *next_in_arena;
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

/* For a thread that has no heap. */
struct arena *shared_arena(void);

/* Housekeeping, every so many frees. Call with no lock held. */
void heap_tick(struct heap *heap);

/* Gives all that the heap can do without back to the arenas. Call with no lock held. */
void heap_flush(struct heap *heap);

/* Taken before any other lock. */
extern INTERNAL struct lock heaps_lock;
