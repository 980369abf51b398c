/* The recorder's follower, in a thread of its own. A recording goes on without one if need be. */
#pragma once

#include "libtrace/follow/follower.h"

#include <pthread.h>

struct escort {
    struct follower *follower; /* NULL if there is none */
    pthread_t thread;
    bool has_thread;
};

/* After the program has been forked. Harmless to repeat. */
void escort_start(struct escort *escort);

/* Leaves the spool ready to be packed. */
void escort_finish(struct escort *escort);
