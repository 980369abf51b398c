#include "liballoc/tuned/supply.h"

#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/grow.h"
#include "liballoc/tuned/mark.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/slab.h"

#include <string.h>

/* A thread moves on once it has waited for another taker in more than one visit in STRIKE. Waiting
 * for a thread that frees does not count, as that one would follow. */
enum {
    STRIKE = 16,
    MOST_STRIKES = 4 * STRIKE,
    FEW_VISITS = 1000
};

/* An arena does not grow for a slab while more than this part of it is in fragments. */
enum {
    FRAGMENTS_FRACTION = 8
};

#define LEAST_LENT (64 * KIB)

struct request {
    struct growth growth;
    size_t slab_class; /* or 0 */
    size_t units;      /* of a medium block */
    bool is_batch, is_hurried, may_not_grow;
    void **end;
    size_t wanted;
};

struct lock arenas_lock;

static struct arena *find_on_node(unsigned node, size_t skipped)
{
    for (unsigned i = 0; i < MIN(arena_count(), changeable_option(arenas)); i++) {
        if (arenas[i].node == node && skipped-- == 0)
            return &arenas[i];
    }
    return NULL;
}

/* Of the node's share of the arenas, started if need be. With none left, the first of all. */
static struct arena *arena_on_node(unsigned node, size_t index)
{
    size_t most = changeable_option(arenas);
    index %= MAX(most / options.node_count, 1);
    struct arena *arena = find_on_node(node, index);
    if (arena)
        return arena;
    lock_acquire(&arenas_lock);
    unsigned count = arena_count();
    if (!(arena = find_on_node(node, index)) && count < most) {
        (arena = &arenas[count])->node = node;
        arenas_started = count + 1;
    }
    lock_release(&arenas_lock);
    arena = arena ? arena : find_on_node(node, 0);
    return arena ? arena : arenas;
}

struct taker taker_on(unsigned node)
{
    return (struct taker){.arena = arena_on_node(node, 0), .node = node};
}

void taker_review(struct taker *taker)
{
    if (taker->visits < FEW_VISITS)
        *taker = taker_on(taker->node);
    taker->visits = taker->waits = 0;
}

static void note_wait(struct taker *taker)
{
    static _Atomic unsigned moves; /* relaxed: any value will do */
    struct arena *crowded = taker->arena;
    taker->waits++;
    if (relaxed_load(&crowded->last_taker) == taker || (taker->strikes += STRIKE) < MOST_STRIKES)
        return;
    taker->strikes = 0;
    for (int tries = 0; tries < 2 && taker->arena == crowded; tries++)
        taker->arena = arena_on_node(
            taker->node, atomic_fetch_add_explicit(&moves, 1, memory_order_relaxed) + 1);
}

ALWAYS_INLINE struct arena *lock_for(struct taker *taker)
{
    if (unlikely(!lock_try(&taker->arena->lock))) {
        note_wait(taker);
        lock_acquire(&taker->arena->lock);
    }
    taker->strikes -= taker->strikes > 0;
    taker->visits++;
    relaxed_store(&taker->arena->last_taker, taker);
    return taker->arena;
}

/* As many marked blocks as are wanted and fit, side by side. */
static size_t carve_batch(struct arena *arena, struct block *source, size_t units, void **end,
                          size_t wanted)
{
    size_t count = source->units < 2 * units ? 1 : MIN(wanted, source->units / (uint32_t)units);
    struct block *block = arena_carve(arena, source, 0, count * units, MAGIC_LIVE);
    for (size_t i = 0; i < count; i++, block = block_at(block, units)) {
        block_lay_used(block, units, MAGIC_LIVE);
        mark_set(*--end = block_payload(block));
    }
    return count;
}

/* The closest fits pack the heap best. A thread that others wait for takes one stretch if it can,
 * which also merges in one piece later. */
static size_t take_batch(struct arena *arena, const struct request *request)
{
    size_t units = request->units;
    struct block *source =
        request->is_hurried ? bins_find(&arena->free, (request->wanted + 1) / 2 * units) : NULL;
    if (source)
        return carve_batch(arena, source, units, request->end, request->wanted);
    size_t count = 0;
    while (count < request->wanted && (source = bins_find(&arena->free, units)))
        count += carve_batch(arena, source, units, request->end - count, request->wanted - count);
    return count;
}

