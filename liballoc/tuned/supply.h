/* Takes blocks from the arenas and puts them back. Call with no arena's lock held.
 *
 * Free memory belongs to the process. All threads of a NUMA node take from its first arena until
 * they get in each other's way there, and before an arena grows, they take what the others spare.
 */
#pragma once

#include "liballoc/tuned/arena.h"

/* Larger blocks, and larger alignments, always get a mapping. */
#define MEDIUM_MAX (16 * GIB)

/* Where one thread takes from. */
struct taker {
    struct arena *arena;
    unsigned node;
    unsigned strikes;
    size_t visits, waits; /* since taker_review */
};

/* Whether it waits so often that speed counts for more than a close fit. */
ALWAYS_INLINE bool taker_is_hurried(const struct taker *taker)
{
    return taker->waits > MAX(16, taker->visits / 256);
}

/* Taken before any arena's locks. */
extern INTERNAL struct lock arenas_lock;

struct taker taker_on(unsigned node);

/* Once in each purge delay: a thread that needs little goes back to the first arena. */
void taker_review(struct taker *taker);

/* Stores marked blocks for a class from `end` downwards: at least one and at most `wanted`, or none
 * if there is no memory. `units` is their size if they are medium blocks. Returns how many. */
size_t supply_take(struct taker *taker, size_t size_class, size_t units, void **end, size_t wanted);

/* Marked blocks of any classes and arenas. The array is overwritten. */
void supply_put_back(void **blocks, size_t count);

/* The rest is for single medium blocks. */

/* NULL if there is no memory. */
void *supply_allocate(struct taker *taker, size_t size, size_t alignment, bool zeroed);

/* From a free block, or NULL. It leaves alone what was prefaulted for smaller blocks. */
void *supply_reuse(struct taker *taker, size_t size);

/* For the allocator's own use: not counted as in use, and free() refuses it. */
void *supply_allocate_internal(struct taker *taker, size_t size, size_t alignment);

void supply_free(void *payload);

/* In place. With `may_grow_arena` also into a hole after the block. */
bool supply_resize(void *payload, size_t size, bool may_grow_arena);
