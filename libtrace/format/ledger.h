/* The state of an image after its events so far: live blocks, live threads and counts. Writer and
 * reader pass every event through a ledger, so the rules of event.h are enforced, and the counts
 * defined, in this one place. A zeroed ledger is a new image. */
#pragma once

#include "libtrace/format/event.h"
#include "libtrace/format/image.h"
#include "libtrace/format/slot_set.h"
#include "support/error.h"

struct ledger_block {
    uint64_t size;
    uint32_t thread;
} __attribute__((packed, aligned(4)));

struct ledger {
    struct slot_set slots;
    struct ledger_block *blocks; /* by slot */
    size_t block_capacity;
    bool *thread_is_alive;
    size_t thread_capacity;
    uint32_t threads_alive;
    uint64_t records_of_kind[TRACE_KIND_COUNT];
    struct trace_counts running; /* all but what ledger_counts derives */
};

void ledger_free(struct ledger *ledger);

/* Checks the event, and fills in `old_size`, `old_thread`, the slot of a new block and the number
 * of a new thread. */
bool ledger_apply(struct ledger *ledger, struct trace_event *event, struct error *error);

struct trace_counts ledger_counts(const struct ledger *ledger);
