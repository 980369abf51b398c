/* Says whose an address is, so that free finds the arena or class of a block and never reads
 * through a stray pointer. A block is looked up by the word before it, which is always ours. */
#pragma once

#include "liballoc/base/block.h"
#include "liballoc/base/byte_map.h"
#include "liballoc/classic/design.h"

/* The smallest page. Whatever is claimed starts and ends at a multiple of it. */
#define OWNER_STEP (4 * KIB)

enum {
    OWNER_NOBODY,
    OWNER_MAPPING,
    OWNER_FIRST_ARENA,
    OWNER_FIRST_CLASS = OWNER_FIRST_ARENA + MOST_CLASSIC_ARENAS,
};

extern INTERNAL struct byte_map owners;

ALWAYS_INLINE unsigned owner_of(const void *block)
{
    return byte_map_get(&owners, (uintptr_t)block_of(block) / OWNER_STEP);
}

/* False, with nothing claimed, if there is no memory for the map. */
bool owner_claim(const void *start, size_t length, unsigned owner);
