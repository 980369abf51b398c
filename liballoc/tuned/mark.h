/* The mark of a freed block in a cache or a slab: its address combined with a secret, in each of
 * its first two words. free looks for it in the second, to find a double free. malloc insists on it
 * in the first, to find a write after free, or a double free that such a write has hidden.
 *
 * Nothing else is kept in such a block, so no write to it can redirect the allocator. A mark is no
 * proof: a signal saves registers on the stack, from where a program may copy them unawares. */
#pragma once

#include "liballoc/base/message.h"
#include "liballoc/tuned/options.h"

ALWAYS_INLINE uintptr_t mark_of(const void *block)
{
    return options.secret ^ (uintptr_t)block;
}

ALWAYS_INLINE bool mark_is_suspected(const void *block)
{
    return ((const uintptr_t *)block)[1] == mark_of(block);
}

ALWAYS_INLINE bool mark_is_intact(const void *block)
{
    return ((const uintptr_t *)block)[0] == mark_of(block);
}

ALWAYS_INLINE void mark_set(void *block)
{
    uintptr_t *words = block;
    uintptr_t mark = mark_of(block);
    words[0] = mark;
    /* Keeps the two stores from being packed into one, which is slower. */
    __asm__("" : "+r"(mark));
    words[1] = mark;
}

ALWAYS_INLINE void mark_clear(void *block)
{
    __builtin_memset(block, 0, 2 * sizeof(uintptr_t));
}

ALWAYS_INLINE void mark_check_and_clear(void *block)
{
    if (unlikely(!mark_is_intact(block)))
        abort_on_overwritten(block);
    mark_clear(block);
}
