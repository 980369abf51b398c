/* An arena: boundary-tag blocks under one lock, split on allocation and merged at once when freed.
 *
 * Its memory is a list of regions. Each ends in a header that is always in use, so no merge can
 * cross a gap. A block on a quick list counts as in use to its neighbours, and has MAGIC_FREED. */
#pragma once

#include "liballoc/base/lock.h"
#include "liballoc/classic/design.h"
#include "liballoc/classic/free_list.h"

/* Far below what a header can count, so that no merge overflows. */
#define LARGEST_REGION (16 * GIB)

enum {
    QUICK_UNITS_MAX = 256 / BLOCK_UNIT + 1
};

struct region {
    struct region *older;
    struct block *end; /* the closing header */
    size_t unused;     /* puts the first payload at a multiple of 16 */
    struct block first;
};

struct arena {
    _Alignas(CACHE_LINE) struct lock lock;
    struct region *regions;
    struct block *quick[QUICK_UNITS_MAX + 1]; /* by units, linked through `next` */
    struct free_lists free;
};

extern INTERNAL struct arena arenas[MOST_CLASSIC_ARENAS];

/* From the constructor. */
void arenas_start(void);

struct arena *arena_of_this_thread(void);

/* These take the lock. Those that are given a block abort unless the program holds it. */
void *arena_allocate(struct arena *arena, size_t size, size_t alignment);
void arena_free(struct arena *arena, void *payload);
bool arena_resize_in_place(struct arena *arena, void *payload, size_t size);

/* Merges the blocks of the quick lists with their neighbours. */
void arena_empty_quick_lists(struct arena *arena);

/* Gives back the pages that lie wholly within free blocks, and returns how many bytes. */
size_t arena_discard_free_pages(struct arena *arena);

/* Aborts unless this is the header of a block that the program holds. */
void check_magic(const struct block *block);
