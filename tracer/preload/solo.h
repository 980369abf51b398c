/* In many programs one thread at a time makes all the calls. While it does, it is the soloist: its
 * calls share its latest stamp, which saves reading the counter and half of the spool.
 *
 * Two rules keep the stamps a possible order of the calls. A thread claims the solo before it takes
 * a stamp. And every thread ends another's solo after it has committed a call, before that call has
 * any effect. So a call of another thread either lay in the file before the soloist's stamp was
 * taken, or has ended the solo before the soloist can depend on it. */
#pragma once

#include "tracer/preload/session.h"
#include "tracer/preload/system.h"

#include <sys/param.h>

enum {
    /* A thread with fewer between two time marks would gain little, and keeps its finer times. */
    LEAST_SOLO_WORDS = 32,
    /* Claiming and ending a solo cost every busy thread a cache miss, so threads that run together
     * soon try only once in this many marks. */
    LONGEST_SOLO_PAUSE = 255,
};

/* A lane's; its address names the soloist. */
struct solo {
    unsigned pause, marks_to_wait;
};

static inline bool solo_is_held(const struct solo *solo)
{
    /* For a block that came by a dependent load alone. It costs no instruction on x86-64. */
    atomic_thread_fence(memory_order_acquire);
    return atomic_load_explicit(&session->soloist, memory_order_relaxed) == solo;
}

/* After each commit of a stamp. The program's own ordering carries the store with the block. */
static inline void solo_end_others(const struct solo *solo)
{
    atomic_signal_fence(memory_order_seq_cst);
    const struct solo *soloist = atomic_load_explicit(&session->soloist, memory_order_relaxed);
    if (unlikely(soloist && soloist != solo))
        atomic_store_explicit(&session->soloist, NULL, memory_order_relaxed);
}

/* At each time mark, before its stamp. `words` were written since the last one. */
static inline void solo_reconsider(struct solo *solo, size_t words)
{
    if (solo_is_held(solo)) {
        solo->pause = solo->marks_to_wait = 0;
        if (words < LEAST_SOLO_WORDS)
            atomic_store_explicit(&session->soloist, NULL, memory_order_relaxed);
    } else if (solo->marks_to_wait) {
        solo->marks_to_wait--;
    } else if (words >= LEAST_SOLO_WORDS) {
        solo->marks_to_wait = solo->pause = MIN(2 * solo->pause + 1, LONGEST_SOLO_PAUSE);
        atomic_exchange(&session->soloist, solo); /* visible before the stamp is taken */
    }
}
