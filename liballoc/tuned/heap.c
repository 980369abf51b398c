#include "liballoc/tuned/heap.h"

#include "liballoc/tuned/purge.h"

#include <pthread.h>

enum {
    BUCKET_BITS = 8
};

/* Threads share it, so each one's failing pops move the others' `top`, which does no harm. */
#define STAND_IN                                                                                   \
    {                                                                                              \
        .cache.stacks = { [0 ... CLASS_COUNT - 1].floor = CLOSED_FLOOR }                           \
    }
static struct heap not_attached = STAND_IN;
static THREAD_LOCAL bool has_ended;

THREAD_LOCAL struct heap *thread_heap = &not_attached;

struct lock heaps_lock;

/* The heaps that are not parked, by a hash of `thread`. */
static struct heap *buckets[1 << BUCKET_BITS];
static struct heap *parked;

/* One more than the key whose destructor tells of a thread's end, or 0. */
static _Atomic unsigned exit_key;
static atomic_bool is_unloading;

static struct heap **bucket_of(const void *thread)
{
    return &buckets[(uintptr_t)thread * 0x9e3779b97f4a7c15 >> (64 - BUCKET_BITS)];
}

/* Needs heaps_lock. The stacks keep their room, as the next thread is likely to do the same work.
 */
static void park(struct heap *heap)
{
    struct heap **link = bucket_of(heap->thread);
    while (*link != heap)
        link = &(*link)->next;
    *link = heap->next;
    heap->next = parked;
    parked = heap;
    relaxed_store(&cache_count, relaxed_load(&cache_count) - 1);
}

void heap_leave(void)
{
    struct heap *heap = thread_heap;
    thread_heap = &not_attached;
    if (!heap->is_attached)
        return;
    cache_flush(&heap->cache, 0);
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
    has_ended = true;
    if (!purge_has_timer())
        purge_excess();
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
 * a fork left behind may have been in the middle of a call, so its heap is only ever swept. */
static void park_predecessor(void)
{
    struct heap *heap = *bucket_of(&thread_heap);
    while (heap && (heap->thread != &thread_heap || heap->fork_generation != fork_generation))
        heap = heap->next;
    if (heap) {
        cache_flush(&heap->cache, 0);
        park(heap);
    }
}

static struct heap *create_heap(struct taker *taker)
{
    struct heap *heap = supply_allocate_internal(taker, sizeof *heap, _Alignof(struct heap));
    if (!heap)
        return NULL;
    for (size_t i = 0; i < sizeof *heap / sizeof(uint64_t); i++)
        ((uint64_t *)heap)[i] = 0;
    cache_start(&heap->cache);
    heap->cache.taker = *taker;
    heap->is_attached = true;
    return heap;
}

static unsigned current_node(void)
{
    return options.node_count > 1 ? machine_current_node() : 0;
}

/* With fewer arenas than nodes, it is the arena's node whose blocks are near. */
static void serve_node(struct heap *heap, unsigned node)
{
    if (heap->cache.taker.node != node)
        heap->cache.taker = taker_on(node);
    heap->near_base = entry_node_and_kind(arena_entry(heap->cache.taker.arena, PAGE_FOREIGN));
}

void heap_change_node(struct heap *heap)
{
    cache_flush(&heap->cache, 0);
    serve_node(heap, current_node());
}

struct heap *heap_attach(void)
{
    if (has_ended)
        return NULL;
    options_load();
    if (thread_heap->is_attached) /* loading has allocated */
        return thread_heap;
    struct taker taker = taker_on(current_node());
    lock_acquire(&heaps_lock);
    park_predecessor();
    struct heap *heap = parked ? parked : create_heap(&taker);
    if (heap) {
        parked = heap->next;
        heap->thread = &thread_heap;
        heap->fork_generation = fork_generation;
        heap->next = *bucket_of(heap->thread);
        *bucket_of(heap->thread) = heap;
        relaxed_store(&cache_count, relaxed_load(&cache_count) + 1);
    }
    lock_release(&heaps_lock);
    if (!heap)
        return NULL;

    serve_node(heap, taker.node);
    heap->frees_until_tick = heap->tick_interval = 1;
    thread_heap = heap;
    watch_for_exit(heap);
    return thread_heap->is_attached ? thread_heap : NULL; /* a call from in there may change it */
}

/* Within a fork, this thread takes every lock for granted, though other caches' are not its. */
bool heaps_sweep(void)
{
    bool has_more = holds_every_lock;
    for (size_t bucket = 0; bucket < 1 << BUCKET_BITS && !holds_every_lock; bucket++) {
        lock_acquire(&heaps_lock);
        for (struct heap *heap = buckets[bucket]; heap; heap = heap->next)
            has_more |= cache_sweep(&heap->cache);
        lock_release(&heaps_lock);
    }
    return has_more;
}

bool heaps_hold(const void *block)
{
    bool is_held = false;
    lock_acquire(&heaps_lock);
    for (size_t bucket = 0; bucket < 1 << BUCKET_BITS; bucket++) {
        for (struct heap *heap = buckets[bucket]; heap && !is_held; heap = heap->next)
            is_held = (heap == thread_heap || !holds_every_lock) &&
                      cache_holds(&heap->cache, block,
                                  heap == thread_heap || heap->fork_generation == fork_generation);
    }
    lock_release(&heaps_lock);
    return is_held;
}
