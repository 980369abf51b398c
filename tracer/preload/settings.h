/* What the user asked of the tracer. Read once per program, at its first call; constant from then
 * on, and inherited by forked children. */
#pragma once

#include "libtrace/spool/format.h"

#include <limits.h>
#include <stdbool.h>

struct settings {
    char folder[PATH_MAX - 96]; /* absolute, with room left for a file's name */
    char guests[64];            /* where other users' folders go, if not into `folder` */
    uint64_t stack_every;       /* 0: no stacks */
    uint64_t max_bytes;         /* 0: the default */
    uint64_t opens, closes;     /* the window to record, on the monotonic clock */
    bool launched;              /* by the recorder, which owns the folder and the messages */
    enum spool_clock clock;
    bool asks_residency;
    /* It began under a seccomp filter that may kill it for a call that recording can do without. */
    bool is_sandboxed;
    const char *arguments, *arguments_end; /* the kernel's copy, which a title overwrites */
    uint32_t command_bytes;
    char command[sizeof(((struct spool_header *)0)->command)];
};

extern struct settings settings;

bool settings_name_output(void);

/* False if there is nothing to record. A bad value gets a line on stderr. Call it shielded. */
bool settings_load(void);

/* Keeps the programs that get this process's own environment from being recorded. */
void settings_withhold(void);
