#include "replayer/worker/counter.h"

#include "replayer/worker/worker.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SLEEPING = 1,
    /* About what it costs to wake an idle core of a virtual machine. */
    SPIN_NS = 100000,
    POLLS_PER_YIELD = 16,
    /* A yield that lasts this long gave away a time slice, which a sleeper would have cut short. */
    LONG_YIELD_NS = 500000,
    /* Nobody spins for this many times its length, so such losses stay a few percent. */
    REST_FACTOR = 30,
};

/* They only tune the waiting and order nothing, so relaxed. */
static atomic_int spare_cores;
static _Atomic uint64_t no_spinning_until;

#if defined(__x86_64__)
#define RELAX "pause"
#else
#define RELAX "yield"
#endif

void counter_set(struct counter *counter, uint32_t value)
{
    if (atomic_exchange_explicit(&counter->word, value << 1, memory_order_release) & SLEEPING)
        syscall(SYS_futex, &counter->word, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

void counter_allow_spinning(int cores)
{
    atomic_store_explicit(&spare_cores, cores > 1 ? cores : 0, memory_order_relaxed);
}

/* Yields as it goes: the thread that it waits for may be queued on this very core. */
static void spin(struct counter *counter, uint32_t target)
{
    uint64_t now = now_ns();
    if (now < atomic_load_explicit(&no_spinning_until, memory_order_relaxed))
        return;
    for (uint64_t deadline = now + SPIN_NS; now < deadline;) {
        for (int poll = 0; poll < POLLS_PER_YIELD; poll++) {
            if (counter_reached(counter, target))
                return;
            __asm__ volatile(RELAX);
        }
        uint64_t before = now;
        sched_yield();
        now = now_ns();
        if (now - before > LONG_YIELD_NS)
            atomic_store_explicit(&no_spinning_until, now + REST_FACTOR * (now - before),
                                  memory_order_relaxed);
    }
}

void counter_await(struct counter *counter, uint32_t target)
{
    if (atomic_fetch_sub_explicit(&spare_cores, 1, memory_order_relaxed) > 0)
        spin(counter, target);
    atomic_fetch_add_explicit(&spare_cores, 1, memory_order_relaxed);

    uint32_t word;
    while (
        !word_reached(word = atomic_load_explicit(&counter->word, memory_order_acquire), target)) {
        /* Pairs with the exchange in counter_set: it sees the flag, or the futex sees its value. */
        if (word & SLEEPING || atomic_compare_exchange_weak(&counter->word, &word, word | SLEEPING))
            syscall(SYS_futex, &counter->word, FUTEX_WAIT_PRIVATE, word | SLEEPING, NULL, NULL, 0);
    }
}
