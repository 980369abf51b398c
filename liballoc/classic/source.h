/* Where the arenas and the size classes get memory: a static heap, sbrk or mmap. It is never given
 * back, and two pieces need not be neighbours. */
#pragma once

#include "liballoc/base/lock.h"

struct extent {
    char *start; /* NULL if there is no memory */
    size_t length;
};

/* At least `least` bytes, claimed for `owner`. */
struct extent source_take(size_t least, unsigned owner);

/* Taken after any other lock. */
extern INTERNAL struct lock source_lock;
