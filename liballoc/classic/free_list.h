/* An arena's free blocks, and the searches among them: all that the fit and the order decide.
 *
 * The lists are doubly linked through the payloads. Segregated fit has one for each power of two;
 * every other fit uses the first alone. A block's size must not change while it is on a list. */
#pragma once

#include "liballoc/base/block.h"

enum {
    FREE_LIST_COUNT = 32 /* as many as a block's size has bits */
};

struct free_links {
    struct block *next, *previous;
};

struct free_lists {
    struct free_list {
        struct block *first, *last;
    } lists[FREE_LIST_COUNT];
    struct block *rover; /* where next fit goes on; NULL for the start */
};

ALWAYS_INLINE struct free_links *links_of(const struct block *block)
{
    return block_payload(block);
}

unsigned free_list_for(size_t units);

void free_lists_insert(struct free_lists *lists, struct block *block);
void free_lists_remove(struct free_lists *lists, struct block *block);

/* Takes the first `units` of the block off the lists, and lays the rest as a free block that keeps
 * the place of the whole. Returns the units taken: all, if the rest is too small for a block. The
 * caller lays what it took. */
size_t free_lists_take_front(struct free_lists *lists, struct block *block, size_t units);

/* The block that the design picks for this many units, or NULL. */
struct block *free_lists_search(struct free_lists *lists, size_t units);
