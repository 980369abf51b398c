/* One task at a time in a thread beside the follower, which takes no signal. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

/* Start from zero. */
struct side_thread {
    void (*task)(void *context);
    void *context;
    bool has_thread;
    _Atomic bool is_busy; /* its release store passes the task's results back */
    pthread_t thread;
};

/* Waits for the task before. Where there is no thread to be had, it runs the task itself. */
void side_thread_start(struct side_thread *side, void (*task)(void *context), void *context);

bool side_thread_is_busy(const struct side_thread *side);
void side_thread_wait(struct side_thread *side);
