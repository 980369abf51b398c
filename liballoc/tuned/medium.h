/* Medium blocks: single blocks from an arena. These take the arena's lock themselves. */
#pragma once

#include "liballoc/tuned/arena.h"

/* Larger blocks, and larger alignments, always get a mapping. */
#define MEDIUM_MAX (16 * GIB)

/* From a free block, or NULL: the arena does not grow. */
void *medium_reuse(struct arena *arena, size_t size);

/* The same, but it leaves alone what was prefaulted for smaller blocks. */
void *medium_reuse_big(struct arena *arena, size_t size);

/* NULL if there is no memory. */
void *medium_allocate(struct arena *arena, size_t size, size_t alignment, bool zeroed);

/* For the allocator's own use: not counted as in use, and free() refuses it. */
void *medium_allocate_internal(struct arena *arena, size_t size, size_t alignment);

void medium_free(struct arena *arena, struct block *block);

/* In place. With `may_grow_arena` also into a hole after the block. */
bool medium_resize(struct arena *arena, struct block *block, size_t size, bool may_grow_arena);
