#include "liballoc/tuned/heap.h"

#include "liballoc/tuned/cache.h"
#include "liballoc/tuned/medium.h"
#include "liballoc/tuned/outbox.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/slab.h"

#include <pthread.h>

/* Frees between two looks at the clock: rarely when busy, more often while much memory waits to be
 * purged, and nearly always when the thread is so quiet that it costs nothing. */
enum {
    BUSY_TICK_INTERVAL = 1024,
    WATCHFUL_TICK_INTERVAL = 16,
    QUIET_TICK_INTERVAL = 2
};
enum {
    QUIET_MILLISECONDS = 50
};

/* How long cached blocks may keep their neighbours from merging. */
enum {
    SWEEP_MILLISECONDS = 200
};

enum {
    BUCKET_BITS = 8
};

struct granule no_slab = {.free = (void *)CHAIN_END};

#define STAND_IN                                                                                   \
    {                                                                                              \
        .current = { [0 ... SIZE_STEP_COUNT - 1] = &no_slab }                                      \
    }
static struct heap not_attached = STAND_IN;
static struct heap has_ended = STAND_IN;

THREAD_LOCAL struct heap *thread_heap = &not_attached;

struct lock heaps_lock;

/* The heaps that are not parked, by a hash of `thread`. */
static struct heap *buckets[1 << BUCKET_BITS];

/* One more than the key whose destructor tells of a thread's end, or 0. */
static _Atomic unsigned exit_key;
static atomic_bool is_unloading;

static struct heap **bucket_of(const void *thread)
{
    return &buckets[(uintptr_t)thread * 0x9e3779b97f4a7c15 >> (64 - BUCKET_BITS)];
}

void heap_flush(struct heap *heap)
{
    outbox_flush(heap);
    cache_flush(heap);
    arena_lock(heap->arena);
    slabs_retire_current(heap);
    slabs_collect_returned(heap);
    arena_unlock(heap->arena);
}

/* Needs heaps_lock. */
static void park(struct heap *heap)
{
    struct heap **link = bucket_of(heap->thread);
    while (*link != heap)
        link = &(*link)->next_in_bucket;
    *link = heap->next_in_bucket;

    struct arena *arena = heap->arena;
    arena_lock(arena);
    slabs_collect_returned(heap);
    heap->is_parked = true;
    heap->next_parked = arena->parked;
    arena->parked = heap;
    arena_unlock(arena);
    arena->thread_count--;
}

void heap_leave(void)
{
    struct heap *heap = thread_heap;
    thread_heap = &not_attached;
    if (!heap->arena)
        return;
    heap_flush(heap);
    lock_acquire(&heaps_lock);
    park(heap);
    lock_release(&heaps_lock);
}

/* The key's value is not to be trusted. glibc frees memory after a detached thread's destructors,
 * and the next thread on that stack inherits a value that was set then. */
static void detach(void *stale_value)
{
    (void)stale_value;
    heap_leave();
    thread_heap = &has_ended;
    purge_if_due(machine_milliseconds());
}

/* Call with no lock held and a heap in place: libc, or what wraps it, may allocate here. */
static void watch_for_exit(struct heap *heap)
{
    unsigned key = exit_key;
    pthread_key_t created;
    if (!key && !is_unloading && pthread_key_create(&created, detach) == 0) {
        if (atomic_compare_exchange_strong(&exit_key, &key, created + 1))
            key = created + 1;
        else
            pthread_key_delete(created);
    }
    if (key)
        pthread_setspecific(key - 1, heap);
}

void heaps_stop_watching_threads(void)
{
    is_unloading = true;
    unsigned key = atomic_exchange(&exit_key, 0);
    if (key)
        pthread_key_delete(key - 1);
}

/* A thread whose first call comes after its last destructor round never detaches. It has surely
 * ended once another has its thread-local storage, which is soon: stacks are reused. A thread that
 * a fork left behind may have been in the middle of a call, so its heap stays as it is. */
static void park_predecessor(void)
{
    struct heap *heap = *bucket_of(&thread_heap);
    while (heap && (heap->thread != &thread_heap || heap->fork_generation != fork_generation))
        heap = heap->next_in_bucket;
    if (heap) {
        heap_flush(heap);
        park(heap);
    }
}

