#include "liballoc/tuned/slab.h"

#include "liballoc/base/message.h"
#include "liballoc/tuned/grow.h"
#include "liballoc/tuned/purge.h"

/* Blocks are linked this much at a time: soon before they are used, and while still in cache. */
#define CARVE_BYTES (4 * KIB)

/* A thread takes this many blocks of a class from the medium heap before it gets a slab, so that
 * one which allocates little costs little. */
enum {
    SERVED_WITHOUT_SLAB = 16
};

/* A full slab is used again once this part of it is free. Any sooner, and a heap with scattered
 * frees would change slabs on every call. */
enum {
    REUSE_FRACTION = 32
};

/* How many parked heaps are searched for a half-used slab before a new one is cut. */
enum {
    PARKED_HEAPS_SEARCHED = 4
};

static void set_countdown(struct granule *slab, uint32_t count)
{
    atomic_store_explicit(&slab->countdown, count, memory_order_relaxed);
}

static void set_owner(struct granule *slab, struct heap *owner)
{
    atomic_store_explicit(&slab->owner, owner, memory_order_relaxed);
}

/* Links the next unused blocks into the empty free list. False if none is left. */
static bool carve(struct granule *slab)
{
    size_t size = slab_block_size(slab);
    char *first = slab->start + (size_t)slab->carved * BLOCK_UNIT;
    char *limit = MIN(first + CARVE_BYTES, slab->start + GRANULE - BLOCK_UNIT);
    if (first + size > limit)
        return false;
    char *last = first;
    for (; last + 2 * size <= limit; last += size)
        *(void **)last = last + size;
    *(void **)last = NULL;
    slab->free = first;
    slab->carved = (uint16_t)(distance(slab->start, last + size) / BLOCK_UNIT);
    return true;
}

static void release(struct arena *arena, struct granule *slab)
{
    set_owner(slab, NULL);
    granule_set_kind(slab, GRANULE_MEDIUM);
    arena_release(arena, block_of(slab->start));
}

static void unlist(struct heap *owner, struct granule *slab)
{
    if (slab->state == SLAB_PARTIAL)
        ring_remove(&owner->partial[slab->size_class], slab);
    else if (slab->state == SLAB_RETURNED)
        ring_remove(&owner->returned, slab);
}

/* Moves the returned blocks to the free list, and says how many. */
static uint32_t take_back_returned(struct granule *slab)
{
    uint32_t count = slab->returned_count;
    if (count) {
        *(void **)(slab->start + slab->returned_last_offset) = slab->free;
        slab->free = slab->returned;
        slab->returned = NULL;
        slab->returned_count = 0;
    }
    return count;
}

/* Decides the state of an unlisted slab that has `out` blocks outside its free list. */
static void file(struct heap *owner, struct granule *slab, uint32_t out)
{
    out -= take_back_returned(slab);
    uint32_t capacity = slab_capacity(slab);
    uint32_t reusable_at = capacity - MAX(capacity / REUSE_FRACTION, 1);
    if (out == 0) {
        release(owner->arena, slab);
    } else if (out <= reusable_at) {
        slab->state = SLAB_PARTIAL;
        slab->uncounted = 0;
        set_countdown(slab, out);
        ring_append(&owner->partial[slab->size_class], slab);
    } else {
        slab->state = SLAB_FULL;
        slab->uncounted = (uint16_t)reusable_at;
        set_countdown(slab, out - reusable_at);
    }
}

static void refile(struct heap *owner, struct granule *slab)
{
    unlist(owner, slab);
    file(owner, slab, slab_blocks_out(slab));
}

void slabs_collect_returned(struct heap *heap)
{
    while (heap->returned)
        refile(heap, heap->returned);
}

void slab_return_run(struct arena *arena, const struct run *run)
{
    struct granule *slab = run->slab;
    struct heap *owner = slab_owner(slab);
    if (unlikely(!owner))
        abort_on_misuse(run->first, "double free");
    if (!slab->returned_count)
        slab->returned_last_offset = (uint16_t)distance(slab->start, run->last);
    *(void **)run->last = slab->returned;
    slab->returned = run->first;
    slab->returned_count = (uint16_t)(slab->returned_count + run->count);

    if (slab->state == SLAB_CURRENT)
        return;
    if (owner->is_parked) {
        refile(owner, slab);
    } else if (slab->returned_count == slab_blocks_out(slab)) {
        unlist(owner, slab);
        release(arena, slab);
    } else if (slab->state != SLAB_RETURNED) {
        unlist(owner, slab);
        slab->state = SLAB_RETURNED;
        ring_append(&owner->returned, slab);
    }
}

