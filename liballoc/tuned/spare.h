/* The mappings of freed large blocks, kept for a while so that their pages can be used again.
 * Neighbours merge, and a long one can be split. */
#pragma once

#include "liballoc/base/lock.h"

struct range {
    char *start;
    size_t length;
};

/* Keeps the range for threads of this NUMA node. */
void spare_add(struct range range, unsigned node);

/* Takes the closest fit, which may be a little longer than `length`; failing that the longest
 * range, for the caller to grow; failing that an empty one. */
struct range spare_take(unsigned node, size_t length);

/* Unmaps about `wanted` bytes, and returns how many. */
size_t spare_release(size_t wanted);

/* Unmaps what was freed before this time, and returns its bytes. */
size_t spare_release_older(uint64_t milliseconds);

struct spare_census {
    size_t bytes, longest;
};
struct spare_census spare_census(unsigned node);

/* Unmaps a range that counts in the footprint. */
void unmap_counted(struct range range);

/* Taken inside an arena's lock. */
extern INTERNAL struct lock spare_lock;
