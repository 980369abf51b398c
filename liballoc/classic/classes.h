/* Size classes: powers of two with no header, a lock for each class, and a cache for each thread.
 *
 * The class of rank n has blocks of 16 << n bytes.
 * A class cuts its blocks from chunks that stay its own for ever. Blocks are aligned to their size
 * and are cut in whole batches, so two threads never get fresh blocks in one cache line. */
#pragma once

#include "liballoc/base/lock.h"

enum {
    LEAST_CLASS = 16,
    LARGEST_CLASS = 2048,
    CLASSIC_CLASS_COUNT = 8
};

/* A free block. */
struct spare {
    struct spare *next;
    _Atomic uintptr_t mark; /* relaxed: orders nothing */
};

/* Stands in the place of a chunk's first blocks. */
struct chunk {
    struct chunk *older;
    char *uncut, *end;
};

struct size_class {
    _Alignas(CACHE_LINE) struct lock lock;
    struct spare *spares;
    struct chunk *chunks;
};

extern INTERNAL struct size_class size_classes[CLASSIC_CLASS_COUNT];

ALWAYS_INLINE size_t class_size(unsigned rank)
{
    return (size_t)LEAST_CLASS << rank;
}

/* `size` is from LEAST_CLASS to LARGEST_CLASS. */
ALWAYS_INLINE unsigned class_for(size_t size)
{
    return (unsigned)(__builtin_clzl(LEAST_CLASS - 1) - __builtin_clzl(size - 1));
}

ALWAYS_INLINE char *chunk_first_block(struct chunk *chunk, unsigned rank)
{
    return (char *)chunk + MAX(class_size(rank), CACHE_LINE);
}

/* In place of a magic number: a value that a block in use is most unlikely to hold. */
ALWAYS_INLINE uintptr_t spare_mark(const void *block)
{
    return (uintptr_t)block ^ 0xf4edc1a55e5b10c5;
}

ALWAYS_INLINE bool is_spare(const void *block)
{
    const struct spare *spare = block;
    return atomic_load_explicit(&spare->mark, memory_order_relaxed) == spare_mark(block);
}

/* From a constructor. Until then no thread gets a cache. */
void classes_start(void);

void *classes_allocate(unsigned rank);
void classes_free(unsigned rank, void *block);
void classes_drop_thread_cache(void);
