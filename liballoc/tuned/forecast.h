/* Learns whether the program fills the big blocks that it asks for.
 *
 * Prefaulting and huge pages are several times cheaper than a fault for each page, but they are
 * pure waste on a block that stays untouched. So now and then one page near the end of a fresh
 * block is left out as a probe, and the kernel is asked later whether it has been touched. Touched
 * probes earn a bounded credit of bytes to prefault; nothing else does. calloc is judged apart, as
 * programs use it for sparse tables. */
#pragma once

#include "liballoc/base/lock.h"

/* Smaller blocks are taken to be filled. */
#define BIG_BLOCK (32 * KIB)

struct forecast {
    bool prefault;   /* the bytes asked for are granted */
    bool huge_pages; /* on demand: free for an untouched block, but dear for a sparse one */
    bool probe;      /* call forecast_probe */
};

/* For a fresh block of `block_bytes`, of which the caller would like to prefault some. */
struct forecast forecast_block(bool zeroed, size_t block_bytes, size_t prefault_bytes);

/* Watches a range of fresh pages that a block is about to get. */
void forecast_probe(bool zeroed, char *start, size_t length, bool prefaulted);

/* Reads the probes now, before their pages go away. */
void forecast_update(void);

/* Taken inside an arena's lock. */
extern INTERNAL struct lock forecast_lock;
