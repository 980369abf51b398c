/* Turns calls with addresses and the system's thread ids into one image's events, in memory that
 * follows the live blocks.
 *
 * Each thread's calls must come in its own order, and a block's allocation before its release.
 * Beyond that the order is repaired: when an address comes back while it is live, the call waits
 * for another thread's late release of it, and if none follows soon, a free is implied. So no
 * address is ever live twice. free(NULL) and failed calls are dropped. */
#pragma once

#include "libtrace/format/writer.h"

enum call_kind {
    CALL_MALLOC,
    CALL_CALLOC,
    CALL_ALIGNED,
    CALL_REALLOC, /* a null result is a free if `size` is 0, and otherwise a failure */
    CALL_FREE,
    /* Optional first half of a realloc, stamped before the real call: from here on other threads
     * may be given `old_address`. The thread's next realloc or free of that address completes it.
     */
    CALL_REALLOC_BEGIN,
    CALL_THREAD_START, /* optional: a thread's first call starts it too */
    CALL_THREAD_END,   /* a later call with this id starts a new thread */
};

struct trace_call {
    uint64_t time;        /* nanoseconds since the image began; 0 where there is no clock */
    uint64_t thread;      /* any id */
    uint64_t address;     /* the result; 0 for NULL */
    uint64_t old_address; /* what free and realloc were given; 0 for NULL */
    uint64_t size;        /* calloc: the product */
    uint64_t alignment;   /* of CALL_ALIGNED; rounded up to a power of two */
    uint32_t stack;       /* from image_writer_add_stack, or 0 */
    uint32_t unused_kib;  /* of the block at `old_address`, as in struct trace_event */
    enum call_kind kind;
};

/* Whose release a call may wait for, when it was given a live address. */
enum late_releases {
    LATE_FROM_OTHER_THREADS, /* the default */
    LATE_FROM_ANY_THREAD,    /* the source misses no free, but does not tell threads apart */
    LATE_NEVER,              /* the source is in order, so a free is implied at once */
};

struct trace_builder;

/* The image stays the caller's, for modules, stacks and notes, and to finish after the builder. */
struct trace_builder *trace_builder_create(struct image_writer *image);

/* Before the first call, or after a flush. */
void trace_builder_expect(struct trace_builder *builder, enum late_releases late_releases);

/* Where an image forked. It holds a reference to the parent's blocks, until it is released. */
struct fork_point {
    struct heritage *heritage; /* NULL if the point is unknown */
    uint32_t fork;
    uint32_t image, thread; /* these four as in struct trace_origin */
    uint64_t record, inherited_bytes;
};

void fork_point_release(struct fork_point *point);

/* Before the first call: the image began at this point, whose reference the builder takes over. */
void trace_builder_inherit(struct trace_builder *builder, struct fork_point *point);

/* Before the first call, if trace_builder_fork may follow. */
void trace_builder_expect_forks(struct trace_builder *builder);

/* A fork after the calls so far, by the thread with this id; or by any, if that is not running. */
bool trace_builder_fork(struct trace_builder *builder, uint64_t thread, struct fork_point *point,
                        struct error *error);

/* Calls are applied a little later, so an error may be that of an earlier one. */
bool trace_builder_add(struct trace_builder *builder, const struct trace_call *call,
                       struct error *error);

/* For choosing between calls of different threads that bear the same stamp. Calls that wait for a
 * late release are not taken into account. */
bool trace_builder_is_live(const struct trace_builder *builder, uint64_t address);

/* Writes the calls that still wait. */
bool trace_builder_flush(struct trace_builder *builder, struct error *error);

/* Flushes, and frees the builder either way. */
bool trace_builder_finish(struct trace_builder *builder, struct error *error);

/* NULL is allowed. */
void trace_builder_discard(struct trace_builder *builder);
