#include "replayer/measure/conductor.h"

#include "support/memory.h"
#include "support/process.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct conductor {
    const struct plan *plan;
    const struct cast *cast;
    const struct sampler *sampler;
    struct crew crew;
    struct job *job;
    bool is_concurrent;
    uint32_t *alive; /* in no order */
    uint32_t alive_count;
    uint32_t *place_in_alive, *left_in_family; /* by process */
};

static uint64_t real_time_at(const struct conductor *conductor, const struct step *step)
{
    return replay_clock_read(&conductor->plan->survey->clock, step->place.time);
}

static void keep_pace(struct conductor *conductor, const struct step *step)
{
    if (conductor->job->order.paced)
        watch_until(&conductor->crew.watch,
                    (double)(conductor->job->clock_origin_ns + real_time_at(conductor, step)) /
                        1e9);
}

static void set_clock(struct conductor *conductor, uint64_t real_time)
{
    conductor->job->clock_origin_ns = (uint64_t)(monotonic_seconds() * 1e9) - real_time;
}

static bool offer(struct conductor *conductor, const struct step *step, struct error *error)
{
    uint32_t process = step->subject;
    const struct cast_member *member = &conductor->cast->members[process];
    keep_pace(conductor, step);
    if (step->turn.kind != TURN_START) {
        crew_offer(&conductor->crew, process, step->turn);
        return true;
    }
    conductor->place_in_alive[process] = conductor->alive_count;
    conductor->alive[conductor->alive_count++] = process;
    return member->parent != NO_PROCESS || crew_start(&conductor->crew, process, error);
}

static bool finish(struct conductor *conductor, const struct step *step, struct error *error)
{
    uint32_t process = step->subject;
    if ((!conductor->is_concurrent && !offer(conductor, step, error)) ||
        !crew_await(&conductor->crew, process, error))
        return false;
    if (step->turn.kind != TURN_EXIT)
        return true;
    uint32_t moved = conductor->alive[--conductor->alive_count];
    conductor->place_in_alive[moved] = conductor->place_in_alive[process];
    conductor->alive[conductor->place_in_alive[moved]] = moved;
    uint32_t family = conductor->cast->members[process].family;
    if (--conductor->left_in_family[family] == 0)
        crew_dismiss(&conductor->crew, family);
    return true;
}

/* A rest begins when the busy stretch before it is done, however long that took. */
static bool sample(struct conductor *conductor, const struct step *step, struct error *error)
{
    const struct sampler *sampler = conductor->sampler;
    keep_pace(conductor, step);
    if (conductor->plan->survey->moments[step->subject].roles & MOMENT_BEGINS_REST)
        set_clock(conductor, real_time_at(conductor, step));
    for (size_t i = 0; sampler && i < conductor->alive_count; i++) {
        uint32_t process = conductor->alive[i];
        if (!sampler->read_process(sampler->context, step->subject, process,
                                   &conductor->job->seats[process]))
            return crew_explain_loss(&conductor->crew, process, error);
    }
    struct company company = {&conductor->crew, conductor->alive, conductor->alive_count};
    return !sampler || sampler->end_moment(sampler->context, step->subject, company, error);
}

static bool take_step(struct conductor *conductor, const struct step *step, struct error *error)
{
    switch (step->kind) {
    case STEP_OFFER:
        return !conductor->is_concurrent || offer(conductor, step, error);
    case STEP_FINISH:
        return finish(conductor, step, error);
    default:
        return sample(conductor, step, error);
    }
}

static bool take_steps(struct conductor *conductor, struct error *error)
{
    const struct plan *plan = conductor->plan;
    for (uint32_t i = 0; i < conductor->cast->count; i++) {
        uint32_t family = conductor->cast->members[i].family;
        struct plan_layout *layout = &conductor->job->seats[i].layout;
        *layout = plan->processes[i].layout;
        layout->family_slots = plan->processes[family].layout.family_slots;
        conductor->left_in_family[family]++;
        crew_offer(&conductor->crew, i, (struct turn){.kind = TURN_START});
    }
    set_clock(conductor, 0);
    for (size_t i = 0; i < plan->step_count; i++) {
        if (take_step(conductor, &plan->steps[i], error))
            continue;
        if (conductor->cast->count > 1) {
            struct error cause = *error;
            error_format(error, "%s (in process %" PRIu32 ")", cause.message,
                         conductor->cast->members[conductor->crew.failed_seat].image->number);
        }
        return false;
    }
    return true;
}

bool conduct(struct launcher *launcher, const struct plan *plan, struct job_order order,
             const struct preload *preload, const struct sampler *sampler, struct error *error)
{
    const struct cast *cast = &plan->survey->cast;
    order.seat_count = cast->count;
    order.chosen_seat = cast->chosen;
    snprintf(order.plan_path, sizeof order.plan_path, "%s", plan->path);
    struct conductor conductor = {
        .plan = plan,
        .cast = cast,
        .sampler = sampler,
        .is_concurrent = order.task == TASK_MEMORY || order.paced,
        .alive = xcalloc(cast->count, sizeof(uint32_t)),
        .place_in_alive = xcalloc(cast->count, sizeof(uint32_t)),
        .left_in_family = xcalloc(cast->count, sizeof(uint32_t)),
    };
    uint64_t rest_ns = order.paced ? replay_clock_read(&plan->survey->clock, cast->duration) : 0;
    bool ok = crew_gather(&conductor.crew, launcher, &order, preload, (double)rest_ns / 1e9, error);
    conductor.job = launcher->job;
    ok = ok && take_steps(&conductor, error);
    crew_disband(&conductor.crew);
    free(conductor.alive);
    free(conductor.place_in_alive);
    free(conductor.left_in_family);
    return ok;
}