static size_t take_small(struct arena *arena, const struct request *request)
{
    size_t count = slabs_take(arena, request->slab_class, request->end, request->wanted);
    for (struct block *source;
         count < request->wanted && (source = bins_find_granule(&arena->free));) {
        slab_cut(arena, source, request->slab_class);
        count +=
            slabs_take(arena, request->slab_class, request->end - count, request->wanted - count);
    }
    if (unlikely(arena->refaulted)) {
        purge_note_growth(arena->refaulted);
        arena->refaulted = 0;
    }
    size_t fragments = saturating_subtract(arena->free_units * BLOCK_UNIT, arena->idle);
    if (count || fragments <= MAX(arena->bytes / FRAGMENTS_FRACTION, 4 * GRANULE))
        return count;
    return take_batch(arena, request);
}

static bool fits(const struct block *block, const struct growth *growth)
{
    return growth_skip(growth, block) * BLOCK_UNIT + growth->bytes <= block_bytes(block);
}

/* A stump has a small part of the stretch that it was cut from. If a cache handed it out again and
 * again, that stretch would never merge, and the next such block would cut up another. */
static enum block_magic magic_within(size_t stretch, size_t bytes)
{
    return bytes < stretch / 2 ? MAGIC_STUMP : MAGIC_LIVE;
}

/* Pages that were prefaulted for small blocks would be wasted on one that may stay untouched and
 * can have a mapping, and the small ones would then prefault more. */
static bool is_kept_for_small(const struct arena *arena, const struct block *block, size_t size)
{
    return size >= changeable_option(may_map_from) && (char *)block < arena->ahead.end &&
           (char *)block + size > arena->ahead.start && !forecast_block(false, size).is_trusted;
}

ALWAYS_INLINE size_t take_single(struct arena *arena, const struct request *request,
                                 struct block *source)
{
    const struct growth *growth = &request->growth;
    /* A freed block with the same size and alignment fits without padding. */
    if (!source)
        source = bins_find(&arena->free, request->units);
    if (source && !fits(source, growth))
        source = bins_find(&arena->free, request->units + growth->alignment / BLOCK_UNIT - 1);
    if (!source || (request->may_not_grow && is_kept_for_small(arena, source, growth->bytes)))
        return 0;
    enum block_magic magic = growth->is_internal
                                 ? MAGIC_INTERNAL
                                 : magic_within(growth->alignment + growth->bytes, growth->bytes);
    request->end[-1] = block_payload(
        arena_carve(arena, source, growth_skip(growth, source), request->units, magic));
    return 1;
}

/* `grown` is the block to prefer, or NULL. */
ALWAYS_INLINE size_t take_free(struct arena *arena, const struct request *request,
                               struct block *grown)
{
    if (request->slab_class)
        return take_small(arena, request);
    return request->is_batch ? take_batch(arena, request) : take_single(arena, request, grown);
}

/* An arena that is in use lends only idle pages, or its thread would be followed and waited for. */
static size_t borrow(const struct taker *taker, const struct request *request)
{
    size_t count = 0;
    for (struct arena *arena = arenas; arena < arenas + arena_count() && !count; arena++) {
        bool lends = !relaxed_load(&arena->last_taker) ||
                     relaxed_load(&arena->reported_idle) >= MAX(request->growth.bytes, LEAST_LENT);
        if (arena == taker->arena || arena->node != taker->node || !lends)
            continue;
        lock_acquire(&arena->lock);
        count = take_free(arena, request, NULL);
        arena_unlock(arena);
    }
    return count;
}

static size_t grow_and_take(struct arena *arena, struct request *request)
{
    arena_lock_pages(arena);
    size_t count = take_free(arena, request, NULL);
    for (struct block *grown; !count && (grown = arena_grow(arena, &request->growth));) {
        count = take_free(arena, request, grown);
        if (!count) /* others may write to those pages now */
            request->growth.fresh = (struct pages){0};
    }
    arena_unlock_pages(arena);
    return count;
}

