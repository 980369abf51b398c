/* Sends each call that misses the fast paths to the small, medium or large blocks. */
#include "liballoc/tuned/tuned.h"

#include "liballoc/base/message.h"
#include "liballoc/tuned/advice.h"
#include "liballoc/tuned/cache.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/medium.h"
#include "liballoc/tuned/outbox.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"

#include <errno.h>
#include <string.h>

#define CACHED_SIZE_MAX ((size_t)CACHED_UNITS_MAX * BLOCK_UNIT - BLOCK_HEADER)

/* No address space is larger, and sums of two such sizes cannot overflow. */
#define LARGEST_REQUEST ((size_t)1 << ADDRESS_BITS)

/* Growing by this much costs far more than emptying the thread's caches. */
#define WORTH_A_FLUSH (512 * KIB)

/* A block that may have a mapping goes without if it will be filled and is under this part of the
 * memory. */
enum {
    HARMLESS_FRACTION = 16
};

/* A block that has grown this far by realloc is likely to go on, and mremap needs no second copy.
 */
#define MAPPED_WHEN_GROWING (4 * MIB)

/* A block that has to move for a small growth gets this part extra, so that total copying stays
 * linear. A shrink by less than that is not worth the lock. Growth in place is cheap, so its extra
 * is small, and only saves taking the lock on every call. */
enum {
    REALLOC_SLACK = 8,
    IN_PLACE_SLACK = 64,
    REALLOC_SLACK_FROM = 1024
};

size_t tuned_flush(void)
{
    size_t before = footprint();
    if (thread_heap->arena)
        heap_flush(thread_heap);
    size_t purged = purge_everything(false);
    return MAX(purged, saturating_subtract(before, footprint()));
}

void tuned_before_locking(void)
{
    options_load();
    if (changeable_option(purge_delay) == CONF_NEVER)
        return;
    if (thread_heap->arena)
        heap_flush(thread_heap);
    purge_everything(true);
}

static bool wants_mapping(size_t size, size_t alignment)
{
    size_t padded = size + alignment - MALLOC_ALIGNMENT;
    bool is_due = padded >= changeable_option(mmap_threshold);
    if (alignment > MALLOC_ALIGNMENT && alignment >= os_page_size())
        is_due |= size >= ADVISABLE_FROM || padded >= changeable_option(may_map_from);
    return padded >= MEDIUM_MAX || (is_due && large_has_room());
}

static void *reuse_big(struct arena *arena, size_t size)
{
    void *block = medium_reuse_big(arena, size);
    if (block || !thread_heap->arena)
        return block;
    /* A few cached blocks and idle slabs are often all that divides a long free stretch. */
    heap_flush(thread_heap);
    return medium_reuse_big(arena, size);
}

static bool belongs_in_arena(const struct arena *arena, size_t size, bool zeroed)
{
    if (size < changeable_option(may_map_from) || !large_has_room())
        return true;
    return size <= footprint() / HARMLESS_FRACTION && spare_census(arena->node).longest < size &&
           forecast_block(zeroed, size).is_trusted;
}

static void *allocate_in(struct arena *arena, size_t size, size_t alignment, bool zeroed)
{
    if (wants_mapping(size, alignment))
        return large_allocate(arena, size, alignment, zeroed);
    /* Free memory of the arena is resident already, so it costs neither faults nor footprint. */
    void *block = size >= WORTH_A_FLUSH && alignment == MALLOC_ALIGNMENT && !zeroed
                      ? reuse_big(arena, size)
                      : NULL;
    if (block)
        return block;
    if (belongs_in_arena(arena, size, zeroed))
        return medium_allocate(arena, size, alignment, zeroed);
    return large_allocate(arena, size, alignment, zeroed);
}

static void *allocate_in_any(size_t size, size_t alignment, bool zeroed)
{
    void *block = NULL;
    for (unsigned i = 0; i < arena_count() && !block && size + alignment < MEDIUM_MAX; i++)
        block = medium_allocate(&arenas[i], size, alignment, zeroed);
    return block;
}

