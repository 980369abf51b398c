/* The recording of one process image: whether it is on, and the lock for all that is rare.
 *
 * The state lies in a page that the kernel zeroes in a forked child, so a child starts a session of
 * its own at its first call, whichever way it was forked. A thread that cannot record stops the
 * session before it returns, and the others look before each record: so a trace that is cut short
 * holds no call that depends on a missing one. */
#pragma once

#include "libtrace/spool/format.h"

#include <pthread.h>
#include <stdbool.h>

enum session_phase {
    SESSION_UNSTARTED = 0,
    SESSION_WAITING, /* for the delay to pass */
    SESSION_RECORDING,
    SESSION_OVER,
};

struct session {
    /* While recording, a number that no ancestor's session had; otherwise 0. Relaxed: a thread
     * takes the lock before its first record, and the program's own ordering carries a stop. */
    _Atomic uint64_t serial;
    _Atomic enum session_phase phase; /* its release stores pair with session_phase() */
    pid_t owner;
    const struct solo *_Atomic soloist; /* solo.h's */
    uint64_t stamp_base;
    uint64_t began; /* time 0, on the monotonic clock: the start, the fork or the delay's end */
    struct spool_header *header;
    struct lane *_Atomic lanes;        /* lane.c's; its release store pairs with lane_first() */
    struct lane *inherited_lanes;      /* lane.c's */
    _Alignas(64) pthread_mutex_t lock; /* held only while shielded; unlocked when all zero */
    _Atomic size_t mapped_bytes;       /* lane.c's; relaxed, and raised only under the lock */
};

/* Never NULL. It changes once, at the program's first call, when there is only one thread. */
extern struct session *session;

static inline enum session_phase session_phase(void)
{
    return atomic_load_explicit(&session->phase, memory_order_acquire);
}

/* Makes the image's file, unless that has been tried. */
void session_start(void);

/* Also ends the wait, when it is time. */
bool session_is_recording(void);

/* The first reason stands. Call it shielded, without the lock. */
void session_stop(enum spool_stop reason);

void session_set_flag(enum spool_flag flag);

/* For the child of a fork, where the kernel has not zeroed the session. */
void session_forget_parent(void);

/* Before the program gives up the right or the means to reach the spool by its path. */
void session_prepare_for_confinement(void);

/* Before a seccomp filter that forbids recording. Ends it here and in all descendants. */
void session_give_way_to_sandbox(void);

/* Whether a program that is started now should show up in the spool. */
bool session_expects_children(void);

/* `flags` are SPOOL_ENDED, perhaps with SPOOL_REPLACED; or 0, after an exec that failed. In the
 * child of a vfork it does nothing. */
void session_note_end(uint32_t flags);

void session_note_deep_binding(const char *path);
