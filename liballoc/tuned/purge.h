/* When free memory goes back to the kernel. There is no background thread, so there are three
 * occasions, all inside the program's own calls:
 *
 * - Timed: what has lain unused for a whole purge delay.
 * - Early: what exceeds the memory in use by far, as a program may go quiet right after a burst.
 *   An arena that has to take such memory back again is allowed to keep more.
 * - At the peak: idle memory goes before other memory is faulted in to a new high. */
#pragma once

#include "liballoc/tuned/arena.h"

void purge_review(struct arena *arena);

ALWAYS_INLINE void arena_lock(struct arena *arena)
{
    lock_acquire(&arena->lock);
}

ALWAYS_INLINE void arena_unlock(struct arena *arena)
{
    arena->unneeded_units = MIN(arena->unneeded_units, arena->purgeable_units);
    if (unlikely(arena->purgeable_units > arena->review_units))
        purge_review(arena);
    lock_release(&arena->lock);
}

/* Call with no lock held. Returns whether so much waits that callers should come by more often. */
bool purge_if_due(uint64_t now);

/* Before `bytes` of fresh pages are taken. `locked` is the arena whose lock is held, or NULL. */
void purge_before_growth(struct arena *locked, size_t bytes);

/* The same once an arena knows how far it grows beyond its need. It touches no arena. */
void purge_before_prefault(size_t bytes);

/* Needs the arena's lock. */
void purge_note_regrowth(struct arena *arena, size_t bytes);

/* Gives back all that is free, and with `unmap` its address space too. Returns the bytes. */
size_t purge_everything(bool unmap);