OUT_OF_LINE static size_t take_elsewhere(struct taker *taker, struct request *request)
{
    size_t count = borrow(taker, request);
    if (count || request->may_not_grow)
        return count;
    purge_before_growth(request->growth.bytes);
    if (relaxed_load(&taker->arena->pages_lock.held))
        note_wait(taker);
    count = grow_and_take(taker->arena, request);
    /* Out of address space: another arena may have holes. */
    for (struct arena *arena = arenas; arena < arenas + arena_count() && !count; arena++)
        count = arena == taker->arena ? 0 : grow_and_take(arena, request);
    return count;
}

ALWAYS_INLINE size_t take(struct taker *taker, struct request *request)
{
    struct arena *arena = lock_for(taker);
    size_t count = take_free(arena, request, NULL);
    arena_unlock(arena);
    return likely(count) ? count : take_elsewhere(taker, request);
}

size_t supply_take(struct taker *taker, size_t size_class, size_t units, void **end, size_t wanted)
{
    struct request request = {
        .growth = {.bytes = units * BLOCK_UNIT,
                   .alignment = MALLOC_ALIGNMENT,
                   .is_batch = wanted > 1},
        .units = units,
        .is_batch = true,
        .is_hurried = taker_is_hurried(taker),
        .end = end,
        .wanted = wanted,
    };
    if (size_class <= SLAB_CLASSES && options.slabs) {
        request.slab_class = size_class;
        request.growth = (struct growth){GRANULE, GRANULE, BLOCK_UNIT, .is_internal = true};
    }
    return take(taker, &request);
}

static void clear_unless_fresh(char *start, char *end, struct pages fresh)
{
    char *zero_start = MAX(start, fresh.end ? fresh.start + FRESH_TAGS : end);
    char *zero_end = fresh.end ? MIN(end, fresh.end - FRESH_TAGS) : end;
    if (zero_start >= zero_end)
        zero_start = zero_end = end;
    memset(start, 0, distance(start, zero_start));
    memset(zero_end, 0, distance(zero_end, end));
}

ALWAYS_INLINE void *allocate(struct taker *taker, size_t size, struct growth growth,
                             bool may_not_grow)
{
    char *payload = NULL;
    struct request request = {growth, .units = block_units_for(size), .may_not_grow = may_not_grow,
                              .end = (void **)&payload + 1};
    request.growth.bytes = request.units * BLOCK_UNIT;
    if (!take(taker, &request))
        return NULL;
    if (growth.is_zeroed)
        clear_unless_fresh(payload, payload + size, request.growth.fresh);
    if (size <= CACHED_SIZE_MAX) /* a slab may have left one here */
        mark_clear(payload);
    return payload;
}

void *supply_allocate(struct taker *taker, size_t size, size_t alignment, bool zeroed)
{
    return allocate(taker, size, (struct growth){.alignment = alignment, .is_zeroed = zeroed},
                    false);
}

void *supply_reuse(struct taker *taker, size_t size)
{
    return allocate(taker, size, (struct growth){.alignment = MALLOC_ALIGNMENT}, true);
}

void *supply_allocate_internal(struct taker *taker, size_t size, size_t alignment)
{
    return allocate(taker, size, (struct growth){.alignment = alignment, .is_internal = true},
                    false);
}

ALWAYS_INLINE struct block *unmarked(void *payload)
{
    struct block *block = block_of(payload);
    if (unlikely(block_magic(block) != MAGIC_LIVE))
        abort_on_misuse(payload, "a block's header is overwritten, or double free");
    mark_check_and_clear(payload);
    block_set_magic(block, MAGIC_FREED);
    return block;
}

