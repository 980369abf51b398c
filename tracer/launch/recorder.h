/* Runs a program under the tracer, follows it, and packs what it leaves.
 *
 * Unless it runs as a service, the program keeps its descriptors, signal state and terminal, and is
 * never killed. From its start on, signals that would end the recorder go to the program instead,
 * and they stay blocked after the call: so that Ctrl-C leaves a trace. */
#pragma once

#include "libtrace/follow/window_rules.h"
#include "libtrace/spool/pack.h"

struct record_options {
    const char *const *command;
    const char *output;
    const char *prepare, *load;      /* as in support/service.h, which then runs the program */
    uint64_t stack_every, max_bytes; /* 0: no stacks; the default */
    uint64_t delay, duration;        /* nanoseconds; 0 for none */
    struct window_rules window;      /* with a length, SIGUSR1 saves a trace */
    bool waits_for_all;              /* for daemons, however long they run */
    struct pack_listener listener;
};

struct recording {
    bool has_run;
    int status; /* of the program or its load, as from waitpid */
    struct pack_summary summary;
};

bool record_program(const struct record_options *options, struct recording *recording,
                    struct error *error);
