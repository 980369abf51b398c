/* One run of a server under a load: what `--prepare` and `--load` mean to `record` and `validate`.
 *
 * `prepare` runs to its end, the server starts, and the load starts beside it. When the load ends,
 * the server is stopped as family_stop says, and then whatever the two commands left running.
 * Both go through /bin/sh, with no LD_PRELOAD. No process of the three outlives the run. */
#pragma once

#include "support/family.h"

struct service_spec {
    struct process_spec server;
    const char *name;                   /* of the server, for errors; NULL for its first word */
    const char *prepare, *load;         /* NULL for none */
    int stdin_fd, stdout_fd, stderr_fd; /* of those two; 0 keeps ours */
    double timeout_seconds;             /* from the server's start; 0 for none */
    /* With no load, the run lasts as long as the program, and up to this much longer while
     * processes that it started go on. It may be INFINITY. */
    double background_seconds;

    /* Both are optional. `watch` is called from the server's start until just before it is stopped,
     * and returns the seconds until its next call. */
    void (*before_start)(void *context);
    double (*watch)(void *context, const struct family *server);
    void (*take_sigusr1)(void *context); /* optional too: instead of the server */
    void *context;
};

struct service_end {
    bool has_run; /* the server was started */
    /* As from waitpid: the load's. With no load it is the server's, as it is if the server failed
     * under the load. */
    int status;
    /* SIGINT, SIGTERM, SIGHUP or SIGQUIT cut the run short; otherwise 0. The caller should end by
     * that signal, once it has saved its work. A second one kills everything at once. */
    int interruption;
    bool server_failed;         /* the status is its own, and not 0 */
    double stop_time;           /* when the server was told to end, by monotonic_seconds */
    bool ended_by_itself;       /* the server was gone before it could be stopped */
    struct family_state server; /* see was_killed and has_survivor, which deserve a warning */
};

/* True if the run came to its end with status 0. Otherwise the error names what failed, and how.
 * Meanwhile SIGUSR1 and SIGUSR2 go to the server. Signals may be blocked or not on entry, and are
 * left as they were. */
bool service_run(const struct service_spec *spec, struct service_end *end, struct error *error);
