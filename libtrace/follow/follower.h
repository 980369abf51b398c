/* Follows a spool while its programs run: moves their calls into journals, gives the disk space
 * back, and keeps the recording to a window with a thinned past. The programs never wait for it. It
 * may be killed at any moment, and the next one goes on where it was. */
#pragma once

#include "libtrace/follow/window_rules.h"
#include "libtrace/spool/pack.h"

/* The strings must outlast the follower. */
struct follow_options {
    const char *spool;
    const char *output; /* dated traces are named after it */
    struct window_rules window;
    /* It runs beside the recorder, which says when it is over, and which sees to the messages on
     * limits and to a recording too small to be worth following. */
    bool is_led;
    bool counts_all_bytes; /* the tracer's limit holds for all that the window's calls took */
    const struct pack_listener *listener;
};

struct follower;

struct follower *follower_open(const struct follow_options *options, struct error *error);

/* Before it runs: the window begins at this time, since 1970. */
bool follower_fix_window(struct follower *follower, uint64_t start, struct error *error);

/* Returns when it is asked to, or, unless it is led, when nothing has been recording for a second.
 * It waits for a program that has not begun. The journals are then ready to be packed. */
void follower_run(struct follower *follower);

/* These two may be called from any thread, and from a signal handler. */
void follower_ask_to_save(struct follower *follower);
void follower_ask_to_end(struct follower *follower);

/* After a run, writes the output. */
bool follower_pack(struct follower *follower, struct pack_summary *summary, struct error *error);

/* After a run: whether it ended by itself, and a program has begun to record since. */
bool follower_has_new_program(struct follower *follower);

/* NULL is allowed. */
void follower_close(struct follower *follower);
