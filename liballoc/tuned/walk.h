/* Visits an arena's blocks in address order, span by span. Needs both of the arena's locks. */
#pragma once

#include "liballoc/tuned/hole.h"

struct walk {
    const struct span *span;
    const struct block *block; /* NULL at the end */
};

ALWAYS_INLINE struct walk walk_from(const struct span *span)
{
    return (struct walk){span, span ? &span->first : NULL};
}

ALWAYS_INLINE struct walk walk_on(struct walk walk)
{
    if (block_ends_span(walk.block))
        return walk_from(walk.span->older);
    return (struct walk){walk.span, block_next(walk.block)};
}

/* The slab that fills this block, or NULL. */
ALWAYS_INLINE struct granule *slab_in(const struct block *block)
{
    if (block->state != BLOCK_USED || units_to_granule(block) != 0)
        return NULL;
    return entry_kind(entry_of(block)) != PAGE_MEDIUM ? granule_of(block) : NULL;
}
