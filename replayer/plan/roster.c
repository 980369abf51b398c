#include "replayer/plan/roster.h"

#include "replayer/plan/format.h"
#include "support/memory.h"

#include <stdlib.h>

enum {
    /* More than programs really keep alive, and few enough to start without strain. */
    MOST_IDLE_THREADS = 4096,
    /* Lanes take and keep slots in runs of this many, so that they seldom share a cache line. */
    SLOT_BATCH = 32,
};

static inline void push(struct id_stack *stack, uint32_t id)
{
    if (stack->count == stack->capacity)
        stack->ids = xgrow(stack->ids, &stack->capacity, stack->count + 1, sizeof *stack->ids);
    stack->ids[stack->count++] = id;
}

static uint32_t pop(struct id_stack *stack)
{
    return stack->ids[--stack->count];
}

static bool find_last_calls(struct roster *roster, const struct trace *trace,
                            const struct trace_image *image, struct error *error)
{
    roster->last_calls = xcalloc(image->counts.threads, sizeof *roster->last_calls);
    struct trace_reader *reader = trace_reader_open(trace, image);
    struct trace_batch batch;
    uint64_t record = 0;
    bool ok;
    while ((ok = trace_read(reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++) {
            record++;
            if (trace_kind_has_slot(batch.events[i].kind))
                roster->last_calls[batch.events[i].thread] = record;
        }
    }
    trace_reader_close(reader);
    return ok;
}

bool roster_init(struct roster *roster, const struct trace *trace, const struct trace_image *image,
                 bool one_thread, struct error *error)
{
    *roster = (struct roster){
        .lane_of_thread = xcalloc(image->counts.threads, sizeof *roster->lane_of_thread),
        .lanes = 1,
        .lane_slots = xcalloc(PLAN_MOST_LANES, sizeof *roster->lane_slots),
    };
    if (one_thread)
        return true;
    for (size_t thread = 1; thread < image->counts.threads; thread++)
        roster->lane_of_thread[thread] = NO_LANE;
    return image->counts.most_threads_alive <= MOST_IDLE_THREADS ||
           find_last_calls(roster, trace, image, error);
}

void roster_free(struct roster *roster)
{
    for (size_t lane = 0; lane < roster->lanes; lane++)
        free(roster->lane_slots[lane].ids);
    free(roster->lane_slots);
    free(roster->free_slots.ids);
    free(roster->free_lanes.ids);
    free(roster->leaving_lanes.ids);
    free(roster->last_calls);
    free(roster->lane_of_thread);
}

bool roster_seat(struct roster *roster, uint32_t thread, struct error *error)
{
    if (roster->free_lanes.count == 0 && roster->lanes == PLAN_MOST_LANES)
        return fail_with(error, "more than %d threads are at work at once; try --one-thread",
                         PLAN_MOST_LANES);
    roster->lane_of_thread[thread] =
        roster->free_lanes.count ? pop(&roster->free_lanes) : roster->lanes++;
    return true;
}

void roster_unseat(struct roster *roster, uint32_t thread)
{
    push(&roster->leaving_lanes, roster->lane_of_thread[thread]);
    roster->lane_of_thread[thread] = NO_LANE;
}

uint32_t roster_take_slot(struct roster *roster, uint32_t lane)
{
    struct id_stack *own = &roster->lane_slots[lane];
    if (own->count)
        return pop(own);
    while (own->count < SLOT_BATCH && roster->free_slots.count)
        push(own, pop(&roster->free_slots));
    if (own->count == 0) {
        roster->slots += SLOT_BATCH;
        for (uint32_t i = 1; i <= SLOT_BATCH; i++)
            push(own, roster->slots - i);
    }
    return pop(own);
}

void roster_give_slot(struct roster *roster, uint32_t lane, uint32_t slot)
{
    push(&roster->lane_slots[lane], slot);
}

void roster_share_slots(struct roster *roster, uint32_t lane)
{
    struct id_stack *own = &roster->lane_slots[lane];
    if (own->count <= SLOT_BATCH)
        return;
    /* It keeps the latest, which are likeliest to be in its cache. */
    size_t spare = own->count - SLOT_BATCH;
    for (size_t i = 0; i < spare; i++)
        push(&roster->free_slots, own->ids[i]);
    struct id_stack kept = {0};
    for (size_t i = spare; i < own->count; i++)
        push(&kept, own->ids[i]);
    free(own->ids);
    *own = kept;
}

void roster_release_lanes(struct roster *roster)
{
    while (roster->leaving_lanes.count)
        push(&roster->free_lanes, pop(&roster->leaving_lanes));
}
