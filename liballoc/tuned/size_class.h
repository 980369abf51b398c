/* The sizes that slabs serve, 16 bytes apart. */
#pragma once

#include "liballoc/base/block.h"

enum {
    /* Class n has blocks of n units. Up to here they have no header. */
    SMALL_UNITS_MAX = 16,
    SMALL_MAX = SMALL_UNITS_MAX * BLOCK_UNIT,
    /* The rest are tagged: each has room for one, so that its slab can dissolve. 1 KiB fits. */
    CLASS_COUNT = 66,
    SLAB_SIZE_MAX = (CLASS_COUNT - 1) * BLOCK_UNIT - BLOCK_HEADER,
    /* Both kinds of class end at multiples of 8 bytes, so malloc looks its slab up by those. */
    SIZE_STEP = 8,
    SIZE_STEP_COUNT = SLAB_SIZE_MAX / SIZE_STEP + 1,
};

ALWAYS_INLINE size_t step_for_size(size_t size)
{
    return (size + SIZE_STEP - 1) / SIZE_STEP;
}

ALWAYS_INLINE size_t class_for_size(size_t size)
{
    return size > SMALL_MAX ? block_units_for(size) : (MAX(size, 1) + BLOCK_UNIT - 1) / BLOCK_UNIT;
}

ALWAYS_INLINE size_t class_usable_size(size_t size_class)
{
    return size_class * BLOCK_UNIT - (size_class > SMALL_UNITS_MAX ? BLOCK_HEADER : 0);
}
