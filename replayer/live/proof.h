/* Proves which malloc serves the processes of a live run: the witness says it from inside each
 * program, and a process that does not map the witness was not reached by the preload at all. */
#pragma once

#include "support/error.h"
#include "support/key_map.h"

#include <stdio.h>
#include <sys/types.h>

struct proof {
    char *folder;
    char *witness; /* for LD_PRELOAD; any user can load it, since servers change theirs */
    FILE *log;

    const char *library; /* that is meant to serve this run; "" for glibc */
    off_t read_to;
    struct stray *strays; /* programs with another malloc */
    size_t stray_count, stray_capacity;
    struct key_map stray_of_pid; /* from 1; 0 for a process that the library serves */
};

/* Close it either way. */
bool proof_open(struct proof *proof, struct error *error);
void proof_close(struct proof *proof);

bool proof_begin_run(struct proof *proof, const char *library, struct error *error);

/* NULL if the library serves this running process, or it has gone. Otherwise a clause that names
 * the program and the cause, for the caller to free. */
char *proof_doubt_running(struct proof *proof, pid_t process);

/* The same for the last program that the witness saw in a process that has ended. */
char *proof_doubt_ended(struct proof *proof, pid_t process, const char *name);
