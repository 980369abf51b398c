/* heapreplay-starter DESCRIPTOR VAR=VALUE... -- PROGRAM ARGUMENT...
 *
 * Runs a program, passes SIGTERM on to it, and ends as it did. ru_maxrss survives exec, so a
 * program forked from heapreplay would never seem smaller than heapreplay. The starter is smaller
 * than any. It writes its report to the descriptor. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#define STARTER_PROGRAM "heapreplay-starter"

struct starter_report {
    pid_t program;
    uint64_t wall_ns;
    uint64_t peak_rss_bytes; /* of the program, or of the largest process that it waited for */
};
