/* Turns one lane's records into the builder's calls, one at a time, each with its stamp. Stacks and
 * modules go to a table on the way. A lane's threads follow one another, and a thread's end comes
 * after its last call. */
#pragma once

#include "libtrace/format/builder.h"
#include "libtrace/format/stack_table.h"
#include "libtrace/spool/reader.h"

enum {
    LANE_SHIFT = 32
};

/* Start from zero, with `records`, `table`, and the lane's index above LANE_SHIFT as `thread`. */
struct pack_lane {
    /* The next call, once pack_lane_advance has given one. */
    struct trace_call call;
    uint64_t stamp;    /* never goes back; 0 while the process had one thread */
    uint64_t position; /* in the file, behind its record */
    bool is_own;       /* an allocation for the tracer, not for the program */
    bool has_call;     /* those four hold */

    uint64_t limit; /* the merge's: calls beyond this position come after the next fork */

    struct spool_lane records;
    struct stack_table *table;
    uint64_t thread;
    uint64_t read_stamp, time; /* the latest of each */
    uint64_t active_time;      /* of the thread's last record */
    uint64_t released;         /* the address that a realloc under way was given */
    bool thread_has_calls, thread_is_ending, is_exhausted;
    uint32_t next_stack, next_unused_kib;
    bool next_is_own;
    uint32_t *stacks, *modules; /* by slot; the modules plus 1 */
    size_t stack_capacity, module_capacity;
    struct trace_frame *defined; /* the last stack that was defined */
    size_t defined_depth, defined_capacity;
};

enum pack_step {
    PACK_CALL,
    PACK_END,
    PACK_FAILED,
    PACK_AGAIN, /* only between this module's functions */
};

enum pack_step pack_lane_advance(struct pack_lane *lane, struct error *error);

void pack_lane_free(struct pack_lane *lane);
