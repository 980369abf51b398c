#include "liballoc/classic/arena.h"

#include "liballoc/base/message.h"
#include "liballoc/base/os.h"
#include "liballoc/classic/owner.h"
#include "liballoc/classic/source.h"

#include <pthread.h>

#define QUICK_BIT(size) (1U << ((size) / BLOCK_UNIT + 1))
#define QUICK_UNITS                                                                                \
    (QUICK_BIT(16) | QUICK_BIT(32) | QUICK_BIT(48) | QUICK_BIT(64) | QUICK_BIT(96) |               \
     QUICK_BIT(128) | QUICK_BIT(192) | QUICK_BIT(256))

struct arena arenas[MOST_CLASSIC_ARENAS];

/* Under a seccomp filter, every page that is given back counts as one that was resident. */
static bool may_ask_residency;

void arenas_start(void)
{
    may_ask_residency = !os_is_filtered();
}

/* A pthread_t is the address of the thread's descriptor, and its low bits are the same for all.
 * Stacks lie at equal steps, which one multiplication would keep, so this mixes twice. */
struct arena *arena_of_this_thread(void)
{
    if (design.arenas == 1)
        return arenas;
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    uint64_t hash = (uint64_t)pthread_self() * golden_ratio;
    hash = (hash ^ hash >> 32) * golden_ratio;
    return &arenas[(hash >> 32) * design.arenas >> 32];
}

static bool has_quick_list(size_t units)
{
    return design.cache == CACHE_QUICK && units <= QUICK_UNITS_MAX && QUICK_UNITS >> units & 1;
}

/* Frees `units` from `block` on, whose state_before is set. Returns the block that they end up in.
 */
static struct block *release(struct arena *arena, struct block *block, size_t units)
{
    block_set_magic(block, MAGIC_FREED); /* outlives a merge, and so shows a second free */
    struct block *next = block_at(block, units);
    if (next->state == BLOCK_FREE) {
        free_lists_remove(&arena->free, next);
        units += next->units;
    }
    if (block->state_before == BLOCK_FREE) {
        block = block_previous(block);
        free_lists_remove(&arena->free, block);
        units += block->units;
    }
    block_lay_unused(block, units, BLOCK_FREE);
    free_lists_insert(&arena->free, block);
    return block;
}

/* Returns a free block of at least this many units, or NULL. */
static struct block *grow(struct arena *arena, size_t units)
{
    struct extent fresh = source_take(units * BLOCK_UNIT + sizeof(struct region),
                                      OWNER_FIRST_ARENA + (unsigned)(arena - arenas));
    if (!fresh.start)
        return NULL;
    struct block *end = block_of(fresh.start + fresh.length);
    struct region *region = arena->regions;
    struct block *block;
    if (region && block_payload(region->end) == fresh.start &&
        distance(region, end) < LARGEST_REGION) {
        block = region->end;
    } else {
        region = (struct region *)fresh.start;
        region->older = arena->regions;
        arena->regions = region;
        block = &region->first;
        block->state_before = BLOCK_USED;
    }
    region->end = end;
    end->units = 0;
    end->state = BLOCK_USED;
    block_set_magic(end, MAGIC_INTERNAL);
    return release(arena, block, block_units_between(block, end));
}

/* Frees what a block in use has beyond `units`, if that is enough for a block. */
static void trim(struct arena *arena, struct block *block, size_t units)
{
    size_t spare = block->units - units;
    if (spare < BLOCK_LEAST_UNITS)
        return;
    block_lay_used(block, units, MAGIC_LIVE);
    release(arena, block_next(block), spare);
}

static struct block *take(struct arena *arena, size_t units)
{
    if (has_quick_list(units) && arena->quick[units]) {
        struct block *block = arena->quick[units];
        arena->quick[units] = links_of(block)->next;
        block_set_magic(block, MAGIC_LIVE);
        return block;
    }
    struct block *block = free_lists_search(&arena->free, units);
    if (!block)
        block = grow(arena, units);
    if (block)
        block_lay_used(block, free_lists_take_front(&arena->free, block, units), MAGIC_LIVE);
    return block;
}

