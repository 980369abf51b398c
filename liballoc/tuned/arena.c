#include "liballoc/tuned/arena.h"

#include "liballoc/tuned/footprint.h"

/* Idle bytes are reported in steps of this part of the arena, as all threads read the sum. */
#define LEAST_REPORTED (32 * KIB)
enum {
    REPORTED_FRACTION = 128
};

/* Once the rest has been freed, what is ahead is idle like any other. */
enum {
    AHEAD_FRACTION = 4
};

struct arena arenas[MOST_ARENAS];
_Atomic unsigned arenas_started;

static size_t bytes_ahead(const struct arena *arena)
{
    return MIN(distance(arena->ahead.start, arena->ahead.end),
               (arena->bytes - arena->idle) / AHEAD_FRACTION);
}

void arena_unlock(struct arena *arena)
{
    arena->least_idle = MIN(arena->least_idle, arena->idle);
    size_t idle = saturating_subtract(arena->idle, bytes_ahead(arena));
    size_t reported = relaxed_load(&arena->reported_idle);
    size_t error = MAX(idle, reported) - MIN(idle, reported);
    if (error >= MAX(LEAST_REPORTED, arena->bytes / REPORTED_FRACTION) || (error && !idle)) {
        relaxed_store(&arena->reported_idle, idle);
        footprint_add(idle, idle - reported);
    }
    lock_release(&arena->lock);
}

void arena_lock_pages(struct arena *arena)
{
    lock_acquire(&arena->pages_lock);
    lock_acquire(&arena->lock);
}

void arena_unlock_pages(struct arena *arena)
{
    arena_unlock(arena);
    lock_release(&arena->pages_lock);
}

ALWAYS_INLINE void note_taken(struct arena *arena, const struct block *block, size_t units)
{
    char *end = (char *)block_next(block);
    if (end > arena->ahead.start && (char *)block < arena->ahead.end)
        arena->ahead.start = MIN(end, arena->ahead.end);
    arena->taken += units * BLOCK_UNIT;
}

struct block *arena_carve(struct arena *arena, struct block *source, size_t skip, size_t units,
                          enum block_magic magic)
{
    size_t rest = source->units - skip - units;
    struct block *block = block_at(source, skip);
    arena_unfile(arena, source);
    block_lay_used(block, units, magic);
    if (skip)
        arena_file(arena, source, skip);
    if (rest)
        arena_file(arena, block_at(block, units), rest);
    note_taken(arena, block, units);
    return block;
}

struct block *arena_release(struct arena *arena, struct block *block)
{
    size_t units = block->units;
    struct block *next = block_at(block, units);
    if (unlikely(!block_has_magic(next)))
        abort_on_misuse(block_payload(block), "a block's header, or the next one, is overwritten");
    if (block->state_before == BLOCK_FREE) {
        block_set_magic(block, MAGIC_FREED); /* the stale header still shows a double free */
        struct block *previous = block_previous(block);
        if (unlikely(block_next(previous) != block))
            abort_on_overwritten(block_payload(previous));
        block = previous;
        arena_unfile(arena, block);
        units += block->units;
    }
    if (next->state == BLOCK_FREE) {
        arena_unfile(arena, next);
        units += next->units;
    }
    arena_file(arena, block, units);
    return block;
}

bool arena_resize(struct arena *arena, struct block *block, size_t units)
{
    size_t old_units = block->units;
    struct block *next = block_next(block);
    size_t free_after = next->state == BLOCK_FREE ? next->units : 0;
    size_t room = old_units + free_after;
    if (units > room)
        return false;
    if (free_after)
        arena_unfile(arena, next);
    block_lay_used(block, units, MAGIC_LIVE);
    if (room > units)
        arena_file(arena, block_at(block, units), room - units);
    note_taken(arena, block, saturating_subtract(units, old_units));
    return true;
}

static bool is_mostly_ahead(const struct arena *arena, const struct listed_block *listed)
{
    return distance(listed, arena->ahead.start) < block_bytes(&listed->header) &&
           block_bytes(&listed->header) < bytes_ahead(arena) + LEAST_REPORTED;
}

struct block *arena_idlest_block(const struct arena *arena, bool spares_ahead)
{
    size_t least_bin = bin_for_size(CRUMB_PAGES * options.page_size / BLOCK_UNIT);
    for (size_t bin = bins_last_filled(&arena->free); bin >= least_bin; bin--) {
        for (struct listed_block *listed = arena->free.first[bin]; listed; listed = listed->next) {
            if (!spares_ahead || !is_mostly_ahead(arena, listed))
                return &listed->header;
        }
    }
    if (!arena->crumbs)
        return NULL;
    return (struct block *)((char *)arena->crumbs - offsetof(struct roomy_block, crumb));
}
