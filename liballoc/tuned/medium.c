#include "liballoc/tuned/medium.h"

#include "liballoc/tuned/dissolve.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/grow.h"
#include "liballoc/tuned/purge.h"

#include <string.h>

/* Pages that were prefaulted for small blocks would be wasted on one that may stay untouched and
 * can have a mapping, and the small ones would then prefault more. */
static bool is_kept_for_small(const struct arena *arena, const struct block *block, size_t size)
{
    return size >= changeable_option(may_map_from) && block_next(block)->state == BLOCK_HOLE &&
           block_usable_size(block) < size + arena->prefaulted_ahead &&
           !forecast_block(false, size).is_trusted;
}

ALWAYS_INLINE void *reuse(struct arena *arena, size_t size, bool is_big)
{
    size_t units = block_units_for(size);
    arena_lock(arena);
    struct block *block = bins_find(&arena->free, units);
    if (is_big && block && is_kept_for_small(arena, block, size))
        block = NULL;
    if (block)
        arena_carve(arena, block, 0, units, MAGIC_LIVE);
    arena_unlock(arena);
    return block ? block_payload(block) : NULL;
}

void *medium_reuse(struct arena *arena, size_t size)
{
    return reuse(arena, size, false);
}

void *medium_reuse_big(struct arena *arena, size_t size)
{
    return reuse(arena, size, true);
}

static void clear_unless_fresh(char *start, char *end, struct fresh_pages fresh)
{
    /* The last word of the fresh pages may have been a footer, and the last few a hole's tags. */
    char *zero_start = MAX(start, fresh.start);
    char *zero_end = fresh.end ? MIN(end, fresh.end - HOLE_TAGS) : NULL;
    if (zero_start >= zero_end)
        zero_start = zero_end = end;
    memset(start, 0, distance(start, zero_start));
    memset(zero_end, 0, distance(zero_end, end));
}

static struct block *find_aligned(struct arena *arena, size_t units, size_t alignment)
{
    /* A freed block with the same size and alignment fits without padding. */
    struct block *block = bins_find(&arena->free, units);
    if (block && block_units_to_alignment(block, alignment) + units > block->units)
        block = bins_find(&arena->free, units + alignment / BLOCK_UNIT - 1);
    return block;
}

static char *allocate(struct arena *arena, size_t size, size_t alignment, bool zeroed,
                      enum block_magic magic)
{
    size_t units = block_units_for(size);
    struct fresh_pages fresh = {0};
    arena_lock(arena);
    struct block *block = find_aligned(arena, units, alignment);
    if (!block && thread_heap->arena == arena && dissolve_sparse_slabs(thread_heap))
        block = find_aligned(arena, units, alignment);
    if (!block)
        block = arena_grow(arena, units * BLOCK_UNIT, alignment, zeroed, &fresh);
    if (block)
        block = arena_carve(arena, block, block_units_to_alignment(block, alignment), units, magic);
    arena_unlock(arena);
    if (!block)
        return NULL;
    char *payload = block_payload(block);
    if (zeroed)
        clear_unless_fresh(payload, payload + size, fresh);
    return payload;
}

void *medium_allocate(struct arena *arena, size_t size, size_t alignment, bool zeroed)
{
    return allocate(arena, size, alignment, zeroed, MAGIC_LIVE);
}

void *medium_allocate_internal(struct arena *arena, size_t size, size_t alignment)
{
    return allocate(arena, size, alignment, false, MAGIC_INTERNAL);
}

void medium_free(struct arena *arena, struct block *block)
{
    arena_lock(arena);
    arena_release(arena, block);
    arena_unlock(arena);
}

bool medium_resize(struct arena *arena, struct block *block, size_t size, bool may_grow_arena)
{
    size_t units = block_units_for(size);
    size_t added = saturating_subtract(units, block->units) * BLOCK_UNIT;
    arena_lock(arena);
    bool resized = arena_resize(arena, block, units) ||
                   (may_grow_arena && arena_grow_after(arena, block, added) &&
                    arena_resize(arena, block, units));
    arena_unlock(arena);
    return resized;
}
