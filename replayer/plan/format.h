/* The plan: a trace compiled for the worker, in a temporary file that never outlives a run.
 *
 * A lane is a seat for one thread at a time; lane 0 is the main thread. An epoch is the stretch of
 * the trace between two checkpoints, split into one share of operations for each lane that takes
 * part. A segment is the run of epochs that the worker holds in memory at once. A turn is what one
 * process does before it waits for heapreplay again.
 *
 *     file    = turn...
 *     turn    = segment...
 *     segment = its length in words, epoch...
 *     epoch   = struct epoch, struct share..., operation...
 *
 * Within an epoch a share depends on another only through OP_WAIT, and every wait is for an earlier
 * event of the trace, or for one that its lane reaches without waiting. So none can deadlock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef uint64_t plan_word;

enum {
    PLAN_MOST_LANES = 16384, /* two mappings a thread stay well under vm.max_map_count */
    OP_KIND_BITS = 3,
    PLAN_MOST_SLOTS = 1 << (32 - OP_KIND_BITS),
};

/* Of one process. A forked one finds its inherited blocks in the slots below its first, so all of a
 * family share the layout of one table. */
struct plan_layout {
    uint64_t largest_segment_words, lanes;
    uint64_t first_slot, slots, family_slots;
};

enum turn_kind {
    TURN_START, /* no segments: the process comes into being, and sets itself up */
    TURN_CALLS,
    TURN_PAST, /* calls that only build the heap, and are not measured */
    TURN_FORK,
    TURN_CLEAN_UP, /* ends the threads and frees what is left */
    TURN_EXIT,     /* no segments */
    TURN_LIST,     /* in no plan: it writes its block list at `offset` of the descriptor `end` */
};

struct turn {
    enum turn_kind kind;
    uint64_t offset, end; /* in the file, in bytes */
};

enum epoch_flag {
    EPOCH_HANDS_BACK = 1, /* the main thread has work after it, and opens the next one itself */
};

enum share_flag {
    SHARE_STARTS_THREAD = 1,
    SHARE_ENDS_THREAD = 2,
    SHARE_CONTINUES = 4, /* the lane takes part in the next epoch too */
};

struct share {
    uint32_t lane, flags;
    uint32_t offset, length; /* in words, from the epoch's start */
};

struct epoch {
    uint32_t words;
    uint16_t share_count; /* at least 1 */
    uint16_t flags;
    struct share shares[];
};

enum action {
    ACTION_FREE,
    ACTION_MALLOC,
    ACTION_CALLOC,
    ACTION_REALLOC_NULL,
    ACTION_REALLOC,
    ACTION_REALLOC_ZERO,
    ACTION_ALIGNED,
};

/* An operation's first word holds its kind, an index and a 32-bit value. The common calls have
 * kinds of their own, for sizes that fit, are not 0 and were used in full. */
enum op_kind {
    OP_FREE = ACTION_FREE,                 /* slot, size */
    OP_MALLOC = ACTION_MALLOC,             /* slot, size */
    OP_CALLOC = ACTION_CALLOC,             /* slot, size */
    OP_REALLOC_NULL = ACTION_REALLOC_NULL, /* slot, size */
    OP_REALLOC = ACTION_REALLOC,           /* slot, size; then the same with the old size */
    /* slot, enum action | alignment_log2 << 8; the size; the old size; the unused KiB of both */
    OP_ANY_CALL,
    OP_WAIT, /* lane, words of its share that must be done */
    OP_MARK, /* enum mark; then its value */
};

enum mark {
    MARK_PACE,   /* the time, in ns on the job's clock, before which the lane does not go on */
    MARK_NUMBER, /* the number of the lane's next call, from which it counts on */
    MARK_FORK,   /* the process that the lane forks, alone in its epoch */
};

struct call {
    enum action action;
    uint32_t slot;
    uint32_t alignment_log2;
    uint64_t size;                       /* 0 if it releases */
    uint64_t old_size;                   /* 0 if it creates */
    uint32_t unused_kib, old_unused_kib; /* of those two, what the program did not touch */
};

static inline bool action_releases(enum action action)
{
    return action == ACTION_FREE || action == ACTION_REALLOC_ZERO;
}

static inline bool action_has_old_block(enum action action)
{
    return action == ACTION_REALLOC || action_releases(action);
}

static inline plan_word op_make(enum op_kind kind, uint32_t index, uint64_t value)
{
    return kind | (plan_word)index << OP_KIND_BITS | value << 32;
}

static inline enum op_kind op_kind(plan_word op)
{
    return op & ((1 << OP_KIND_BITS) - 1);
}

static inline uint32_t op_index(plan_word op)
{
    return (uint32_t)op >> OP_KIND_BITS;
}

static inline uint32_t op_value(plan_word op)
{
    return (uint32_t)(op >> 32);
}

/* Reads an operation of any kind before OP_WAIT, and returns the next. */
static inline const plan_word *op_read_call(const plan_word *op, struct call *call)
{
    uint32_t value = op_value(*op);
    *call = (struct call){.action = (enum action)op_kind(*op), .slot = op_index(*op)};
    switch (op_kind(*op)) {
    case OP_FREE:
        call->old_size = value;
        return op + 1;
    case OP_REALLOC:
        call->size = value;
        call->old_size = op_value(op[1]);
        return op + 2;
    case OP_ANY_CALL:
        *call = (struct call){value & UINT8_MAX, call->slot,     value >> 8, op[1], op[2],
                              (uint32_t)op[3],   op_value(op[3])};
        return op + 4;
    default:
        call->size = value;
        return op + 1;
    }
}