/* Gives back every cache and all spare address space, then tries each source of memory. */
COLD static void *allocate_under_pressure(struct arena *own, size_t size, size_t alignment,
                                          bool zeroed)
{
    if (thread_heap->arena)
        heap_flush(thread_heap);
    void *block = wants_mapping(size, alignment) ? NULL : allocate_in_any(size, alignment, zeroed);
    if (block)
        return block;
    purge_everything(true);
    block = allocate_in(own, size, alignment, zeroed);
    return block ? block : allocate_in_any(size, alignment, zeroed);
}

/* A thread that has no heap uses the first. */
static struct arena *own_arena(void)
{
    heap_follow_node();
    struct heap *heap = heap_of_this_thread();
    return heap ? heap->arena : arenas;
}

OUT_OF_LINE static void *allocate_unsmall(size_t size, size_t alignment, bool zeroed)
{
    void *block = NULL;
    if (size < LARGEST_REQUEST && alignment < LARGEST_REQUEST) {
        struct arena *arena = own_arena();
        block = allocate_in(arena, size, alignment, zeroed);
        if (!block)
            block = allocate_under_pressure(arena, size, alignment, zeroed);
    }
    if (!block)
        errno = ENOMEM;
    else if (size >= ADVISABLE_FROM)
        advice_expect(block, size, alignment);
    return block;
}

OUT_OF_LINE static void *allocate_uncached(size_t size)
{
    heap_follow_node();
    struct arena *arena = thread_heap->arena;
    void *block = likely(arena && size < LEAST_MMAP_THRESHOLD) ? medium_reuse(arena, size) : NULL;
    return likely(block) ? block : allocate_unsmall(size, MALLOC_ALIGNMENT, false);
}

ALWAYS_INLINE void *allocate_medium(size_t size)
{
    void *block = size <= CACHED_SIZE_MAX ? cache_take(thread_heap, block_units_for(size)) : NULL;
    return block ? block : allocate_uncached(size);
}

/* NULL if the size is better served by the medium heap. */
static void *allocate_in_slab(size_t size)
{
    heap_follow_node();
    struct heap *heap = heap_of_this_thread();
    /* Attaching can allocate, and so fill the list that was empty. */
    void *block = tuned_try_malloc(size);
    return block || !heap ? block : slab_refill(heap, class_for_size(size));
}

OUT_OF_LINE static void *allocate_in_class(size_t size)
{
    void *block = allocate_in_slab(size);
    return block ? block : allocate_medium(size);
}

void *tuned_malloc_slow(size_t size)
{
    if (size > SLAB_SIZE_MAX)
        return allocate_medium(size);
    /* Asking for a slab takes a lock. A size that has one keeps to slabs: a mix mispredicts. */
    bool prefers_cache = size > SMALL_MAX && thread_heap->current[step_for_size(size)] == &no_slab;
    void *block = prefers_cache ? cache_take(thread_heap, block_units_for(size)) : NULL;
    return block ? block : allocate_in_class(size);
}

void *tuned_malloc_zeroed(size_t size)
{
    if (size > CACHED_SIZE_MAX)
        return allocate_unsmall(size, MALLOC_ALIGNMENT, true);
    void *block = tuned_malloc(size);
    return likely(block) ? memset(block, 0, size) : NULL;
}

void *tuned_malloc_aligned(size_t alignment, size_t size)
{
    if (alignment <= MALLOC_ALIGNMENT)
        return tuned_malloc(size);
    if (size <= SMALL_MAX && alignment <= SMALL_MAX) {
        /* A slab's blocks are aligned to any power of two that divides their size. */
        void *block = allocate_in_slab(round_up(MAX(size, 1), alignment));
        if (block)
            return block;
    } else if (size <= CACHED_SIZE_MAX) {
        size_t units = block_units_for(size);
        void *cached = thread_heap->cache[units];
        if (cached && cached == align_down(cached, alignment))
            return cache_take(thread_heap, units);
    }
    return allocate_unsmall(size, alignment, false);
}

