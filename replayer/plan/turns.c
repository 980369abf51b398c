#include "replayer/plan/turns.h"

#include "support/memory.h"

#include <stdlib.h>

static void add_step(struct plan *plan, struct step step)
{
    plan->steps =
        xgrow(plan->steps, &plan->step_capacity, plan->step_count + 1, sizeof *plan->steps);
    step.sequence = plan->step_count;
    plan->steps[plan->step_count++] = step;
}

/* Until turns_order, a sample holds the change since the one before. */
static struct heap_level *level_after_end_at(struct plan *plan, uint64_t time)
{
    struct turn_keeper search = {.plan = plan};
    turns_move(&search, &(struct place){time, AFTER_CALLS, EPILOGUE_CLEAN_UP});
    return &plan->samples[search.next_moment].all;
}

struct turn_keeper turns_begin(struct plan *plan, uint32_t process)
{
    const struct legacy *legacy = &plan->survey->legacies[process];
    if (legacy->bytes) {
        level_after_end_at(plan, legacy->time)->live_bytes += legacy->bytes;
        level_after_end_at(plan, plan->survey->cast.members[process].end)->live_bytes -=
            legacy->bytes;
    }
    return (struct turn_keeper){.plan = plan, .process = process};
}

static void add_level(struct heap_level *level, struct heap_level change)
{
    level->events += change.events;
    level->live_bytes += change.live_bytes;
}

void turns_add(struct turn_keeper *keeper, struct turn turn, uint64_t events, uint64_t live_bytes)
{
    struct plan *plan = keeper->plan;
    struct plan_sample *sample = &plan->samples[keeper->next_moment];
    struct heap_level change = {events - keeper->reported.events,
                                live_bytes - keeper->reported.live_bytes};
    add_level(&sample->all, change);
    if (keeper->process == plan->survey->cast.chosen)
        add_level(&sample->chosen, change);
    keeper->reported = (struct heap_level){events, live_bytes};
    keeper->is_open = false;
    if ((turn.kind == TURN_CALLS || turn.kind == TURN_PAST) && turn.offset == turn.end)
        return;
    add_step(plan, (struct step){keeper->first, 0, STEP_OFFER, keeper->process, turn});
    add_step(plan, (struct step){keeper->last, 0, STEP_FINISH, keeper->process, turn});
}

static int by_place(const void *left, const void *right)
{
    const struct step *a = left;
    const struct step *b = right;
    int order = place_compare(&a->place, &b->place);
    return order ? order : a->sequence < b->sequence ? -1 : 1;
}

/* The samples are added last, so each follows all else that happens at its place. */
void turns_order(struct plan *plan)
{
    for (uint32_t i = 0; i < plan->sample_count; i++) {
        add_level(&plan->samples[i + 1].all, plan->samples[i].all);
        add_level(&plan->samples[i + 1].chosen, plan->samples[i].chosen);
        add_step(plan,
                 (struct step){plan->survey->moments[i].place, .kind = STEP_SAMPLE, .subject = i});
    }
    qsort(plan->steps, plan->step_count, sizeof *plan->steps, by_place);
}
