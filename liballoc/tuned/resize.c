/* realloc: in place where that is cheap, and with slack where a block creeps. */
#include "liballoc/tuned/advice.h"
#include "liballoc/tuned/held.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/place.h"
#include "liballoc/tuned/tuned.h"

#include <errno.h>
#include <string.h>

/* A block that has grown this far by realloc is likely to go on, and mremap needs no second copy.
 */
#define MAPPED_WHEN_GROWING (4 * MIB)

/* A block that has to move for a small growth gets this part extra, so that total copying stays
 * linear. A shrink by less than that is not worth the lock. Growth in place is cheap, so its extra
 * is small, and only saves taking the lock on every call. */
enum {
    REALLOC_SLACK = 8,
    IN_PLACE_SLACK = 64
};

/* So many of a thread's blocks are cut down to stumps in place. A program that makes a habit of it
 * fits its data into buffers, and only copies can fill the gaps that the stumps leave. */
enum {
    MOST_STUMPS = 64
};

ALWAYS_INLINE size_t usable_size(const void *block, unsigned kind)
{
    if (kind_is_slab_class(kind))
        return (size_t)kind * BLOCK_UNIT;
    return kind == PAGE_MEDIUM ? block_usable_size(block_of(block)) : granule_of(block)->length;
}

size_t tuned_usable_size(const void *block)
{
    return usable_size(block, entry_kind(held_entry(block)));
}

static void *resize_medium(void *block, unsigned entry, size_t size)
{
    if (size >= MEDIUM_MAX)
        return NULL;
    bool may_grow_arena = !place_wants_mapping(size, MALLOC_ALIGNMENT) &&
                          heap_near_kind(thread_heap, entry) == PAGE_MEDIUM;
    size_t old_bytes = block_bytes(block_of(block));
    if (old_bytes >= ADVISABLE_FROM && size < block_usable_size(block_of(block)))
        advice_shrink(block_of(block), size);
    if (!supply_resize(block, size, may_grow_arena))
        return NULL;
    if (size >= ADVISABLE_FROM && old_bytes < ADVISABLE_FROM)
        advice_expect(block, size, MALLOC_ALIGNMENT);
    return block;
}

/* NULL if the block has to be copied. */
static void *resize_without_copy(void *block, unsigned entry, size_t size)
{
    if (size >= LARGEST_REQUEST)
        return NULL;
    void *resized = entry_kind(entry) == PAGE_MAPPING ? large_resize(block, size)
                                                      : resize_medium(block, entry, size);
    if (resized)
        sweep_after_slow_call(heap_of_this_thread());
    return resized;
}

/* A mapping would keep a granule of the block, however little is left. */
static bool is_better_copied(bool is_medium, size_t usable, size_t size)
{
    struct heap *heap = thread_heap;
    if (size >= usable / 2 || size >= ADVISABLE_FROM || !heap->is_attached)
        return false;
    if ((!is_medium && size < GRANULE) || heap->stumps_cut == MOST_STUMPS)
        return true;
    heap->stumps_cut++;
    return false;
}

OUT_OF_LINE static void *reallocate_big(void *block, unsigned entry, size_t usable, size_t size)
{
    size_t roomy = usable + usable / REALLOC_SLACK;
    bool creeps = size > usable && size < roomy;
    bool is_medium = entry_kind(entry) == PAGE_MEDIUM;
    if (is_medium && size <= usable && usable - size <= usable / REALLOC_SLACK)
        return block;
    size_t snug = is_medium && creeps ? MAX(size, usable + usable / IN_PLACE_SLACK) : size;
    void *resized =
        is_better_copied(is_medium, usable, size) ? NULL : resize_without_copy(block, entry, snug);
    if (resized)
        return resized;
    int saved_errno = errno;
    if (is_medium && size >= MAX(MAPPED_WHEN_GROWING, changeable_option(may_map_from)))
        resized = place_in_mapping(size);
    if (!resized && creeps)
        resized = tuned_malloc(roomy);
    errno = saved_errno;
    if (!resized)
        resized = tuned_malloc(size);
    if (!resized) /* A shrink needs no memory, and the failure has released address space. */
        return resize_without_copy(block, entry, size);
    memcpy(resized, block, MIN(size, usable));
    tuned_free(block);
    return resized;
}

void *tuned_realloc(void *block, size_t size)
{
    ASSUME(block);
    unsigned entry = held_entry(block);
    size_t usable = usable_size(block, entry_kind(entry));
    if (usable > EXACT_SIZE_MAX)
        return reallocate_big(block, entry, usable, size);
    if (size <= usable && (size > usable / 2 || usable == BLOCK_UNIT))
        return block;
    char *moved = tuned_malloc(size);
    if (unlikely(!moved))
        return size <= usable ? block : NULL;
    /* A slab's blocks have whole units, and so few that a call would cost more than the copy. */
    if (size >= usable && kind_is_slab_class(entry_kind(entry))) {
        for (size_t offset = 0; offset < usable; offset += BLOCK_UNIT)
            __builtin_memcpy(moved + offset, (char *)block + offset, BLOCK_UNIT);
    } else {
        memcpy(moved, block, MIN(size, usable));
    }
    tuned_free(block);
    return moved;
}
