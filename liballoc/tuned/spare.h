/* The mappings of freed large blocks, kept for a while so that their pages can be used again.
 * Neighbours merge, and a long one can be split. */
#pragma once

#include "liballoc/base/lock.h"

struct range {
    char *start;
    size_t length;
};

/* Keeps the range, or unmaps it. The oldest go when all of them exceed `most_bytes`. */
void spare_add(struct range range, size_t most_bytes);

/* Takes the closest fit, which may be a little longer than `length`; failing that the longest
 * range, for the caller to grow; failing that an empty one. */
struct range spare_take(size_t length);

/* Unmaps about `wanted` bytes, and returns how many. */
size_t spare_release(size_t wanted);

/* Unmaps what was freed before this time. */
void spare_release_older(uint64_t milliseconds);

size_t spare_bytes(void);
size_t spare_longest(void);

/* Unmaps a range that counts in the footprint. */
void unmap_counted(struct range range);

/* Taken inside an arena's lock. */
extern INTERNAL struct lock spare_lock;
