#include "liballoc/tuned/heap.h"

#include "liballoc/tuned/cache.h"
#include "liballoc/tuned/medium.h"
#include "liballoc/tuned/outbox.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/slab.h"

#include <pthread.h>
#include <string.h>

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

/* Checked for an ended thread whenever a new heap would be made, so lost heaps stay few. */
enum {
    HEAPS_CHECKED = 2
};

struct granule no_slab;

#define STAND_IN                                                                                   \
    {                                                                                              \
        .current = { [0 ... SIZE_STEP_COUNT - 1] = &no_slab }                                      \
    }
static struct heap not_attached = STAND_IN;
static struct heap has_ended = STAND_IN;

THREAD_LOCAL struct heap *thread_heap = &not_attached;

struct lock heaps_lock;
static pthread_key_t exit_key;
static bool has_exit_key;

struct arena *shared_arena(void)
{
    options_load();
    unsigned none = 0;
    if (!arena_count())
        atomic_compare_exchange_strong(&arenas_started, &none, 1);
    return arenas;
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
    struct arena *arena = heap->arena;
    arena_lock(arena);
    slabs_collect_returned(heap);
    heap->is_parked = true;
    heap->next_parked = arena->parked;
    arena->parked = heap;
    arena_unlock(arena);
    arena->thread_count--;
}

/* The key's value is not to be trusted. glibc frees memory after a detached thread's destructors,
 * and the next thread on that stack inherits a value that was set then. */
static void detach(void *stale_value)
{
    (void)stale_value;
    struct heap *heap = thread_heap;
    thread_heap = &has_ended;
    if (!heap->arena)
        return;
    heap_flush(heap);
    lock_acquire(&heaps_lock);
    park(heap);
    lock_release(&heaps_lock);
    purge_if_due(os_coarse_milliseconds());
}

/* A thread whose first call comes after its last destructor round never detaches. */
static void park_lost_heaps(struct arena *arena)
{
    for (int i = 0; i < HEAPS_CHECKED && arena->heaps && !arena->parked; i++) {
        struct heap *heap = arena->heaps = arena->heaps->next_in_arena;
        if (heap->fork_generation == fork_generation && os_thread_has_ended(heap->thread)) {
            heap_flush(heap);
            park(heap);
        }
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
    memset(heap, 0, sizeof *heap);
    memcpy(heap->current, not_attached.current, sizeof heap->current);
    heap->arena = arena;
    heap->next_in_arena = arena->heaps ? arena->heaps->next_in_arena : heap;
    if (arena->heaps)
        arena->heaps->next_in_arena = heap;
    arena->heaps = heap;
    return heap;
}

/* The first of those with the fewest threads, so that one thread after another shares memory. */
static struct arena *least_busy_arena(void)
{
    struct arena *best = shared_arena();
    struct arena *end = arenas + changeable_option(arenas);
    for (struct arena *arena = arenas; arena < end && best->thread_count; arena++) {
        if (arena->thread_count < best->thread_count)
            best = arena;
    }
    if (arena_number(best) >= arena_count())
        arenas_started = arena_number(best) + 1;
    return best;
}

struct heap *heap_attach(void)
{
    if (thread_heap == &has_ended)
        return NULL;
    struct os_thread thread = os_this_thread();
    lock_acquire(&heaps_lock);
    if (!has_exit_key)
        has_exit_key = pthread_key_create(&exit_key, detach) == 0;
    bool can_detach = has_exit_key;
    struct arena *arena = least_busy_arena();
    park_lost_heaps(arena);
    struct heap *heap = arena->parked ? unpark(arena) : create_heap(arena);
    if (heap) {
        heap->thread = thread;
        heap->fork_generation = fork_generation;
        arena->thread_count++;
        cache_start(heap);
    }
    lock_release(&heaps_lock);
    if (!heap)
        return NULL;

    heap->ticked_at = heap->swept_at = os_coarse_milliseconds();
    heap->frees_until_tick = WATCHFUL_TICK_INTERVAL;
    heap->tick_interval = WATCHFUL_TICK_INTERVAL;
    thread_heap = heap; /* first, as setting the key may allocate */
    if (can_detach)
        pthread_setspecific(exit_key, heap);
    return heap;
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
    uint64_t now = os_coarse_milliseconds();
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
