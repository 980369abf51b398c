/* A lock that costs one atomic instruction, and none while the process has a single thread.
 * All zero is unlocked. No thread may be created while one is held. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>
#include <sys/single_threaded.h>

struct lock {
    _Atomic uint32_t held;         /* acquire on taking pairs with release on giving up */
    _Atomic uint32_t has_sleepers; /* a hint only: sleepers also wake by themselves */
};

/* Set while this thread holds every lock for a fork, so that other fork handlers can allocate. */
extern INTERNAL THREAD_LOCAL bool holds_every_lock;

/* One more in each child. A descendant can get an ancestor's process id, but not this. */
extern INTERNAL unsigned fork_generation;

/* From 2.41 on, glibc's fork takes popen's lock after all handlers, and popen allocates under it.
 * That lock has no public name. So these two go around popen, and other threads' forks wait. */
void locks_hold_off_forks(void);
void locks_allow_forks(void);

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

ALWAYS_INLINE bool locks_are_needless(void)
{
    return __libc_single_threaded || holds_every_lock;
}

ALWAYS_INLINE bool lock_try(struct lock *lock)
{
    return locks_are_needless() || !atomic_exchange_explicit(&lock->held, 1, memory_order_acquire);
}

ALWAYS_INLINE void lock_acquire(struct lock *lock)
{
    if (unlikely(!lock_try(lock)))
        lock_wait(lock);
}

ALWAYS_INLINE void lock_release(struct lock *lock)
{
    if (locks_are_needless())
        return;
    atomic_store_explicit(&lock->held, 0, memory_order_release);
    if (unlikely(atomic_load_explicit(&lock->has_sleepers, memory_order_relaxed)))
        lock_wake(lock);
}

/* Keeps a build's locks consistent across fork. `visit_locks` calls its argument on every lock,
 * outermost first. Call once, from a constructor. */
void locks_guard_fork(void (*visit_locks)(void (*visit)(struct lock *)));
