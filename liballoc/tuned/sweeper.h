/* Starts and ends the sweeper's thread (sweep.h) along with the program's own threads.
 *
 * It starts inside the program's pthread_create, where no lock of libc is held and a seccomp filter
 * must allow it. The last of those threads to end waits for it to end first. */
#pragma once

#include <pthread.h>

typedef int thread_creator(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

/* pthread_create, by way of `create`. */
int sweeper_create_thread(thread_creator *create, pthread_t *thread,
                          const pthread_attr_t *attributes, void *(*run)(void *), void *argument);

/* Call once, from a constructor, after locks_guard_fork. */
void sweeper_set_up(void);
