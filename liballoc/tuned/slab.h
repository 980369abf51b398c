/* Slabs: a granule cut from an arena and divided into blocks of one class. They belong to no
 * thread, and are under the arena's lock.
 *
 *   [footer before][header][bits, for the three smallest classes] ... [block][block][block]
 *
 * The tags lie in the slab's own first page, and the blocks run to the granule's end. A bit says
 * that a block is out, with the program or in a cache, and each page has words of its own for the
 * blocks that start in it. So a return looks further only if a word or the countdown reaches zero,
 * or for a page's last block:
 *
 *   state     it has                                     and is
 *   FULL      too few free blocks to be worth a visit    in no ring; the countdown says how few
 *   PARTIAL   free blocks                                used first
 *   IDLE      resident pages that no block is out in     used next, or purged
 *   HOLLOW    only purged pages besides                  used last
 *
 * Every free block bears a mark, but for those in vacant pages, where free() refuses any pointer.
 */
#pragma once

#include "liballoc/tuned/arena.h"

/* Times `factor`, which is 2^32 / stride + 1, n strides wrap round to n times a number no greater
 * than the stride, and any other distance to more than a granule. */
struct slab_shape {
    uint32_t first; /* the offset of the first block */
    uint32_t factor;
};

struct slab_shape slab_shape_of(size_t size_class);

ALWAYS_INLINE bool slab_has_block_at(struct slab_shape shape, const void *address)
{
    return ((uint32_t)(uintptr_t)address % (uint32_t)GRANULE - shape.first) * shape.factor <
           GRANULE;
}

/* Makes a slab of the aligned granule in a free block. */
void slab_cut(struct arena *arena, struct block *source, size_t size_class);

/* Stores up to `wanted` blocks from `end` downwards, lowest address last in the array, and returns
 * how many. */
size_t slabs_take(struct arena *arena, size_t size_class, void **end, size_t wanted);

/* Takes back the first block and those after it that share its word. Returns how many. */
size_t slab_put_back(struct arena *arena, void *const *blocks, size_t count);

/* Gives back the idle pages of one slab. Returns their bytes, or 0 if no slab has any. */
size_t slabs_purge_one(struct arena *arena);

bool slab_is_out(const struct granule *slab, const void *block);
size_t slab_capacity(const struct granule *slab);
size_t slab_out_count(const struct granule *slab);

ALWAYS_INLINE size_t slab_stride(const struct granule *slab)
{
    return (size_t)slab->size_class * BLOCK_UNIT;
}

ALWAYS_INLINE size_t slab_idle_bytes(const struct granule *slab)
{
    unsigned pages = slab->idle_pages;
    return ((pages >> 1 & 1) + (pages >> 2 & 1) + (pages >> 3)) * MAP_PAGE;
}
