/* The tuned allocator as the surface's backend. */
#pragma once

#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/sweeper.h"
#include "liballoc/tuned/tuned.h"

#include <pthread.h>

#define backend_malloc tuned_malloc
#define backend_try_malloc tuned_try_malloc
#define backend_free tuned_free
#define backend_malloc_zeroed tuned_malloc_zeroed
#define backend_malloc_aligned tuned_malloc_aligned
#define backend_realloc tuned_realloc
#define backend_usable_size tuned_usable_size
#define backend_arena_count tuned_arena_count
#define backend_add_arena_stats tuned_add_arena_stats
#define backend_add_large_stats tuned_add_large_stats
#define backend_node_count tuned_node_count
#define backend_add_node_stats tuned_add_node_stats
#define backend_before_locking tuned_before_locking
#define backend_after_locking tuned_after_locking
#define backend_validate tuned_validate
#define backend_dump tuned_dump
#define backend_flush tuned_flush
#define backend_mallopt tuned_mallopt
#define backend_create_thread sweeper_create_thread
#define backend_wants_exit_stats() (options.stats != 0)

ALWAYS_INLINE void backend_start(void)
{
    options_load();
    locks_guard_fork(tuned_visit_locks);
    if (options.huge_pages)
        pthread_atfork(page_map_split_huge_pages, NULL, NULL);
}

/* For liballoc.a, whose code goes away with a plugin that holds it. */
ALWAYS_INLINE void backend_unload(void)
{
    heaps_stop_watching_threads();
    heap_leave();
    purge_everything(true);
}
