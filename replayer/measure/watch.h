/* Waits for a worker, while it keeps the start of what all of them print, and looks out for a
 * crash, a hang and the timeout. */
#pragma once

#include "replayer/worker/job.h"

#include <sys/types.h>

enum {
    WORKER_OUTPUT_BYTES = 400,
    /* A healthy worker shows life every few hundred calls, even on a machine that is swamped. */
    HANG_SECONDS = 20,
};

enum sight {
    SIGHT_FINISHED, /* its turn */
    SIGHT_ENDED,
    SIGHT_HUNG,
    SIGHT_TIMED_OUT,
    SIGHT_INTERRUPTED, /* see cleanup_defer_interrupts */
};

struct watch {
    struct job *job;
    int output[2], bell;
    double deadline; /* on the monotonic clock; 0 for none, and then a hang ends the wait */
    bool can_hang;
    char text[WORKER_OUTPUT_BYTES]; /* an allocator says what is wrong before it aborts */
    size_t text_length;
    int status; /* of the process that was last seen to have ended, as from waitpid */
};

enum sight watch_seat(struct watch *watch, const struct seat *seat, bool until_it_ends);

/* On the monotonic clock. */
void watch_until(struct watch *watch, double seconds);

static inline bool seat_has_finished(const struct seat *seat)
{
    return atomic_load_explicit(&seat->finished, memory_order_acquire) ==
           atomic_load_explicit(&seat->offered, memory_order_relaxed);
}
