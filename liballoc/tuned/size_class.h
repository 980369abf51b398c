/* The sizes that a thread's cache keeps apart.
 *
 *   class     blocks
 *   1 to 16   of that many units, in slabs, with no header
 *   to 65     of that many units with their header, so that 1 KiB fits
 *   to 97     medium blocks of unequal sizes, in eight classes for each doubling, to 16 KiB */
#pragma once

#include "liballoc/base/block.h"

enum {
    SLAB_CLASSES = 16,
    SLAB_SIZE_MAX = SLAB_CLASSES * BLOCK_UNIT,
    EXACT_CLASSES = 65,
    EXACT_SIZE_MAX = EXACT_CLASSES * BLOCK_UNIT - BLOCK_HEADER,
    RANGES_PER_DOUBLING = 8,
    CLASS_COUNT = EXACT_CLASSES + 1 + 4 * RANGES_PER_DOUBLING,
    CACHED_UNITS_MAX = 1025,
    CACHED_SIZE_MAX = CACHED_UNITS_MAX * BLOCK_UNIT - BLOCK_HEADER,
    /* Exact classes end at multiples of 8 bytes, so malloc looks them up by those. */
    SIZE_STEP = 8,
};

extern INTERNAL const uint8_t class_of_step[EXACT_SIZE_MAX / SIZE_STEP + 1];

/* `size` is at most EXACT_SIZE_MAX. */
ALWAYS_INLINE size_t class_for_size(size_t size)
{
    return class_of_step[(size + SIZE_STEP - 1) / SIZE_STEP];
}

extern INTERNAL const uint8_t class_of_units[CACHED_UNITS_MAX + 1];

/* The class that a medium block can serve. Its header costs a small one a class. */
ALWAYS_INLINE size_t class_for_units(size_t units)
{
    return class_of_units[units];
}

/* Of the largest blocks in a class from EXACT_CLASSES on. */
#define CLASS_UNITS(class)                                                                         \
    (((RANGES_PER_DOUBLING + ((class) - EXACT_CLASSES) % RANGES_PER_DOUBLING) *                    \
          ((EXACT_CLASSES - 1) / RANGES_PER_DOUBLING)                                              \
      << ((class) - EXACT_CLASSES) / RANGES_PER_DOUBLING) +                                        \
     1)

ALWAYS_INLINE size_t class_units(size_t size_class)
{
    return size_class <= EXACT_CLASSES ? size_class : CLASS_UNITS(size_class);
}
