/* Moves calls from a spool's file into its journal. It needs no table of the live blocks, so it
 * goes on at once after a restart. */
#pragma once

#include "libtrace/spool/journal.h"

/* A moment, on each clock that a file may use. */
struct horizon {
    uint64_t stamps[SPOOL_CLOCK_COUNTER + 1];
    uint64_t time; /* since 1970 */
};

struct horizon horizon_now(void);

struct intake_job {
    const struct spool_entry *entry;
    struct journal *journal;
    struct stack_table *stacks; /* all that the journal has */
    struct horizon horizon;     /* of a running program, later calls are left */
    /* The last piece is added to while it is smaller, and does not begin before this time. */
    uint64_t piece_bytes, piece_start;
};

/* Takes a bounded part of what is there, and commits. After a failure, load the journal again. */
enum merge_end intake_run(const struct intake_job *job, struct error *error);
