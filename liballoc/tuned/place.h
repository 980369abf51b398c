/* Decides whether a block that no cache serves lies in an arena or has a mapping of its own. */
#pragma once

#include "liballoc/tuned/heap.h"

/* No address space is larger, and sums of two such sizes cannot overflow. */
#define LARGEST_REQUEST ((size_t)1 << ADDRESS_BITS)

bool place_wants_mapping(size_t size, size_t alignment);

/* NULL with ENOMEM if there is no memory, even after all caches and spare address space are gone.
 */
void *place_block(size_t size, size_t alignment, bool zeroed);

/* In a mapping, or NULL. */
void *place_in_mapping(size_t size);