static struct heap *unpark(struct arena *arena)
{
    struct heap *heap = arena->parked;
    if (heap) {
        arena_lock(arena);
        arena->parked = heap->next_parked;
        heap->is_parked = false;
        arena_unlock(arena);
    }
    return heap;
}

static struct heap *create_heap(struct arena *arena)
{
    struct heap *heap = medium_allocate_internal(arena, sizeof *heap, _Alignof(struct heap));
    if (!heap)
        return NULL;
    for (size_t i = 0; i < sizeof *heap / sizeof(uint64_t); i++)
        ((uint64_t *)heap)[i] = 0;
    for (size_t step = 0; step < SIZE_STEP_COUNT; step++)
        heap->current[step] = &no_slab;
    heap->arena = arena;
    return heap;
}

static bool serves_better(const struct arena *arena, const struct arena *best, unsigned node)
{
    if ((arena->node == node) != (best->node == node))
        return arena->node == node;
    return arena->thread_count < best->thread_count;
}

/* Of the node's arenas, the first with the fewest threads, so that one thread after another shares
 * memory. Each node may start its share of the arenas. */
static struct arena *least_busy_arena(unsigned node)
{
    size_t most = changeable_option(arenas);
    unsigned count = arena_count();
    struct arena *best = arenas;
    size_t on_node = 0;
    for (struct arena *arena = arenas; arena < arenas + MIN(count, most); arena++) {
        on_node += arena->node == node;
        best = serves_better(arena, best, node) ? arena : best;
    }
    bool may_start = count < most && on_node < MAX(most / options.node_count, 1);
    if (!may_start || (on_node && !best->thread_count))
        return best;
    arenas[count].node = node;
    arenas_started = count + 1;
    return &arenas[count];
}

struct heap *heap_attach(void)
{
    if (thread_heap == &has_ended)
        return NULL;
    options_load();
    if (thread_heap->arena) /* loading has allocated */
        return thread_heap;
    unsigned node = options.node_count > 1 ? machine_current_node() : 0;
    lock_acquire(&heaps_lock);
    park_predecessor();
    struct arena *arena = least_busy_arena(node);
    struct heap *heap = arena->parked ? unpark(arena) : create_heap(arena);
    if (heap) {
        heap->node = node;
        heap->thread = &thread_heap;
        heap->fork_generation = fork_generation;
        heap->next_in_bucket = *bucket_of(heap->thread);
        *bucket_of(heap->thread) = heap;
        arena->thread_count++;
        cache_start(heap);
    }
    lock_release(&heaps_lock);
    if (!heap)
        return NULL;

    heap->ticked_at = heap->swept_at = machine_milliseconds();
    heap->frees_until_tick = WATCHFUL_TICK_INTERVAL;
    heap->tick_interval = WATCHFUL_TICK_INTERVAL;
    thread_heap = heap;
    watch_for_exit(heap);
    return thread_heap->arena ? thread_heap : NULL; /* a call from in there may have changed it */
}

static void sweep(struct heap *heap)
{
    outbox_flush(heap);
    cache_flush(heap);
    arena_lock(heap->arena);
    slabs_collect_returned(heap);
    arena_unlock(heap->arena);
}

void heap_tick(struct heap *heap)
{
    uint64_t now = machine_milliseconds();
    /* The next malloc then misses its fast path, and changes heaps. */
    if (heap_is_on_wrong_node(heap))
        heap_flush(heap);
    if (now - heap->swept_at >= SWEEP_MILLISECONDS) {
        heap->swept_at = now;
        sweep(heap);
    }
    uint32_t longest = purge_if_due(now) ? WATCHFUL_TICK_INTERVAL : BUSY_TICK_INTERVAL;
    uint32_t interval = now - heap->ticked_at >= QUIET_MILLISECONDS
                            ? QUIET_TICK_INTERVAL
                            : MIN(2 * heap->tick_interval, longest);
    bool is_shorter = interval < heap->tick_interval;
    heap->ticked_at = now;
    heap->tick_interval = interval;
    heap->frees_until_tick = (int32_t)interval;
    if (is_shorter)
        slabs_restart_ticks(heap);
}
