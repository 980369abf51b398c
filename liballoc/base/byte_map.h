/* A sparse array of bytes, for a build that keeps a mark for each so many bytes of address space.
 * An all-zero map is empty. Nodes are never freed, so any index can be read at any time. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

/* A leaf is the largest page there is. The three levels span 48-bit addresses in steps of 32. */
enum {
    BYTE_MAP_LEAF_BITS = 16,
    BYTE_MAP_BRANCH_BITS = 13,
    BYTE_MAP_ROOT_BITS = 14
};

#define BYTE_MAP_LEAF ((size_t)1 << BYTE_MAP_LEAF_BITS)
#define BYTE_MAP_BRANCH (BYTE_MAP_LEAF << BYTE_MAP_BRANCH_BITS)
#define BYTE_MAP_END (BYTE_MAP_BRANCH << BYTE_MAP_ROOT_BITS)

/* All relaxed: a new node is fresh zero pages, and users order the bytes by their own locks. */
struct byte_map {
    void *_Atomic branches[1 << BYTE_MAP_ROOT_BITS];
};

ALWAYS_INLINE void *_Atomic *byte_map_leaf_slot(void *_Atomic *branch, size_t index)
{
    return &branch[index % BYTE_MAP_BRANCH / BYTE_MAP_LEAF];
}

/* NULL where nothing near this index has been set. */
ALWAYS_INLINE _Atomic uint8_t *byte_map_cell(struct byte_map *map, size_t index)
{
    if (unlikely(index >= BYTE_MAP_END))
        return NULL;
    void *branch =
        atomic_load_explicit(&map->branches[index / BYTE_MAP_BRANCH], memory_order_relaxed);
    if (unlikely(!branch))
        return NULL;
    _Atomic uint8_t *leaf =
        atomic_load_explicit(byte_map_leaf_slot(branch, index), memory_order_relaxed);
    return likely(leaf) ? &leaf[index % BYTE_MAP_LEAF] : NULL;
}

ALWAYS_INLINE uint8_t byte_map_get(struct byte_map *map, size_t index)
{
    _Atomic uint8_t *cell = byte_map_cell(map, index);
    return likely(cell) ? atomic_load_explicit(cell, memory_order_relaxed) : 0;
}

_Atomic uint8_t *byte_map_make_cell(struct byte_map *map, size_t index);

/* False if there is no memory for a node, which cannot happen to an index that was set before. */
ALWAYS_INLINE bool byte_map_set(struct byte_map *map, size_t index, uint8_t value)
{
    _Atomic uint8_t *cell = byte_map_cell(map, index);
    if (unlikely(!cell))
        cell = byte_map_make_cell(map, index);
    if (likely(cell))
        atomic_store_explicit(cell, value, memory_order_relaxed);
    return cell;
}

/* The first index from `index` on whose byte is not zero, or BYTE_MAP_END. */
size_t byte_map_next(struct byte_map *map, size_t index);
