#include "tracer/launch/escort.h"

#include <signal.h>

static void *follow(void *follower)
{
    follower_run(follower);
    return NULL;
}

void escort_start(struct escort *escort)
{
    if (!escort->follower || escort->has_thread)
        return;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    escort->has_thread = pthread_create(&escort->thread, NULL, follow, escort->follower) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void escort_finish(struct escort *escort)
{
    if (!escort->follower)
        return;
    follower_ask_to_end(escort->follower);
    if (escort->has_thread)
        pthread_join(escort->thread, NULL);
    else
        follower_run(escort->follower);
    follower_close(escort->follower);
    *escort = (struct escort){0};
}
