/* Seats a trace's threads in lanes, and gives their blocks the plan's slots.
 *
 * Thread 0 has lane 0 for good. Any other lane, and a slot that one lane has freed, go to another
 * only after a checkpoint, so nobody ever has to wait for either. */
#pragma once

#include "libtrace/format/reader.h"

struct id_stack {
    uint32_t *ids;
    size_t count, capacity;
};

struct roster {
    uint32_t *lane_of_thread;
    uint64_t *last_calls; /* by thread: its last record; NULL unless threads end early */
    uint32_t lanes, slots;
    struct id_stack free_lanes, leaving_lanes;
    struct id_stack free_slots;
    struct id_stack *lane_slots; /* by lane: what it has freed, and may use again at once */
};

#define NO_LANE UINT32_MAX

/* Logs that do not tell when threads end would keep every thread alive. Where that makes too many,
 * each runs only from its first call to its last, which takes one more pass over the trace. */
bool roster_init(struct roster *roster, const struct trace *trace, const struct trace_image *image,
                 bool one_thread, struct error *error);
void roster_free(struct roster *roster);

bool roster_seat(struct roster *roster, uint32_t thread, struct error *error);
void roster_unseat(struct roster *roster, uint32_t thread);

uint32_t roster_take_slot(struct roster *roster, uint32_t lane);
void roster_give_slot(struct roster *roster, uint32_t lane, uint32_t slot);

/* At a checkpoint: first for each lane that made calls, then once. */
void roster_share_slots(struct roster *roster, uint32_t lane);
void roster_release_lanes(struct roster *roster);
