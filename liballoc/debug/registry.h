/* Which addresses are blocks, kept away from the blocks, so that any pointer can be judged without
 * reading through it. Its lock also guards the labels, the quarantine and the stored stacks. It is
 * never held during a call of the tuned allocator, of the unwinder, or that prints a report. */
#pragma once

#include "liballoc/base/byte_map.h"
#include "liballoc/base/lock.h"

enum standing {
    STANDING_NONE,
    STANDING_LIVE,
    STANDING_RETIRING, /* freed, and being poisoned with no lock held */
    STANDING_POISONED, /* in quarantine */
    STANDING_SEALED,   /* in quarantine with its pages shut, the label's too */
};

/* No two blocks start within this many bytes. A mark is a standing, and the half that it is for. */
enum {
    REGISTRY_STEP = 2 * MALLOC_ALIGNMENT
};

extern INTERNAL struct byte_map registry;
extern INTERNAL struct lock registry_lock;

/* Whether this thread holds the lock, for a signal handler that has interrupted it. */
extern INTERNAL THREAD_LOCAL bool is_in_registry;

ALWAYS_INLINE void registry_enter(void)
{
    is_in_registry = true;
    lock_acquire(&registry_lock);
}

ALWAYS_INLINE void registry_leave(void)
{
    lock_release(&registry_lock);
    is_in_registry = false;
}

ALWAYS_INLINE enum standing standing_of(const void *block)
{
    uint8_t mark = byte_map_get(&registry, (uintptr_t)block / REGISTRY_STEP);
    bool starts_here = (uintptr_t)block % REGISTRY_STEP == (mark & 1U) * MALLOC_ALIGNMENT;
    return starts_here ? mark >> 1 : STANDING_NONE;
}

/* Can fail only for a new block, when there is no memory. */
ALWAYS_INLINE bool set_standing(const void *block, enum standing standing)
{
    unsigned half = (uintptr_t)block / MALLOC_ALIGNMENT % 2;
    return byte_map_set(&registry, (uintptr_t)block / REGISTRY_STEP,
                        standing ? (uint8_t)(standing << 1 | half) : 0);
}

/* Blocks in the order of their addresses. Start from NULL; NULL is also the end. */
char *registry_after(const void *block);

/* The last block that starts at or before the address, or NULL. Slow: for reports. */
char *registry_at_or_before(const void *address);
