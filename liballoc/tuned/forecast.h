/* Learns whether the program fills the big blocks that it asks for.
 *
 * Prefaulting and huge pages are many times cheaper than a fault for each page, but they are pure
 * waste on a block that stays untouched. So now and then a page near the end of a fresh block is
 * noted as a probe, and looked at later: if it was left to fault, whether it is resident; if it was
 * prefaulted, or the kernel may not be asked, whether it is still all zero. Touched probes earn a
 * bounded credit of bytes to prefault. calloc is judged apart, as programs use it for sparse
 * tables. */
#pragma once

#include "liballoc/base/lock.h"

/* Smaller blocks are taken to be filled. */
#define BIG_BLOCK (32 * KIB)

struct forecast {
    bool is_trusted; /* worth prefaulting, and packing into huge pages with its neighbours */
    bool huge_pages; /* on demand: free for an untouched block, but dear for a sparse one */
};

/* For a block that needs `bytes` of fresh pages. */
struct forecast forecast_block(bool zeroed, size_t bytes);

/* Records that a block gets these fresh pages, for the sake of which `prefaulted` bytes are made
 * resident. */
void forecast_note(bool zeroed, char *start, size_t length, size_t prefaulted);

/* Reads the probes now, and drops those in a range that is about to go away. */
void forecast_forget(const char *start, size_t length);

/* Taken inside an arena's lock. */
extern INTERNAL struct lock forecast_lock;
