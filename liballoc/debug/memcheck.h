/* Under valgrind's memcheck this build steps aside. memcheck replaces malloc itself, so the la_
 * functions pass their calls to the malloc of the next library: memcheck then sees every block as
 * it really is, and malloc and la_free still share one heap. */
#pragma once

#include "liballoc/base/compiler.h"

struct memcheck {
    bool is_running;
    void *(*malloc)(size_t size);
    void *(*calloc)(size_t count, size_t size);
    void *(*memalign)(size_t alignment, size_t size);
    void *(*realloc)(void *block, size_t size);
    void (*free)(void *block);
    size_t (*usable_size)(const void *block);
};

/* Fixed once the constructor has called memcheck_start. */
extern INTERNAL struct memcheck memcheck;

void memcheck_start(void);
