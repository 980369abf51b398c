#include "liballoc/base/byte_map.h"

#include "liballoc/base/os.h"

static void *node_in(void *_Atomic *slot, size_t bytes)
{
    void *node = atomic_load_explicit(slot, memory_order_relaxed);
    if (node)
        return node;
    void *fresh = os_map(NULL, bytes);
    if (!fresh || atomic_compare_exchange_strong(slot, &node, fresh))
        return fresh;
    os_unmap(fresh, bytes);
    return node;
}

_Atomic uint8_t *byte_map_make_cell(struct byte_map *map, size_t index)
{
    if (index >= BYTE_MAP_END)
        return NULL;
    void *branch =
        node_in(&map->branches[index / BYTE_MAP_BRANCH], sizeof(void *) << BYTE_MAP_BRANCH_BITS);
    _Atomic uint8_t *leaf =
        branch ? node_in(byte_map_leaf_slot(branch, index), BYTE_MAP_LEAF) : NULL;
    return leaf ? &leaf[index % BYTE_MAP_LEAF] : NULL;
}

size_t byte_map_next(struct byte_map *map, size_t index)
{
    while (index < BYTE_MAP_END) {
        bool has_branch =
            atomic_load_explicit(&map->branches[index / BYTE_MAP_BRANCH], memory_order_relaxed);
        size_t end = round_up(index + 1, has_branch ? BYTE_MAP_LEAF : BYTE_MAP_BRANCH);
        for (_Atomic uint8_t *cell = byte_map_cell(map, index); cell && index < end; index++) {
            if (atomic_load_explicit(cell++, memory_order_relaxed))
                return index;
        }
        index = end;
    }
    return BYTE_MAP_END;
}
