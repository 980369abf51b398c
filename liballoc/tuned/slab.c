#include "liballoc/tuned/slab.h"

#include "liballoc/base/message.h"
#include "liballoc/tuned/dissolve.h"
#include "liballoc/tuned/grow.h"
#include "liballoc/tuned/purge.h"

/* Blocks are linked this much at a time: soon before they are used, and while still in cache. */
#define CARVE_BYTES (4 * KIB)
enum {
    LEAST_CARVED = 16
};

/* A heap takes this many blocks of a class from the medium heap before it gets a slab, so that a
 * thread which allocates little costs little. */
enum {
    SERVED_WITHOUT_SMALL_SLAB = 16,
    SERVED_WITHOUT_TAGGED_SLAB = 128
};

/* Small blocks are slower outside a slab. So they go only into free blocks of this length, and only
 * this part of the arena between two growths, or a size that comes and goes might never get a slab.
 */
enum {
    ROOMY_FRAGMENT_UNITS = GRANULE_UNITS / 2,
    UNSLABBED_FRACTION = 8
};

#define HARMLESS_TAIL (GRANULE / 40)
#define MOST_TAILS_PER_CLASS (128 * KIB)

/* A full slab is used again once this part of it is free. Any sooner, and a heap with scattered
 * frees would change slabs on every call. */
enum {
    REUSE_FRACTION = 16,
    LEAST_FREE_FOR_REUSE = 5
};

static void set_countdown(struct granule *slab, uint32_t count)
{
    atomic_store_explicit(&slab->countdown, (uint16_t)count, memory_order_relaxed);
}

static void set_owner(struct granule *slab, struct heap *owner)
{
    atomic_store_explicit(&slab->owner, owner, memory_order_relaxed);
}

/* Links the next unused blocks into the empty free list. False if none is left. */
static bool carve(struct granule *slab)
{
    size_t size = slab_stride(slab);
    char *first = slab->start + slab_carved_count(slab) * size;
    char *limit = MIN(first + MAX(CARVE_BYTES, LEAST_CARVED * size),
                      slab->start + slab_units(slab) * BLOCK_UNIT);
    if (first + size > limit)
        return false;
    uintptr_t key = slab->key;
    char *last = first;
    for (; last + 2 * size <= limit; last += size)
        chain_link(key, last, last + size);
    chain_link(key, last, chain_end(slab));
    slab->free = first;
    __atomic_store_n(&slab->carved, slab_rank(slab, last + size), __ATOMIC_RELAXED);
    return true;
}

/* Other threads' lists cannot be searched, so there a sound link has to do as proof. */
COLD void slab_check_marked(const struct granule *slab, const void *block)
{
    bool is_free = chain_step_is_sound(chain_step(slab, block));
    if (slab_owner(slab) == thread_heap) {
        const void *listed = slab->free;
        for (uint32_t left = slab_capacity(slab); left && !is_free && !chain_is_end(listed);
             left--) {
            is_free = listed == block;
            listed = is_free ? listed : chain_next(slab, listed);
        }
    }
    if (is_free)
        abort_on_misuse(block, "double free");
}

void slab_end(struct arena *arena, struct granule *slab)
{
    arena->slab_counts[slab->size_class]--;
    set_owner(slab, NULL);
    granule_set_kind(slab, GRANULE_MEDIUM);
}

static void release(struct arena *arena, struct granule *slab)
{
    slab_end(arena, slab);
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
        chain_link(slab->key, slab->start + slab->returned_last_offset, slab->free);
        slab->free = slab->start + slab->returned_first_offset;
        slab->returned_first_offset = CHAIN_END;
        slab->returned_count = 0;
    }
    return count;
}

