#include "liballoc/base/lock.h"

#include "liballoc/base/os.h"

#include <pthread.h>

/* About as long as the longest usual hold, a batch of frees; sleeping costs more than that. */
enum {
    SPINS_BEFORE_SLEEP = 400
};

/* Releasing has no fence, so it can miss a thread that is just falling asleep. */
enum {
    LONGEST_SLEEP_MILLISECONDS = 16
};

THREAD_LOCAL bool holds_every_lock;
unsigned fork_generation;

#if defined(__x86_64__)
#define cpu_relax() __builtin_ia32_pause()
#elif defined(__aarch64__)
#define cpu_relax() __asm__ volatile("isb")
#else
#define cpu_relax() ((void)0)
#endif

/* If others sleep already, the holder has probably lost its processor. */
void lock_wait(struct lock *lock)
{
    for (int spin = 0; spin < SPINS_BEFORE_SLEEP && !relaxed_load(&lock->has_sleepers); spin++) {
        if (!atomic_load_explicit(&lock->held, memory_order_relaxed) && lock_try(lock))
            return;
        cpu_relax();
    }
    /* A thread that has slept leaves the hint set, so that its release wakes the next one. */
    for (uint64_t sleep = 1;; sleep = MIN(2 * sleep, LONGEST_SLEEP_MILLISECONDS)) {
        atomic_store(&lock->has_sleepers, 1);
        if (lock_try(lock))
            return;
        os_wait(&lock->held, 1, sleep);
    }
}

void lock_wake(struct lock *lock)
{
    atomic_store_explicit(&lock->has_sleepers, 0, memory_order_relaxed);
    os_wake(&lock->held);
}

/* glibc's fork takes the lock on the list of streams after all handlers. Its holder may be waiting
 * for a stream whose holder is in malloc, so it has to be taken before ours. It is recursive. */
extern void _IO_list_lock(void) __attribute__((weak));
extern void _IO_list_unlock(void) __attribute__((weak));
extern void _IO_list_resetlock(void) __attribute__((weak));

static void (*visit_every_lock)(void (*visit)(struct lock *));

static struct lock fork_gate;
static THREAD_LOCAL unsigned gate_depth; /* a library that wraps popen may itself fork there */

void locks_hold_off_forks(void)
{
    if (gate_depth++ == 0)
        lock_acquire(&fork_gate);
}

void locks_allow_forks(void)
{
    if (--gate_depth == 0)
        lock_release(&fork_gate);
}

static void acquire(struct lock *lock)
{
    lock_acquire(lock);
}

static void release(struct lock *lock)
{
    lock_release(lock);
}

static void reset(struct lock *lock)
{
    atomic_store_explicit(&lock->held, 0, memory_order_relaxed);
}

static void before_fork(void)
{
    locks_hold_off_forks();
    if (_IO_list_lock)
        _IO_list_lock();
    visit_every_lock(acquire);
    holds_every_lock = true;
}

static void after_fork_in_parent(void)
{
    holds_every_lock = false;
    visit_every_lock(release);
    if (_IO_list_unlock)
        _IO_list_unlock();
    locks_allow_forks();
}

static void after_fork_in_child(void)
{
    holds_every_lock = false;
    fork_generation++;
    visit_every_lock(reset);
    if (_IO_list_resetlock)
        _IO_list_resetlock();
    reset(&fork_gate);
    gate_depth--;
}

void locks_guard_fork(void (*visit_locks)(void (*visit)(struct lock *)))
{
    visit_every_lock = visit_locks;
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}
