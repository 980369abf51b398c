/* Starts other programs, never through a shell, and waits for them. */
#pragma once

#include "support/error.h"

#include <sys/resource.h>
#include <sys/types.h>

struct process_spec {
    const char *const *argv;        /* NULL-terminated; argv[0] is looked up in PATH */
    const char *const *environment; /* NULL-terminated changes: "NAME=value" sets, "NAME" unsets */
    const char *folder;             /* working folder, or NULL for ours */
    int stdin_fd, stdout_fd, stderr_fd; /* 0 keeps ours */
    bool outlives_us;                   /* otherwise it is killed when we end, however we do */
    void (*before_exec)(void *context); /* runs in the child */
    void *context;
};

struct process_end {
    int status; /* as from waitpid */
    bool timed_out;
    struct rusage usage;
};

/* Fails, with errno set, also when the program cannot be executed. */
bool process_start(const struct process_spec *spec, pid_t *child, struct error *error);

/* Kills the child after `timeout_seconds`; 0 waits for ever. */
struct process_end process_wait(pid_t child, double timeout_seconds);

/* For a child that leads a process group: kills them all, and reaps those that are or become ours.
 */
void process_end_group(pid_t leader);

bool process_succeeded(const struct process_end *end);

/* "exited with status 3", "crashed (Segmentation fault)", "timed out". The caller frees it. */
char *process_describe(const struct process_end *end);

/* Seconds on the monotonic clock. */
double monotonic_seconds(void);
