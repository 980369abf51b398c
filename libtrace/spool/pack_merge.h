/* Merges the lanes of one spool file into one row of calls, in the order of their stamps. Stamps
 * that are equal or nearly so may be in the wrong order; there the addresses decide. A fork's cut
 * goes before both: all that the child was copied with comes before all that it was not. */
#pragma once

#include "libtrace/spool/pack_lane.h"

/* What a child's file says of its fork. */
struct spool_fork {
    uint64_t *cut; /* NULL if it says nothing */
    size_t lane_count;
    uint64_t lane;           /* as the header's `fork_lane` */
    uint64_t progress;       /* the sum of the cut, which orders one parent's forks */
    struct fork_point point; /* from the packing of the parent, if its file reaches the cut */
};

/* Calls of that lane come after the fork if they lie beyond this position. */
static inline uint64_t spool_fork_cut(const struct spool_fork *fork, size_t lane)
{
    return lane < fork->lane_count ? fork->cut[lane] : 0;
}

/* How far a file has been merged. All zero is its beginning. */
struct merge_state {
    struct pack_lane *lanes;
    size_t lane_count;
    struct key_map own_blocks; /* allocated for the tracer; the program may free them */
};

void merge_state_free(struct merge_state *state);

/* Where the calls go. */
struct merge_sink {
    /* `position` is in the file, behind the call's record. */
    bool (*add)(void *context, const struct trace_call *call, uint64_t position,
                struct error *error);
    bool (*is_live)(const void *context, uint64_t address);
    /* After the calls inside its cut. May be NULL. */
    bool (*fork)(void *context, struct spool_fork *fork, uint64_t thread, struct error *error);
    bool knows_every_block; /* so a release of any other is early */
    void *context;
};

struct merge_job {
    struct spool_reader *reader;
    struct merge_state *state;
    struct stack_table *stacks;
    struct spool_fork **forks; /* by progress */
    size_t fork_count;
    struct merge_sink sink;
    uint64_t most_calls; /* it pauses after about so many; 0 for never */
};

enum merge_end {
    MERGE_FAILED,
    MERGE_AT_CUT, /* the reader's, or the end of the file */
    MERGE_AT_MOST_CALLS,
};

enum merge_end pack_merge(const struct merge_job *job, struct error *error);