void slab_countdown_ended(struct granule *slab)
{
    /* Another thread may have released the slab since the decrement; never a current one. */
    struct heap *heap = thread_heap;
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++) {
        if (heap->current[size_class] == slab) {
            heap_tick(heap);
            set_countdown(slab, heap->tick_interval);
            return;
        }
    }
    arena_lock(heap->arena);
    if (slab_owner(slab) == heap)
        refile(heap, slab);
    arena_unlock(heap->arena);
    if (--heap->frees_until_tick <= 0)
        heap_tick(heap);
}

void slabs_restart_ticks(struct heap *heap)
{
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++) {
        if (heap->current[size_class] != &no_slab)
            set_countdown(heap->current[size_class], heap->tick_interval);
    }
}

static uint32_t count_unused(const struct granule *slab)
{
    uint32_t capacity = slab_capacity(slab);
    uint32_t count = capacity - slab->carved / slab->size_class;
    for (void *block = slab->free; block; block = *(void **)block) {
        if (unlikely(++count > capacity))
            abort_on_misuse(block, "double free");
    }
    return count;
}

size_t slab_free_count(const struct granule *slab)
{
    if (slab->state != SLAB_CURRENT)
        return slab_capacity(slab) - slab_blocks_out(slab) + slab->returned_count;
    return slab->returned_count + (slab_owner(slab) == thread_heap ? count_unused(slab) : 0);
}

static void set_current(struct heap *heap, size_t size_class, struct granule *slab)
{
    heap->current[size_class] = slab;
    heap->current[0] = heap->current[1];
}

static void retire(struct heap *heap, size_t size_class)
{
    struct granule *slab = heap->current[size_class];
    if (slab != &no_slab) {
        set_current(heap, size_class, &no_slab);
        file(heap, slab, slab_capacity(slab) - count_unused(slab));
    }
}

void slabs_retire_current(struct heap *heap)
{
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++)
        retire(heap, size_class);
}

static struct granule *take_partial(struct heap *heap, size_t size_class)
{
    struct heap *parked = heap->arena->parked;
    for (int searched = 0; !heap->partial[size_class]; searched++) {
        if (!parked || searched == PARKED_HEAPS_SEARCHED)
            return NULL;
        heap = parked;
        parked = parked->next_parked;
    }
    struct granule *slab = heap->partial[size_class];
    ring_remove(&heap->partial[size_class], slab);
    return slab;
}

static struct granule *cut_new(struct heap *heap, size_t size_class)
{
    struct arena *arena = heap->arena;
    struct block *source = bins_find_granule(&arena->free);
    struct fresh_pages fresh;
    if (!source)
        source = arena_grow(arena, 2 * GRANULE, FOR_FILLED_BLOCKS, &fresh);
    if (!source)
        return NULL;
    size_t skip = block_units_to_alignment(source, GRANULE);
    char *start = block_payload(arena_carve(arena, source, skip, GRANULE_UNITS, MAGIC_INTERNAL));
    struct granule *slab = granule_of(start);
    slab->free = slab->returned = NULL;
    slab->start = start;
    slab->size_class = (uint8_t)size_class;
    slab->returned_count = slab->carved = 0;
    granule_set_kind(slab, GRANULE_SLAB);
    return slab;
}

static struct granule *change_current(struct heap *heap, size_t size_class, bool may_cut_new)
{
    retire(heap, size_class);
    slabs_collect_returned(heap);
    struct granule *slab = take_partial(heap, size_class);
    if (!slab && may_cut_new)
        slab = cut_new(heap, size_class);
    if (slab) {
        slab->state = SLAB_CURRENT;
        set_owner(slab, heap);
        set_countdown(slab, heap->tick_interval);
        set_current(heap, size_class, slab);
    }
    return slab;
}

void *slab_refill(struct heap *heap, size_t size_class, bool only_if_worthwhile)
{
    struct granule *slab = heap->current[size_class];
    if (slab != &no_slab && carve(slab))
        return list_pop(&slab->free);

    uint8_t *served = &heap->served_without_slab[size_class];
    bool is_worthwhile = !only_if_worthwhile || *served == SERVED_WITHOUT_SLAB;
    *served = is_worthwhile ? SERVED_WITHOUT_SLAB : *served + 1;
    /* The first call still looks for a slab that an earlier thread has left half used. */
    if (!options.slabs || (!is_worthwhile && *served > 1))
        return NULL;
    arena_lock(heap->arena);
    slab = change_current(heap, size_class, is_worthwhile);
    arena_unlock(heap->arena);
    if (!slab)
        return NULL;
    *served = SERVED_WITHOUT_SLAB;
    if (!slab->free)
        carve(slab);
    void *block = list_pop(&slab->free);
    if (--heap->frees_until_tick <= 0)
        heap_tick(heap);
    return block;
}
