/* Boundary-tag blocks: the layout and its local operations, with no policy and no lists.
 *
 *   in use:  [header][payload ..................]
 *   free:    [header][list links] ...... [footer]
 *
 * A header lies 8 bytes before a multiple of 16, and sizes count 16-byte units. A block that is not
 * in use ends in a footer with its size, and the next header says so. Two free blocks are never
 * neighbours. A free block of one unit has no room for links and is on no list. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

enum {
    BLOCK_UNIT = 16,
    BLOCK_HEADER = 8,
    BLOCK_LEAST_UNITS = 2
};

enum block_state {
    BLOCK_USED,
    BLOCK_FREE,
    BLOCK_HOLE, /* free, and its pages are given back; merges only with its like */
    BLOCK_GAP,  /* its address space is given back too */
};

/* Values that stray data is unlikely to hold. */
enum block_magic {
    MAGIC_LIVE = 0xa1c7,     /* the program holds it */
    MAGIC_STUMP = 0xc5b3,    /* the same, but it is not to be cached when it is freed */
    MAGIC_FREED = 0xf4ed,    /* the program has freed it, perhaps into a cache */
    MAGIC_INTERNAL = 0x9b3d, /* the allocator holds it */
};

/* The fields are apart so that a block's holder can read `units` and write `magic` with no lock
 * while a neighbour's operation, under the heap's lock, uses the other two. */
struct block {
    uint32_t units;
    uint8_t state;
    uint8_t state_before;   /* of the block that ends here; a gap counts as used */
    _Atomic uint16_t magic; /* relaxed: orders nothing */
};

_Static_assert(sizeof(struct block) == BLOCK_HEADER, "the header is one word");

/* The caller has bounded `size`. */
ALWAYS_INLINE size_t block_units_for(size_t size)
{
    return MAX((size + BLOCK_HEADER + BLOCK_UNIT - 1) / BLOCK_UNIT, BLOCK_LEAST_UNITS);
}

ALWAYS_INLINE struct block *block_of(const void *payload)
{
    return (struct block *)((uintptr_t)payload - BLOCK_HEADER);
}

ALWAYS_INLINE void *block_payload(const struct block *block)
{
    return (void *)((uintptr_t)block + BLOCK_HEADER);
}

ALWAYS_INLINE size_t block_bytes(const struct block *block)
{
    return (size_t)block->units * BLOCK_UNIT;
}

ALWAYS_INLINE size_t block_usable_size(const struct block *block)
{
    return block_bytes(block) - BLOCK_HEADER;
}

ALWAYS_INLINE struct block *block_at(const struct block *block, size_t units_further)
{
    return (struct block *)((uintptr_t)block + units_further * BLOCK_UNIT);
}

ALWAYS_INLINE size_t block_units_between(const struct block *first, const struct block *end)
{
    return distance(first, end) / BLOCK_UNIT;
}

ALWAYS_INLINE struct block *block_next(const struct block *block)
{
    return block_at(block, block->units);
}

/* The footer of the block that ends at `next`. */
ALWAYS_INLINE uint32_t *block_footer_before(const struct block *next)
{
    return (uint32_t *)((uintptr_t)next - sizeof(uint32_t));
}

/* Only when state_before is not BLOCK_USED. */
ALWAYS_INLINE struct block *block_previous(const struct block *block)
{
    return (struct block *)((uintptr_t)block - (size_t)*block_footer_before(block) * BLOCK_UNIT);
}

ALWAYS_INLINE enum block_magic block_magic(const struct block *block)
{
    return atomic_load_explicit(&block->magic, memory_order_relaxed);
}

ALWAYS_INLINE void block_set_magic(struct block *block, enum block_magic magic)
{
    atomic_store_explicit(&block->magic, (uint16_t)magic, memory_order_relaxed);
}

ALWAYS_INLINE bool magic_is_held(enum block_magic magic)
{
    return magic == MAGIC_LIVE || magic == MAGIC_STUMP;
}

ALWAYS_INLINE bool block_has_magic(const struct block *block)
{
    enum block_magic magic = block_magic(block);
    return magic == MAGIC_LIVE || magic == MAGIC_FREED || magic == MAGIC_INTERNAL ||
           magic == MAGIC_STUMP;
}

/* These two write a block's own tags and the next header's state_before. Laying blocks one after
 * another therefore splits a range, and laying one over several merges them. */
ALWAYS_INLINE void block_lay_used(struct block *block, size_t units, enum block_magic magic)
{
    block->units = (uint32_t)units;
    block->state = BLOCK_USED;
    block_set_magic(block, magic);
    block_at(block, units)->state_before = BLOCK_USED;
}

ALWAYS_INLINE void block_lay_unused(struct block *block, size_t units, enum block_state state)
{
    struct block *next = block_at(block, units);
    block->units = (uint32_t)units;
    block->state = (uint8_t)state;
    block_set_magic(block, MAGIC_FREED);
    *block_footer_before(next) = (uint32_t)units;
    next->state_before = (uint8_t)state;
}

/* Units to skip from `block` so that a payload lies at a multiple of `alignment`. */
ALWAYS_INLINE size_t block_units_to_alignment(const struct block *block, size_t alignment)
{
    return (-(uintptr_t)block_payload(block) & (alignment - 1)) / BLOCK_UNIT;
}

/* What is wrong with the tags of a block that ends by `end`, or NULL. */
static inline const char *block_fault(const struct block *block, const struct block *end)
{
    if (block->state > BLOCK_GAP || !block_has_magic(block))
        return "a block's header is overwritten";
    if (block->units == 0 || block->units > block_units_between(block, end))
        return "a block's size is impossible";
    const struct block *next = block_next(block);
    if (next->state_before != (block->state == BLOCK_GAP ? BLOCK_USED : block->state))
        return "the header after a block is overwritten";
    if (next->state_before != BLOCK_USED && *block_footer_before(next) != block->units)
        return "a free block's footer is overwritten";
    if (block->state == BLOCK_FREE && next->state == BLOCK_FREE)
        return "two free blocks are not merged";
    return NULL;
}
