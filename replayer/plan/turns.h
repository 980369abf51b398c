/* Places the turns of each process among the survey's moments, and orders them into a plan's steps.
 * No turn spans a moment. */
#pragma once

#include "replayer/plan/plan.h"

struct turn_keeper {
    struct plan *plan;
    uint32_t process;
    size_t next_moment;
    bool is_open;
    struct place first, last;   /* of the open turn */
    struct heap_level reported; /* to the plan's samples */
};

struct turn_keeper turns_begin(struct plan *plan, uint32_t process);

/* If so, the open turn must end before the process moves there. */
static inline bool turns_pass_moment(const struct turn_keeper *keeper, const struct place *place)
{
    return keeper->next_moment < keeper->plan->sample_count &&
           place_before(&keeper->plan->survey->moments[keeper->next_moment].place, place);
}

static inline void turns_move(struct turn_keeper *keeper, const struct place *place)
{
    while (turns_pass_moment(keeper, place))
        keeper->next_moment++;
    if (!keeper->is_open)
        keeper->first = *place;
    keeper->is_open = true;
    keeper->last = *place;
}

/* Ends the open turn, after which the process has made `events` calls and holds `live_bytes`. */
void turns_add(struct turn_keeper *keeper, struct turn turn, uint64_t events, uint64_t live_bytes);

/* After the last turn of the last process. */
void turns_order(struct plan *plan);
