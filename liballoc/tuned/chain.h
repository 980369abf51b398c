/* Lists of one slab's free blocks, made so that misuse shows.
 *
 * A free block's first word links it: its address and the next one's, combined with the slab's key
 * by exclusive or. A link that was overwritten thus leads out of the slab, which is checked before
 * it is followed. The second word, the key combined with the block's address, marks it as free.
 * Both are cleared when the block is handed out, and each slab gets a new key. A mark is still no
 * proof: a signal saves registers on the stack, from where a program may copy them unawares.
 *
 * A list ends with an odd address within the slab. */
#pragma once

#include "liballoc/base/message.h"
#include "liballoc/tuned/page_map.h"

struct chained_block {
    uintptr_t link;
    uintptr_t mark;
};

enum {
    CHAIN_END = 1
};

ALWAYS_INLINE void *chain_end(const struct granule *slab)
{
    return slab->start + CHAIN_END;
}

ALWAYS_INLINE bool chain_is_end(const void *block)
{
    return (uintptr_t)block & CHAIN_END;
}

ALWAYS_INLINE bool chain_is_marked(const struct granule *slab, const void *block)
{
    return ((const struct chained_block *)block)->mark == (slab->key ^ (uintptr_t)block);
}

ALWAYS_INLINE void chain_link(uintptr_t key, void *block, const void *next)
{
    struct chained_block *chained = block;
    uintptr_t word = key ^ (uintptr_t)block;
    chained->mark = word;
    /* The link takes the mark's register, so that no signal saves the pair. This also keeps the two
     * stores from being packed into one, which is slower. */
    __asm__("" : "+m"(chained->mark), "+r"(word));
    chained->link = word ^ (uintptr_t)next;
}

ALWAYS_INLINE void chain_push(const struct granule *slab, void **list, void *block)
{
    chain_link(slab->key, block, *list);
    *list = block;
}

/* The bits in which the next block's address differs from this one's. */
ALWAYS_INLINE uintptr_t chain_step(const struct granule *slab, const void *block)
{
    return ((const struct chained_block *)block)->link ^ slab->key;
}

ALWAYS_INLINE bool chain_step_is_sound(uintptr_t step)
{
    return !(step & ~((GRANULE - MALLOC_ALIGNMENT) | CHAIN_END));
}

ALWAYS_INLINE void *chain_next(const struct granule *slab, const void *block)
{
    uintptr_t step = chain_step(slab, block);
    if (unlikely(!chain_step_is_sound(step)))
        abort_on_overwritten(block);
    return (void *)((uintptr_t)block ^ step);
}

ALWAYS_INLINE void *chain_pop(const struct granule *slab, void **list)
{
    struct chained_block *block = *list;
    *list = chain_next(slab, block);
    *block = (struct chained_block){0};
    return block;
}
