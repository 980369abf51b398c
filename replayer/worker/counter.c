#include "replayer/worker/counter.h"

#include "replayer/worker/worker.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SLEEPING = 1,
    /* About what a sleep and a wake-up cost, so that neither choice loses more than half. */
    SPIN_NS = 30000,
    POLLS_PER_CLOCK_READING = 16,
};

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

static void spin(struct counter *counter, uint32_t target)
{
    for (uint64_t deadline = now_ns() + SPIN_NS; now_ns() < deadline;) {
        for (int poll = 0; poll < POLLS_PER_CLOCK_READING; poll++) {
            if (counter_reached(counter, target))
                return;
            __asm__ volatile(RELAX);
        }
    }
}

void counter_await(struct counter *counter, uint32_t target, bool may_spin)
{
    if (may_spin)
        spin(counter, target);
    uint32_t word;
    while (
        !word_reached(word = atomic_load_explicit(&counter->word, memory_order_acquire), target)) {
        /* Pairs with the exchange in counter_set: it sees the flag, or the futex sees its value. */
        if (word & SLEEPING || atomic_compare_exchange_weak(&counter->word, &word, word | SLEEPING))
            syscall(SYS_futex, &counter->word, FUTEX_WAIT_PRIVATE, word | SLEEPING, NULL, NULL, 0);
    }
}
