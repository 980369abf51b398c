#include "libtrace/follow/side_thread.h"

#include <signal.h>

static void *run(void *context)
{
    struct side_thread *side = context;
    side->task(side->context);
    atomic_store_explicit(&side->is_busy, false, memory_order_release);
    return NULL;
}

void side_thread_start(struct side_thread *side, void (*task)(void *context), void *context)
{
    side_thread_wait(side);
    side->task = task;
    side->context = context;
    atomic_store_explicit(&side->is_busy, true, memory_order_relaxed);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    side->has_thread = pthread_create(&side->thread, NULL, run, side) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!side->has_thread)
        run(side);
}

bool side_thread_is_busy(const struct side_thread *side)
{
    return atomic_load_explicit(&side->is_busy, memory_order_acquire);
}

void side_thread_wait(struct side_thread *side)
{
    if (side->has_thread)
        pthread_join(side->thread, NULL);
    side->has_thread = false;
}
