/* The settings of LIBALLOC_CONF. They are fixed once options_load returns, but for those that
 * mallopt and mlockall can change. */
#pragma once

#include "liballoc/base/conf.h"

#include <stdatomic.h>

enum {
    MOST_ARENAS = 63
}; /* one bit each in a word, and one for the mappings */

#define LEAST_MMAP_THRESHOLD (64 * KIB)
#define MOST_MMAP_THRESHOLD GIB

struct options {
    size_t huge_pages;
    size_t prefault;
    size_t slabs;
    size_t thread_cache;
    size_t stats;
    unsigned node_count; /* 1 turns off all that is done for NUMA */
    uintptr_t secret;    /* from which free lists are encoded */
    /* Relaxed: any recent value will do. */
    _Atomic size_t arenas;
    _Atomic size_t mmap_threshold;
    _Atomic size_t may_map_from; /* a block of this size gets a mapping where that seems better */
    _Atomic size_t most_mappings;
    _Atomic bool is_locked;     /* by mlockall: all that is mapped is resident */
    _Atomic size_t purge_delay; /* milliseconds, or CONF_NEVER */
};

extern INTERNAL struct options options;

#define changeable_option(name) atomic_load_explicit(&options.name, memory_order_relaxed)

/* A build that wraps this one defines its own keys under this name. */
extern INTERNAL const struct conf_key wrapper_conf_keys[] __attribute__((weak));

/* Reads the environment, the first time only. */
void options_load(void);

bool options_mallopt(int parameter, int value);
