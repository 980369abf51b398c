#include "liballoc/tuned/arena.h"

struct arena arenas[MOST_ARENAS];
_Atomic unsigned arenas_started;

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
    size_t room = block->units;
    struct block *next = block_next(block);
    size_t free_after = next->state == BLOCK_FREE ? next->units : 0;
    room += free_after;
    if (units > room)
        return false;
    if (free_after)
        arena_unfile(arena, next);
    block_lay_used(block, units, MAGIC_LIVE);
    if (room > units)
        arena_file(arena, block_at(block, units), room - units);
    return true;
}
