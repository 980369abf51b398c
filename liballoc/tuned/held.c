#include "liballoc/tuned/held.h"

void held_check_marked(const void *block, unsigned entry)
{
    bool is_free = heaps_hold(block);
    struct arena *arena = &arenas[entry_arena(entry)];
    lock_acquire(&arena->lock);
    if (kind_is_slab_class(entry_kind(entry)))
        is_free |= entry_of(block) != entry || !slab_is_out(granule_of(block), block);
    else
        is_free |= !magic_is_held(block_magic(block_of(block)));
    arena_unlock(arena);
    if (is_free)
        abort_on_misuse(block, "double free");
}
