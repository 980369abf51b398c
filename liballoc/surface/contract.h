/* What a build of liballoc gives to the surface. A build's BACKEND_HEADER includes this and adds
 * the three calls below, inline if it likes, or maps all these names to its own.
 *
 *   void *backend_malloc(size_t size);
 *   void *backend_try_malloc(size_t size);   the fast path alone; may always return NULL
 *   void backend_free(void *block);          NULL is allowed; errno is kept
 *
 * A build that knows of NUMA nodes also defines backend_node_count and backend_add_node_stats as
 * macros. For any other, all memory is on node 0.
 * One that keeps a thread beside the program's defines backend_create_thread.
 *
 * Every function that returns a block takes any size, and on failure returns NULL with ENOMEM. */
#pragma once

#include "liballoc/base/compiler.h"
#include "liballoc/include/liballoc.h"

/* Runs once, from a constructor. Allocation must not depend on it, as libc may allocate earlier. */
void backend_start(void);

void *backend_malloc_zeroed(size_t size);

/* `alignment` is a power of two. */
void *backend_malloc_aligned(size_t alignment, size_t size);

/* `block` is not NULL and `size` is not 0. */
void *backend_realloc(void *block, size_t size);

/* `block` is not NULL. */
size_t backend_usable_size(const void *block);

/* Both add to `stats`, and leave the fragmentation to the surface. */
unsigned backend_arena_count(void);
void backend_add_arena_stats(unsigned arena, struct la_stats *stats);
void backend_add_large_stats(struct la_stats *stats);

/* Reports the first fault, and returns whether there was none. */
bool backend_validate(void);
bool backend_dump(int descriptor);
size_t backend_flush(void);

/* Around mlockall, which makes all that is mapped resident, and perhaps all that will be. */
void backend_before_locking(void);
void backend_after_locking(bool future_is_locked);

/* Whether mallopt's setting was taken. */
bool backend_mallopt(int parameter, int value);

/* Whether to print the statistics at exit. */
bool backend_wants_exit_stats(void);
