/* Learns whether the program fills the big blocks that it asks for.
 *
 * Prefaulting and huge pages are many times cheaper than a fault for each page, but they are pure
 * waste on a block that stays untouched. So fresh blocks are noted as probes, and looked at later.
 * One counts as filled if it has contents near its start, in its middle and near its end: a buffer
 * is used from one end and a stack from the other, which is judged at once. Filled probes earn a
 * bounded credit of bytes to prefault, and untouched ones in a row make probes rarer. calloc is
 * judged apart, as programs use it for sparse tables. */
#pragma once

#include "liballoc/base/lock.h"

/* Smaller blocks are taken to be filled. */
#define BIG_BLOCK (16 * KIB)

struct forecast {
    bool is_trusted; /* worth prefaulting, and packing into huge pages with its neighbours */
    bool huge_pages; /* on demand: free for an untouched block, but dear for a sparse one */
};

/* For a block that needs `bytes` of fresh pages. */
struct forecast forecast_block(bool zeroed, size_t bytes);

/* Records a fresh block, for the sake of which `prefaulted` bytes were made resident. */
void forecast_note(bool zeroed, const char *start, size_t length, size_t prefaulted);

/* Reads the probes now, and drops those in a range that is about to go away. */
void forecast_forget(const char *start, size_t length);

/* Taken inside an arena's lock. */
extern INTERNAL struct lock forecast_lock;
