/* One step of a trace. Addresses are gone: a block is known by its slot.
 *
 * In every stream of events that a reader hands out or a writer accepts:
 * - a new block takes the lowest empty slot and keeps it, through every realloc, until it is
 *   released; so there are only as many slots as blocks were ever live at once;
 * - only a live slot is resized or released;
 * - threads are numbered from 0 in the order of their start events, and no number is used again;
 * - a thread's calls lie between its start and its end; one that outlived the trace has no end;
 * - time never goes back. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The values are stored in trace files. */
enum trace_kind {
    /* These put a new block in `slot`. */
    TRACE_MALLOC = 0,
    TRACE_CALLOC = 1,
    TRACE_ALIGNED = 2,
    TRACE_REALLOC_NULL = 3,    /* realloc(NULL, size) */
    TRACE_REALLOC_UNKNOWN = 4, /* realloc of a block from before the trace */
    /* This resizes the block in `slot`. */
    TRACE_REALLOC = 5,
    /* These release the block in `slot`. */
    TRACE_FREE = 6,
    TRACE_REALLOC_ZERO = 7, /* realloc(p, 0) that returned NULL */
    TRACE_FREE_IMPLIED = 8, /* never seen, but the block's address was handed out again */
    /* These have no slot. */
    TRACE_FREE_UNKNOWN = 9, /* free of a block from before the trace */
    TRACE_REALLOC_ZERO_UNKNOWN = 10,
    TRACE_THREAD_START = 11,
    TRACE_THREAD_END = 12,
    TRACE_KIND_COUNT
};

/* Limits of one image. Readers and writers refuse what lies past them. */
#define TRACE_MAX_BLOCK_SIZE (UINT64_C(1) << 48) /* a whole address space */
#define TRACE_MAX_LIVE_BYTES (UINT64_C(1) << 60) /* keeps sums of sizes from overflowing */
#define TRACE_MAX_SLOTS (UINT32_C(1) << 30)
#define TRACE_MAX_THREADS (UINT32_C(1) << 20)
#define TRACE_MAX_ALIGNMENT_LOG2 47

struct trace_event {
    uint64_t time;       /* nanoseconds since the image began, rounded down to its time step */
    uint64_t size;       /* bytes asked for (calloc: the product), which may be 0 */
    uint64_t old_size;   /* of the block that is resized or released; otherwise 0 */
    uint32_t slot;       /* 0 for the kinds that have none */
    uint32_t thread;     /* the caller */
    uint32_t old_thread; /* who last allocated or resized the block; otherwise `thread` */
    uint32_t stack;      /* of a call that has a size, from 1; 0 if none was taken */
    /* Of `old_size`, what the program never touched; 0 if unknown, and for the unknown kinds. */
    uint32_t unused_kib;
    /* The unknown kinds may name a block that came through fork, and `old_size` is then its size.
     * Nothing in the image itself vouches for these two. */
    uint32_t inherited_slot; /* its slot in that ancestor, at that fork */
    uint8_t generation;      /* 1: the parent's own block, 2: the grandparent's...; 0: unknown */
    uint8_t kind;            /* enum trace_kind */
    uint8_t alignment_log2;  /* of TRACE_ALIGNED */
};

static inline bool trace_kind_creates(enum trace_kind kind)
{
    return kind < TRACE_REALLOC;
}

/* Creates or resizes. */
static inline bool trace_kind_has_size(enum trace_kind kind)
{
    return kind <= TRACE_REALLOC;
}

static inline bool trace_kind_releases(enum trace_kind kind)
{
    return kind >= TRACE_FREE && kind <= TRACE_FREE_IMPLIED;
}

/* Resizes or releases. */
static inline bool trace_kind_has_old_block(enum trace_kind kind)
{
    return kind >= TRACE_REALLOC && kind <= TRACE_FREE_IMPLIED;
}

/* Counts as an event. */
static inline bool trace_kind_is_call(enum trace_kind kind)
{
    return kind < TRACE_THREAD_START && kind != TRACE_FREE_IMPLIED;
}

static inline bool trace_kind_has_slot(enum trace_kind kind)
{
    return kind <= TRACE_FREE_IMPLIED;
}

/* Resizes or releases a block that this image did not allocate. */
static inline bool trace_kind_may_inherit(enum trace_kind kind)
{
    return kind == TRACE_REALLOC_UNKNOWN || kind == TRACE_FREE_UNKNOWN ||
           kind == TRACE_REALLOC_ZERO_UNKNOWN;
}