/* Takes enough for any placement, and frees what lies on either side. */
static struct block *take_aligned(struct arena *arena, size_t units, size_t alignment)
{
    struct block *whole = take(arena, units + alignment / BLOCK_UNIT + BLOCK_LEAST_UNITS);
    if (!whole)
        return NULL;
    size_t skipped = block_units_to_alignment(whole, alignment);
    if (skipped && skipped < BLOCK_LEAST_UNITS)
        skipped += alignment / BLOCK_UNIT;
    struct block *block = block_at(whole, skipped);
    if (skipped) {
        block_lay_used(block, whole->units - skipped, MAGIC_LIVE);
        release(arena, whole, skipped);
    }
    trim(arena, block, units);
    return block;
}

void *arena_allocate(struct arena *arena, size_t size, size_t alignment)
{
    if (size + alignment >= LARGEST_REGION / 2)
        return NULL;
    size_t units = block_units_for(size);
    lock_acquire(&arena->lock);
    struct block *block =
        alignment > MALLOC_ALIGNMENT ? take_aligned(arena, units, alignment) : take(arena, units);
    lock_release(&arena->lock);
    return block ? block_payload(block) : NULL;
}

void check_magic(const struct block *block)
{
    enum block_magic magic = block_magic(block);
    if (unlikely(magic != MAGIC_LIVE))
        abort_on_misuse(block_payload(block),
                        magic == MAGIC_FREED ? "double free" : "bad header, or invalid pointer");
}

/* The magic number is a header's last field, so a short overrun changes only the size before it. */
static bool has_sound_size(const struct block *block)
{
    const struct block *next = block_next(block);
    if (block->units < BLOCK_LEAST_UNITS ||
        owner_of(block_payload(next)) != owner_of(block_payload(block)))
        return false;
    enum block_magic magic = block_magic(next);
    return next->state_before == BLOCK_USED &&
           (magic == MAGIC_LIVE || magic == MAGIC_FREED || magic == MAGIC_INTERNAL);
}

/* Aborts without the lock, since a handler of SIGABRT may allocate. */
static struct block *lock_for_block(struct arena *arena, void *payload)
{
    struct block *block = block_of(payload);
    lock_acquire(&arena->lock);
    if (likely(block_magic(block) == MAGIC_LIVE && has_sound_size(block)))
        return block;
    lock_release(&arena->lock);
    check_magic(block);
    abort_on_misuse(payload, "bad header, before or after the block");
}

void arena_free(struct arena *arena, void *payload)
{
    struct block *block = lock_for_block(arena, payload);
    if (has_quick_list(block->units)) {
        block_set_magic(block, MAGIC_FREED);
        links_of(block)->next = arena->quick[block->units];
        arena->quick[block->units] = block;
    } else {
        release(arena, block, block->units);
    }
    lock_release(&arena->lock);
}

bool arena_resize_in_place(struct arena *arena, void *payload, size_t size)
{
    struct block *block = lock_for_block(arena, payload);
    struct block *next = block_next(block);
    size_t units = block_units_for(size);
    size_t room = (size_t)block->units + (next->state == BLOCK_FREE ? next->units : 0);
    if (units <= block->units) {
        trim(arena, block, units);
    } else if (units <= room) {
        size_t taken = free_lists_take_front(&arena->free, next, units - block->units);
        block_lay_used(block, block->units + taken, MAGIC_LIVE);
    }
    lock_release(&arena->lock);
    return units <= room;
}

void arena_empty_quick_lists(struct arena *arena)
{
    lock_acquire(&arena->lock);
    for (size_t units = 0; units <= QUICK_UNITS_MAX; units++) {
        for (struct block *block; (block = arena->quick[units]);) {
            arena->quick[units] = links_of(block)->next;
            release(arena, block, units);
        }
    }
    lock_release(&arena->lock);
}

static size_t discard_inside(const struct block *block)
{
    size_t page = os_page_size();
    char *start = align_up(links_of(block) + 1, page);
    char *end = align_down(block_footer_before(block_next(block)), page);
    size_t resident = 0;
    for (char *at = start; at < end; at += page)
        resident += !may_ask_residency || os_is_resident(at) ? page : 0;
    return resident && os_discard(start, distance(start, end)) ? resident : 0;
}

size_t arena_discard_free_pages(struct arena *arena)
{
    size_t discarded = 0;
    lock_acquire(&arena->lock);
    for (unsigned list = 0; list < FREE_LIST_COUNT; list++) {
        for (struct block *at = arena->free.lists[list].first; at; at = links_of(at)->next)
            discarded += discard_inside(at);
    }
    lock_release(&arena->lock);
    return discarded;
}