OUT_OF_LINE void tuned_free_suspect(void *block, struct granule *slab)
{
    slab_check_held(slab, block);
    tuned_free_own(slab, block);
}

/* Aborts unless the program can be holding this block. */
ALWAYS_INLINE enum granule_kind checked_kind(const void *block, const struct granule *granule)
{
    enum granule_kind kind = granule_kind(granule);
    if (unlikely((uintptr_t)block % MALLOC_ALIGNMENT))
        abort_on_misuse(block, "invalid pointer");
    if (likely(kind == GRANULE_MEDIUM)) {
        enum block_magic magic = block_magic(block_of(block));
        if (unlikely(magic != MAGIC_LIVE))
            abort_on_misuse(block, magic == MAGIC_FREED ? "double free"
                                                        : "invalid pointer, or double free");
    } else if (unlikely(kind != GRANULE_SLAB &&
                        (kind == GRANULE_FOREIGN || granule->start != block))) {
        abort_on_misuse(block, "invalid pointer, or double free");
    }
    return kind;
}

ALWAYS_INLINE struct granule *checked_granule(const void *block)
{
    struct granule *leaf = leaf_of(block);
    if (unlikely(!leaf))
        abort_on_misuse(block, "invalid pointer, or double free");
    return granule_in(leaf, block);
}

void tuned_free_unslotted(void *block)
{
    tuned_free_in(checked_granule(block), block);
}

OUT_OF_LINE static void free_uncached(struct block *block, struct granule *granule)
{
    struct heap *heap = heap_of_this_thread();
    bool is_cachable =
        heap && block->units <= CACHED_UNITS_MAX && heap_is_near(heap, granule->arena);
    if (is_cachable && cache_bytes(heap))
        cache_flush(heap);
    if (unlikely(block_bytes(block) >= ADVISABLE_FROM))
        advice_end(block);
    if (!is_cachable || !cache_put(heap, block))
        medium_free(&arenas[granule->arena], block);
    if (heap && --heap->frees_until_tick <= 0)
        heap_tick(heap);
}

OUT_OF_LINE static void free_large(struct granule *mapping)
{
    large_free(mapping);
    struct heap *heap = heap_of_this_thread();
    if (heap)
        heap_tick(heap);
}

void tuned_free_slow(void *block, struct granule *granule)
{
    if (unlikely(!block)) /* the lowest leaf exists in some address spaces */
        return;
    enum granule_kind kind = checked_kind(block, granule);
    if (likely(kind == GRANULE_MEDIUM)) {
        struct heap *heap = thread_heap;
        block_set_magic(block_of(block), MAGIC_FREED);
        if (unlikely(!heap_is_near(heap, granule->arena) || !cache_put(heap, block_of(block))))
            free_uncached(block_of(block), granule);
        else if (unlikely(--heap->frees_until_tick <= 0))
            heap_tick(heap);
    } else if (kind == GRANULE_SLAB) {
        outbox_free(granule, block);
    } else {
        free_large(granule);
    }
}

ALWAYS_INLINE size_t usable_size(const void *block, const struct granule *granule,
                                 enum granule_kind kind)
{
    if (kind == GRANULE_SLAB)
        return class_usable_size(granule->size_class);
    return kind == GRANULE_MEDIUM ? block_usable_size(block_of(block)) : granule->length;
}

size_t tuned_usable_size(const void *block)
{
    const struct granule *granule = checked_granule(block);
    return usable_size(block, granule, checked_kind(block, granule));
}

