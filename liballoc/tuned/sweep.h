/* Housekeeping: the purges that are due, and once in each purge delay a sweep of every thread's
 * cache and of what has lain idle. The program's own calls do it, or the sweeper does.
 *
 * The sweeper is a thread that lives only as long as one that the program has started. It sleeps
 * for good while there is nothing to sweep. Call these with no lock held. */
#pragma once

#include "liballoc/tuned/heap.h"

/* After any call that has gone past the cache. `heap` may be NULL. */
void sweep_after_slow_call(struct heap *heap);

/* When `frees_until_tick` has run out. */
void sweep_tick(struct heap *heap);

/* Whether a sweeper would have work. */
bool sweeper_is_wanted(void);

/* The sweeper's life, in this order; only one at a time. Its start is awaited, as libc makes system
 * calls there that a filter which the program installs next may forbid. */
void sweeper_prepare(void);
void *sweeper_run(void *unused);
void sweeper_await_start(void);
void sweeper_stop(void);

/* After a failed start, and in a forked child. */
void sweeper_forget(void);
