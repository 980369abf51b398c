/* A program with every process that descends from it, daemons included.
 *
 * A keeper, forked from us, starts the program and adopts its orphans. So the family is exactly the
 * keeper's descendants, and has ended when the keeper has. If we end first, however we do, the
 * keeper stops the family. We get a SIGCHLD whenever the state changes. */
#pragma once

#include "support/process.h"

enum {
    FAMILY_GRACE_SECONDS = 10 /* from SIGTERM to SIGKILL */
};

struct family_state {
    bool first_has_ended, has_ended;
    int first_status;   /* of the program itself, as from waitpid */
    int last_status;    /* of the program or orphan that ended last */
    bool was_killed;    /* some process needed SIGKILL */
    bool has_survivor;  /* one that we may not signal, as behind sudo */
    double cpu_seconds; /* user and system, of all, once they have ended */
};

struct family {
    pid_t keeper, first;
    struct family_state state; /* as of the last family_update */
    struct family_board *board;
};

struct pid_list {
    pid_t *items;
    size_t count, capacity;
};

/* The program starts with no signal blocked. In a session of its own it gets no keys from the
 * terminal, and cannot hit us by signalling its process group. */
bool family_start(struct family *family, const struct process_spec *spec, bool has_own_session,
                  struct error *error);

const struct family_state *family_update(struct family *family);

/* Replaces the list's contents; parents come before their children. Free `items` afterwards. */
void family_list(const struct family *family, struct pid_list *members);

/* To those members that have no parent in the family. */
void family_signal(const struct family *family, int signal_number);

/* Returns at once. SIGTERM goes to each member that has, or comes to have, no parent in the family,
 * so that a server can end its workers in its own order; after half of the grace it goes to all.
 * family_kill skips the grace. */
void family_stop(const struct family *family);
void family_kill(const struct family *family);

/* Kills what is left, and waits for that. `state` stays valid. Harmless on a zeroed family. */
void family_close(struct family *family);