/* Decides the state of an unlisted slab that has `out` blocks outside its free list. */
static void file(struct heap *owner, struct granule *slab, uint32_t out)
{
    out -= take_back_returned(slab);
    uint32_t capacity = slab_capacity(slab);
    uint32_t reusable_at = capacity - MAX(capacity / REUSE_FRACTION, LEAST_FREE_FOR_REUSE);
    if (out == 0) {
        release(owner->arena, slab);
    } else if (out <= reusable_at) {
        slab->state = SLAB_PARTIAL;
        slab->uncounted = 0;
        set_countdown(slab, out);
        /* Newest first: the older ones get time to empty. */
        ring_append(&owner->partial[slab->size_class], slab);
        owner->partial[slab->size_class] = slab;
    } else {
        slab->state = SLAB_FULL;
        slab->uncounted = reusable_at & MOST_SLAB_BLOCKS;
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

/* The slab has dissolved since these blocks were freed. */
static void release_dissolved(struct arena *arena, const struct run *run)
{
    void *blocks = run->first;
    for (size_t i = 0; i < run->count; i++) {
        struct block *block = block_of(chain_pop(run->slab, &blocks));
        if (block_magic(block) != MAGIC_LIVE)
            abort_on_misuse(block_payload(block), "double free");
        arena_release(arena, block);
    }
}

void slab_return_run(struct arena *arena, const struct run *run)
{
    struct granule *slab = run->slab;
    struct heap *owner = slab_owner(slab);
    if (unlikely(!owner)) {
        release_dissolved(arena, run);
        return;
    }
    if (!slab->returned_count)
        slab->returned_last_offset = (uint16_t)distance(slab->start, run->last);
    chain_link(slab->key, run->last, slab->start + slab->returned_first_offset);
    slab->returned_first_offset = (uint16_t)distance(slab->start, run->first);
    slab->returned_count = (slab->returned_count + run->count) & MOST_SLAB_BLOCKS;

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

static struct granule *current_slab(const struct heap *heap, size_t size_class)
{
    return heap->current[class_usable_size(size_class) / SIZE_STEP];
}

/* Another thread may have released the slab since the decrement, and be cutting a new one there, so
 * its class is only a guess. A current slab is never released. */
__attribute__((no_sanitize("thread"))) static bool is_current(const struct heap *heap,
                                                              const struct granule *slab)
{
    return current_slab(heap, *(const volatile uint8_t *)&slab->size_class) == slab;
}

void slab_countdown_ended(struct granule *slab)
{
    struct heap *heap = thread_heap;
    if (is_current(heap, slab)) {
        set_countdown(slab, heap->tick_interval);
        heap_tick(heap);
        return;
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
        if (current_slab(heap, size_class) != &no_slab)
            set_countdown(current_slab(heap, size_class), heap->tick_interval);
    }
}

static uint32_t count_unused(const struct granule *slab)
{
    uint32_t capacity = slab_capacity(slab);
    uint32_t count = capacity - slab_carved_count(slab);
    for (void *block = slab->free; !chain_is_end(block); block = chain_next(slab, block)) {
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
    size_t step = size_class > 1 ? class_usable_size(size_class - 1) / SIZE_STEP + 1 : 0;
    for (; step <= class_usable_size(size_class) / SIZE_STEP; step++)
        heap->current[step] = slab;
}

static void retire(struct heap *heap, size_t size_class)
{
    struct granule *slab = current_slab(heap, size_class);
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

/* A slab's tail is lost. That matters only where one awkward size makes up much of the heap. */
static bool wastes_too_much(const struct arena *arena, size_t size_class)
{
    size_t tail = GRANULE_UNITS % size_class * BLOCK_UNIT;
    return tail > HARMLESS_TAIL && arena->slab_counts[size_class] * tail > MOST_TAILS_PER_CLASS;
}

static bool goes_in_fragment(struct arena *arena, size_t size_class)
{
    if (size_class > SMALL_UNITS_MAX)
        return bins_find(&arena->free, size_class);
    arena->unslabbed_bytes += size_class * BLOCK_UNIT;
    return arena->unslabbed_bytes <= MIN(arena->bytes / UNSLABBED_FRACTION, HUGE_PAGE) &&
           bins_find(&arena->free, ROOMY_FRAGMENT_UNITS);
}

/* The arena does not grow for a slab while its free blocks could serve the size instead. */
static struct block *find_room(struct heap *heap, size_t size_class)
{
    struct arena *arena = heap->arena;
    bool is_tagged = size_class > SMALL_UNITS_MAX;
    if (is_tagged && wastes_too_much(arena, size_class))
        return NULL;
    struct block *source = bins_find_granule(&arena->free);
    if (source || goes_in_fragment(arena, size_class))
        return source;
    if (dissolve_sparse_slabs(heap) && is_tagged)
        return NULL;
    arena->unslabbed_bytes = 0;
    return arena_grow_for_slab(arena);
}

static struct granule *cut_new(struct heap *heap, size_t size_class)
{
    struct arena *arena = heap->arena;
    struct block *source = find_room(heap, size_class);
    if (!source)
        return NULL;
    size_t skip = block_units_to_alignment(source, GRANULE);
    char *start = block_payload(arena_carve(arena, source, skip, GRANULE_UNITS, MAGIC_INTERNAL));
    struct granule *slab = granule_of(start);
    slab->start = start;
    slab->free = chain_end(slab);
    slab->key = arena_next_secret(arena) << 32 | ((1ULL << 32) / (size_class * BLOCK_UNIT) + 1);
    slab->returned_first_offset = CHAIN_END;
    slab->size_class = (uint8_t)size_class;
    slab->returned_count = 0;
    slab->carved = 0;
    arena->slab_counts[size_class]++;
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

OUT_OF_LINE static void *take_from_another(struct heap *heap, size_t size_class)
{
    uint8_t *served = &heap->served_without_slab[size_class];
    uint8_t enough =
        size_class > SMALL_UNITS_MAX ? SERVED_WITHOUT_TAGGED_SLAB : SERVED_WITHOUT_SMALL_SLAB;
    bool is_worthwhile = *served == enough;
    *served += !is_worthwhile;
    /* The first call still looks for a slab that an earlier thread has left half used. */
    if (!options.slabs || (!is_worthwhile && *served > 1))
        return NULL;
    arena_lock(heap->arena);
    struct granule *slab = change_current(heap, size_class, is_worthwhile);
    arena_unlock(heap->arena);
    if (!slab)
        return NULL;
    *served = enough;
    if (chain_is_end(slab->free))
        carve(slab); /* succeeds, as no full slab is made current */
    void *block = slab_take(slab);
    if (--heap->frees_until_tick <= 0)
        heap_tick(heap);
    return block;
}

void *slab_refill(struct heap *heap, size_t size_class)
{
    struct granule *slab = current_slab(heap, size_class);
    if (slab != &no_slab && carve(slab))
        return slab_take(slab);
    return take_from_another(heap, size_class);
}