/* The first block and those after it that adjoin it, as one. Returns how many. */
static size_t put_back_run(struct arena *arena, void *const *blocks, size_t count)
{
    struct block *first = unmarked(blocks[0]);
    struct block *end = block_next(first);
    size_t done = 1;
    for (; done < count; done++) {
        if (block_of(blocks[done]) == end && block_magic(end) != MAGIC_INTERNAL) /* a slab */
            end = block_next(unmarked(blocks[done]));
        else if (distance(blocks[done], first) <= CACHED_SIZE_MAX &&
                 entry_kind(entry_of(blocks[done])) == PAGE_MEDIUM &&
                 block_next(block_of(blocks[done])) == first)
            first = unmarked(blocks[done]);
        else
            break;
    }
    first->units = (uint32_t)block_units_between(first, end);
    arena_release(arena, first);
    return done;
}

/* Merging reads a block's neighbours, and writes to theirs in the lists. Asked for together, those
 * lines arrive together. */
ALWAYS_INLINE void prefetch_links(const struct block *block)
{
    if (block->state == BLOCK_FREE && block->units >= BLOCK_LEAST_UNITS) {
        __builtin_prefetch(((const struct listed_block *)block)->next, 1);
        __builtin_prefetch(((const struct listed_block *)block)->link, 1);
    }
}

static void prefetch_neighbours(void *const *blocks, size_t count, unsigned entry)
{
    size_t like = 0;
    for (; like < count && entry_of(blocks[like]) == entry; like++) {
        const struct block *block = block_of(blocks[like]);
        if (block_magic(block) != MAGIC_LIVE)
            break;
        __builtin_prefetch(block_next(block), 1);
        if (block->state_before == BLOCK_FREE)
            __builtin_prefetch(block_previous(block), 1);
    }
    for (size_t i = 0; i < like; i++) {
        const struct block *block = block_of(blocks[i]);
        prefetch_links(block_next(block));
        if (block->state_before == BLOCK_FREE)
            prefetch_links(block_previous(block));
    }
}

/* Moves the other arenas' blocks to the front, and returns how many they are. */
static size_t put_back_to(struct arena *arena, void **blocks, size_t count)
{
    size_t left = 0;
    lock_acquire(&arena->lock);
    if (count > 2 && entry_kind(entry_of(blocks[0])) == PAGE_MEDIUM)
        prefetch_neighbours(blocks, count, entry_of(blocks[0]));
    for (size_t i = 0; i < count;) {
        unsigned entry = entry_of(blocks[i]);
        if (&arenas[entry_arena(entry)] != arena)
            blocks[left++] = blocks[i++];
        else if (kind_is_slab_class(entry_kind(entry)))
            i += slab_put_back(arena, blocks + i, count - i);
        else if (likely(entry_kind(entry) == PAGE_MEDIUM))
            i += put_back_run(arena, blocks + i, count - i);
        else
            abort_on_misuse(blocks[i], "double free");
    }
    arena_unlock(arena);
    return left;
}

void supply_put_back(void **blocks, size_t count)
{
    while (count)
        count = put_back_to(&arenas[entry_arena(entry_of(blocks[0]))], blocks, count);
}

void supply_free(void *payload)
{
    struct arena *arena = &arenas[entry_arena(entry_of(payload))];
    lock_acquire(&arena->lock);
    arena_release(arena, block_of(payload));
    arena_unlock(arena);
}

static bool borders_on_hole(const struct block *block)
{
    const struct block *next = block_next(block);
    return (next->state == BLOCK_FREE ? block_next(next) : next)->state == BLOCK_HOLE;
}

bool supply_resize(void *payload, size_t size, bool may_grow_arena)
{
    struct arena *arena = &arenas[entry_arena(entry_of(payload))];
    struct block *block = block_of(payload);
    size_t units = block_units_for(size);
    enum block_magic magic = magic_within(block_bytes(block), units * BLOCK_UNIT);
    lock_acquire(&arena->lock);
    bool resized = arena_resize(arena, block, units);
    if (resized)
        block_set_magic(block, magic);
    bool may_grow = !resized && may_grow_arena && borders_on_hole(block);
    arena_unlock(arena);
    if (!may_grow)
        return resized;
    size_t added = (units - block->units) * BLOCK_UNIT;
    purge_before_growth(added);
    arena_lock_pages(arena);
    resized = arena_resize(arena, block, units) ||
              (arena_grow_after(arena, block, added) && arena_resize(arena, block, units));
    arena_unlock_pages(arena);
    return resized;
}
