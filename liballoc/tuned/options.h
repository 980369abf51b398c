/* The settings of LIBALLOC_CONF. They are fixed once options_load returns, but for those that
 * mallopt and mlockall can change. */
#pragma once

#include "liballoc/base/conf.h"
#include "liballoc/base/lock.h"

#include <stdatomic.h>

enum {
    MOST_ARENAS = 63
};

#define LEAST_MMAP_THRESHOLD (64 * KIB)
#define MOST_MMAP_THRESHOLD GIB

struct options {
    size_t huge_pages;
    size_t prefault;
    size_t slabs;
    size_t thread_cache;
    size_t stats;
    size_t background;
    size_t configured_delay; /* before any mallopt, and not CONF_NEVER */
    bool never_purges;
    size_t patience; /* bytes that may always wait for the timed purge */
    size_t page_size;
    unsigned node_count; /* 1 turns off all that is done for NUMA */
    uintptr_t secret;    /* of the marks */
    /* Relaxed: any recent value will do. */
    _Atomic size_t arenas;
    _Atomic size_t mmap_threshold;
    _Atomic size_t may_map_from; /* a block of this size gets a mapping where that seems better */
    _Atomic size_t most_mappings;
    _Atomic unsigned locked_generation; /* one more than that of the process which is locked */
    _Atomic size_t purge_delay;         /* milliseconds, or CONF_NEVER */
};

extern INTERNAL struct options options;

#define changeable_option(name) relaxed_load(&options.name)

/* Whether, by mlockall, all that is mapped is resident. A child does not inherit that. */
ALWAYS_INLINE bool options_is_locked(void)
{
    return changeable_option(locked_generation) == fork_generation + 1;
}

ALWAYS_INLINE void options_set_locked(bool is_locked)
{
    options.locked_generation = is_locked ? fork_generation + 1 : 0;
}

/* A build that wraps this one defines its own keys under this name. */
extern INTERNAL const struct conf_key wrapper_conf_keys[] __attribute__((weak));

/* Reads the environment, the first time only. */
void options_load(void);

bool options_mallopt(int parameter, int value);
