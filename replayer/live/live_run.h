/* One run of the real program, or of the server under its load, with one allocator. */
#pragma once

#include "replayer/live/proof.h"
#include "replayer/measure/allocators.h"
#include "support/string_list.h"

struct live_program {
    const char *const *command;
    const char *prepare, *load; /* shell commands, or NULL */
    int input;                  /* a file that each run reads from its start, or -1 */
    bool links_allocator;       /* as Debian's redis links jemalloc */
    bool has_settled;
    double tail_seconds; /* from the recording's settled point to its end */
};

struct live_runner {
    const struct live_program *program;
    struct launcher *launcher;
    uint64_t expected_bytes; /* that a run will need; may be set at any time */
    char *starter;
    struct proof proof;
    FILE *nothing, *report, *program_errors, *command_errors;
};

struct live_figures {
    double wall_seconds; /* of the program, or of a server's whole run */
    double cpu_seconds;  /* of all its processes */
    uint64_t rss_bytes;  /* the peak of the largest process */

    /* Of a sampled run: all processes together. 0 if no sample caught them. */
    uint64_t peak_bytes, settled_bytes;
    size_t most_processes;
    struct string_list notes; /* for the caller to free */
};

/* Close it either way. */
bool live_runner_open(struct live_runner *runner, const struct live_program *program,
                      struct launcher *launcher, struct error *error);
void live_runner_close(struct live_runner *runner);

/* The output is discarded. Fails unless the program, or the load, ends with status 0 and the
 * allocator has served it. Errors read on from the allocator's name. */
bool live_run(struct live_runner *runner, const struct allocator *allocator, bool is_sampled,
              struct live_figures *figures, struct error *error);
