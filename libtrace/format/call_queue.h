/* The calls that wait while the builder looks ahead for a late release, in order. It indexes the
 * releases that may be late: all but those by the thread that was last given the address, which can
 * only be of its own block. A zeroed queue is empty. */
#pragma once

#include "libtrace/format/builder.h"
#include "support/key_map.h"

struct queued_call {
    struct trace_call call;
    bool is_done; /* applied ahead of its turn */
    bool is_indexed;
    uint32_t next_release; /* the position of the next one of the same address */
    uint32_t last_release; /* kept in the first of them */
};

struct call_queue {
    struct queued_call *calls; /* a ring; positions count up and wrap round */
    uint32_t capacity, first, count;
    bool any_release_may_be_late;              /* threads are not told apart */
    struct key_map first_release, last_result; /* positions, by address */
};

void call_queue_free(struct call_queue *queue);

/* `is_release`: the call gives up its old address. */
void call_queue_push(struct call_queue *queue, const struct trace_call *call, bool is_release);

/* The queue must not be empty. Entries stay in place until the next push. */
struct queued_call *call_queue_front(const struct call_queue *queue);
void call_queue_pop(struct call_queue *queue);

/* The earliest release of the address that may be late, or NULL. It leaves the index, and stays in
 * the queue. */
struct queued_call *call_queue_take_release(struct call_queue *queue, uint64_t address);
