/* Blocks with a mapping of their own, which is unmapped as soon as they are freed. Each has a
 * header in the page of the word before it. Call with no lock held. */
#pragma once

#include "liballoc/base/block.h"
#include "liballoc/base/lock.h"

struct mapping {
    struct mapping *next, *previous;
    char *start;
    size_t length;
    size_t unused;    /* makes the header a multiple of 16 */
    struct block tag; /* only its magic number counts */
};

struct mappings {
    struct lock lock;
    struct mapping *first;
};

extern INTERNAL struct mappings mappings;

ALWAYS_INLINE struct mapping *mapping_of(const void *payload)
{
    return (struct mapping *)payload - 1;
}

ALWAYS_INLINE size_t mapping_usable_size(const struct mapping *mapping)
{
    return distance(mapping + 1, mapping->start + mapping->length);
}

/* The block is zeroed. The caller has bounded `size` and `alignment`. */
void *mapping_allocate(size_t size, size_t alignment);
void mapping_free(struct mapping *mapping);

/* Moves pages and never copies. NULL leaves the block as it was. */
void *mapping_resize(struct mapping *mapping, size_t size);