/* NULL if the block has to be copied. */
static void *resize_without_copy(void *block, struct granule *granule, size_t size)
{
    if (size >= LARGEST_REQUEST)
        return NULL;
    if (granule_kind(granule) == GRANULE_MAPPING)
        return large_resize(granule, size);
    if (size >= MEDIUM_MAX)
        return NULL;
    bool may_grow_arena =
        !wants_mapping(size, MALLOC_ALIGNMENT) && heap_is_near(thread_heap, granule->arena);
    size_t old_bytes = block_bytes(block_of(block));
    if (old_bytes >= ADVISABLE_FROM && size < block_usable_size(block_of(block)))
        advice_shrink(block_of(block), size);
    if (!medium_resize(&arenas[granule->arena], block_of(block), size, may_grow_arena))
        return NULL;
    if (size >= ADVISABLE_FROM && old_bytes < ADVISABLE_FROM)
        advice_expect(block, size, MALLOC_ALIGNMENT);
    return block;
}

OUT_OF_LINE static void *reallocate_unsmall(void *block, struct granule *granule, size_t usable,
                                            size_t size)
{
    size_t roomy = usable + usable / REALLOC_SLACK;
    bool creeps = size > usable && size < roomy && usable >= REALLOC_SLACK_FROM;
    bool is_medium = granule_kind(granule) == GRANULE_MEDIUM;
    if (is_medium && size <= usable && usable - size <= usable / REALLOC_SLACK)
        return block;
    size_t snug = is_medium && creeps ? MAX(size, usable + usable / IN_PLACE_SLACK) : size;
    void *resized = resize_without_copy(block, granule, snug);
    if (resized)
        return resized;
    int saved_errno = errno;
    if (is_medium && size >= MAX(MAPPED_WHEN_GROWING, changeable_option(may_map_from)) &&
        size < LARGEST_REQUEST && large_has_room())
        resized = large_allocate(own_arena(), size, MALLOC_ALIGNMENT, false);
    else if (creeps)
        resized = tuned_malloc(roomy);
    errno = saved_errno;
    if (!resized)
        resized = tuned_malloc(size);
    if (!resized) /* The failure has released address space, which may let a mapping grow. */
        return resize_without_copy(block, granule, size);
    memcpy(resized, block, MIN(size, usable));
    tuned_free(block);
    return resized;
}

void *tuned_realloc(void *block, size_t size)
{
    ASSUME(block);
    struct granule *granule = checked_granule(block);
    if (granule_kind(granule) != GRANULE_SLAB) {
        size_t usable = usable_size(block, granule, checked_kind(block, granule));
        return reallocate_unsmall(block, granule, usable, size);
    }
    slab_check_held(granule, block);
    size_t usable = class_usable_size(granule->size_class);
    if (size <= usable && (size > usable / 2 || usable == BLOCK_UNIT))
        return block;
    char *moved = tuned_malloc(size);
    if (unlikely(!moved))
        return size <= usable ? block : NULL;
    /* Small blocks have whole units, and so few that a call would cost more than the copy. */
    size_t kept = MIN(size, usable);
    if (size >= usable && usable <= SMALL_MAX) {
        for (size_t offset = 0; offset < kept; offset += BLOCK_UNIT)
            __builtin_memcpy(moved + offset, (char *)block + offset, BLOCK_UNIT);
    } else {
        memcpy(moved, block, kept);
    }
    tuned_free(block);
    return moved;
}

void tuned_visit_locks(void (*visit)(struct lock *))
{
    /* Once heaps_lock is released, an arena can start whose lock this thread never took. */
    static THREAD_LOCAL unsigned arenas_held;
    visit(&heaps_lock);
    unsigned count = arenas_held ? arenas_held : MAX(arena_count(), 1);
    arenas_held = arenas_held ? 0 : count;
    for (struct arena *arena = arenas; arena < arenas + count; arena++)
        visit(&arena->lock);
    visit(&large_blocks.lock);
    visit(&spare_lock);
    visit(&forecast_lock);
    visit(&page_map_lock);
}
