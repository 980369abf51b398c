/* Checks that a pointer is a block which the program holds, and aborts if it is not. */
#pragma once

#include "liballoc/tuned/heap.h"

/* Aborts if a block that bears the mark is in fact free. Call with no lock held. */
void held_check_marked(const void *block, unsigned entry) __attribute__((cold));

/* Returns the entry of the block's page. */
ALWAYS_INLINE unsigned held_entry(const void *block)
{
    unsigned entry = entry_of(block);
    unsigned kind = entry_kind(entry);
    bool may_be_cached = true;
    if (unlikely((uintptr_t)block % MALLOC_ALIGNMENT))
        abort_on_misuse(block, "invalid pointer");
    if (kind == PAGE_MEDIUM) {
        enum block_magic magic = block_magic(block_of(block));
        if (unlikely(!magic_is_held(magic)))
            abort_on_misuse(block, magic == MAGIC_FREED ? "double free"
                                                        : "invalid pointer, or double free");
        may_be_cached = block_of(block)->units <= CACHED_UNITS_MAX;
    } else if (kind == PAGE_MAPPING) {
        may_be_cached = false;
    } else if (unlikely(!kind_is_slab_class(kind) ||
                        !slab_has_block_at(slab_shape_of(kind), block))) {
        abort_on_misuse(block, "invalid pointer, or double free");
    }
    if (may_be_cached && unlikely(mark_is_suspected(block)))
        held_check_marked(block, entry);
    return entry;
}
