/* A classic design is a row of settings. LIBALLOC_CONF picks the row and can override each one. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

enum fit {
    FIT_FIRST,
    FIT_NEXT,
    FIT_BEST,
    FIT_WORST,
    FIT_SEGREGATED, /* first fit within lists by size range */
};

/* Where in its list a freed block goes. */
enum order {
    ORDER_LIFO,
    ORDER_FIFO,
    ORDER_ADDRESS,
};

enum source {
    SOURCE_SBRK,
    SOURCE_MMAP,
    SOURCE_STATIC, /* a small static heap, then sbrk */
};

/* What stands in front of the arenas. */
enum cache {
    CACHE_NONE,
    CACHE_QUICK,
    CACHE_THREAD, /* size classes, with a cache for each thread */
};

enum {
    MOST_CLASSIC_ARENAS = 64
};

struct design {
    size_t fit;
    size_t order;
    size_t arenas;
    size_t source;
    size_t cache;
    size_t mmap_threshold; /* the least size that gets a mapping of its own */
};

/* Both are fixed once design_load has returned. */
extern INTERNAL struct design design;
extern INTERNAL size_t design_wants_stats;

/* Its release store pairs with the acquire in design_load, and publishes the two above. */
extern INTERNAL atomic_bool design_is_loaded;

void design_read(void);

ALWAYS_INLINE void design_load(void)
{
    if (unlikely(!atomic_load_explicit(&design_is_loaded, memory_order_acquire)))
        design_read();
}
