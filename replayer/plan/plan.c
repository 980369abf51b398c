#include "replayer/plan/plan.h"

#include "replayer/plan/roster.h"
#include "replayer/plan/writer.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    /* How far threads that run ahead may inflate the live bytes: a hundredth of the peak, but in a
     * small heap enough that the time goes into the calls and not into checkpoints. */
    SLACK_DIVISOR = 100,
    LEAST_SLACK_BYTES = 256 * 1024,
    /* No allocator's purging is timed more finely. */
    PACE_STEP_NS = 1000000,
};

static const enum action action_of_kind[] = {
    [TRACE_MALLOC] = ACTION_MALLOC,
    [TRACE_CALLOC] = ACTION_CALLOC,
    [TRACE_ALIGNED] = ACTION_ALIGNED,
    [TRACE_REALLOC_NULL] = ACTION_REALLOC_NULL,
    [TRACE_REALLOC_UNKNOWN] = ACTION_REALLOC_NULL,
    [TRACE_REALLOC] = ACTION_REALLOC,
    [TRACE_FREE] = ACTION_FREE,
    [TRACE_REALLOC_ZERO] = ACTION_REALLOC_ZERO,
    [TRACE_FREE_IMPLIED] = ACTION_FREE,
};

/* By the trace's slot. */
struct block {
    uint64_t size;
    uint64_t record; /* that last allocated or resized it; 0 while the slot is empty */
    uint32_t slot;   /* the plan's */
    uint32_t lane, position;
};

struct lane_state {
    bool active;          /* it has made a call in this epoch */
    int64_t change, rise; /* in live bytes by its calls of this epoch: so far, and at most */
    uint64_t paced_until; /* its last mark of time */
    uint64_t next_record; /* as the worker will count */
};

struct planner {
    struct plan *plan;
    const struct trace_counts *counts;
    const struct plan_options *options;
    struct plan_writer *writer;
    struct roster roster;
    struct block *blocks;
    struct lane_state lanes[PLAN_MOST_LANES];
    uint32_t active[PLAN_MOST_LANES];
    size_t active_count;

    uint64_t record, event, time, live; /* so far */
    uint64_t slack, ceiling;
    uint64_t event_step, next_sample_event, time_step, next_sample_time;

    uint64_t epoch_start; /* records before it */
    uint64_t epoch_peak;  /* in the recorded order */
    uint64_t epoch_worst; /* if every lane stood at its highest at once */
};

static void checkpoint(struct planner *planner, bool samples)
{
    plan_writer_end_epoch(planner->writer, samples);
    for (size_t i = 0; i < planner->active_count; i++) {
        struct lane_state *lane = &planner->lanes[planner->active[i]];
        lane->active = false;
        lane->change = lane->rise = 0;
        if (planner->roster.lanes > 1)
            roster_share_slots(&planner->roster, planner->active[i]);
    }
    roster_release_lanes(&planner->roster);
    planner->active_count = 0;
    planner->epoch_start = planner->record;
    planner->epoch_peak = planner->epoch_worst = planner->live;
}

static void sample(struct planner *planner)
{
    struct plan *plan = planner->plan;
    checkpoint(planner, true);
    plan->samples[plan->sample_count++] =
        (struct plan_sample){planner->event, planner->time, planner->live};
    planner->next_sample_event = planner->event + planner->event_step;
    planner->next_sample_time = planner->time + planner->time_step;
}

/* Quiet stretches get samples too: they weigh in the mean, and allocators purge in them. Times past
 * the image's duration make the reader fail, but only at the end. */
static void sample_until(struct planner *planner, uint64_t time)
{
    while (planner->next_sample_time < MIN(time, planner->counts->duration)) {
        planner->time = planner->next_sample_time;
        if (planner->options->paced)
            plan_writer_mark(planner->writer, 0, MARK_PACE, planner->time);
        sample(planner);
    }
}

/* Threads start when their epoch does and end when it does, so a start after an end needs a new
 * epoch. The allocator can then hand the old thread's heap to the new one, as it could live. */
static bool start_thread(struct planner *planner, uint32_t thread, struct error *error)
{
    if (planner->roster.lane_of_thread[thread] != NO_LANE)
        return true;
    if (planner->roster.leaving_lanes.count)
        checkpoint(planner, false);
    if (!roster_seat(&planner->roster, thread, error))
        return false;
    plan_writer_join(planner->writer, planner->roster.lane_of_thread[thread], SHARE_STARTS_THREAD);
    return true;
}

static void end_thread(struct planner *planner, uint32_t thread)
{
    uint32_t lane = planner->roster.lane_of_thread[thread];
    if (lane == 0 || lane == NO_LANE)
        return;
    plan_writer_join(planner->writer, lane, SHARE_ENDS_THREAD);
    roster_unseat(&planner->roster, thread);
}

static uint64_t further_rise(const struct lane_state *lane, int64_t change)
{
    return (uint64_t)MAX(lane->change + change - lane->rise, 0);
}

/* Ends the epoch first, if with this call some schedule could pass the limit on live bytes. */
static void account(struct planner *planner, uint32_t lane_index, int64_t change)
{
    struct lane_state *lane = &planner->lanes[lane_index];
    uint64_t live = planner->live + (uint64_t)change;
    uint64_t limit = MIN(MAX(planner->epoch_peak, live) + planner->slack, planner->ceiling);
    if (planner->epoch_worst + further_rise(lane, change) > limit ||
        plan_writer_epoch_is_full(planner->writer))
        checkpoint(planner, false);
    if (!lane->active) {
        lane->active = true;
        planner->active[planner->active_count++] = lane_index;
    }
    planner->epoch_worst += further_rise(lane, change);
    planner->epoch_peak = MAX(planner->epoch_peak, live);
    planner->live = live;
    lane->change += change;
    lane->rise = MAX(lane->rise, lane->change);
}

static void mark(struct planner *planner, uint32_t lane_index, uint64_t time)
{
    struct lane_state *lane = &planner->lanes[lane_index];
    if (planner->options->paced && time - lane->paced_until >= PACE_STEP_NS) {
        plan_writer_mark(planner->writer, lane_index, MARK_PACE, time);
        lane->paced_until = time;
    }
    if (planner->options->numbered && lane->next_record != planner->record)
        plan_writer_mark(planner->writer, lane_index, MARK_NUMBER, planner->record);
    lane->next_record = planner->record + 1;
}

static bool add_call(struct planner *planner, const struct trace_event *event, struct error *error)
{
    if (!start_thread(planner, event->thread, error))
        return false;
    uint32_t lane = planner->roster.lane_of_thread[event->thread];
    struct block *block = &planner->blocks[event->slot];
    struct call call = {
        .action = action_of_kind[event->kind],
        .alignment_log2 = event->alignment_log2,
        .size = trace_kind_has_size(event->kind) ? event->size : 0,
        .old_size = event->old_size,
    };
    account(planner, lane, (int64_t)call.size - (int64_t)call.old_size);
    mark(planner, lane, event->time);

    if (!action_has_old_block(call.action))
        block->slot = roster_take_slot(&planner->roster, lane);
    else if (block->lane != lane && block->record > planner->epoch_start)
        plan_writer_wait(planner->writer, lane, block->lane, block->position);
    call.slot = block->slot;
    uint32_t position = plan_writer_call(planner->writer, lane, &call);
    *block = (struct block){call.size, planner->record + 1, call.slot, lane, position};
    if (action_releases(call.action)) {
        roster_give_slot(&planner->roster, lane, call.slot);
        block->record = 0;
    }
    planner->plan->calls++;

    if (planner->roster.last_calls &&
        planner->roster.last_calls[event->thread] == planner->record + 1)
        end_thread(planner, event->thread);
    return planner->roster.slots <= PLAN_MOST_SLOTS ||
           fail_with(error, "more than %d blocks are live at once", PLAN_MOST_SLOTS);
}

static bool add_event(struct planner *planner, const struct trace_event *event, struct error *error)
{
    sample_until(planner, event->time);
    planner->time = event->time;
    bool ok = true;
    if (trace_kind_has_slot(event->kind))
        ok = add_call(planner, event, error);
    else if (event->kind == TRACE_THREAD_START && !planner->roster.last_calls)
        ok = start_thread(planner, event->thread, error);
    else if (event->kind == TRACE_THREAD_END)
        end_thread(planner, event->thread);

    planner->record++;
    planner->event += event->kind < TRACE_THREAD_START && event->kind != TRACE_FREE_IMPLIED;
    if (planner->event == planner->next_sample_event ||
        planner->record == planner->counts->peak_record)
        sample(planner);
    return ok;
}

static bool add_events(struct planner *planner, struct trace_reader *reader, struct error *error)
{
    struct trace_batch batch;
    bool ok;
    sample(planner);
    while ((ok = trace_read(reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++) {
            if (!add_event(planner, &batch.events[i], error))
                return false;
        }
    }
    if (planner->record > planner->epoch_start ||
        planner->plan->samples[planner->plan->sample_count - 1].event < planner->event)
        sample(planner);
    plan_writer_end_segment(planner->writer, &planner->plan->layout);
    return ok;
}

static void add_clean_up(struct planner *planner)
{
    struct plan_layout *layout = &planner->plan->layout;
    layout->trace_segments = layout->segments;
    for (uint32_t thread = 0; thread < planner->counts->threads; thread++)
        end_thread(planner, thread);
    checkpoint(planner, false);
    for (size_t i = 0; i < planner->counts->slots; i++) {
        const struct block *block = &planner->blocks[i];
        if (block->record)
            plan_writer_call(planner->writer, 0,
                             &(struct call){.action = ACTION_FREE,
                                            .slot = block->slot,
                                            .old_size = block->size});
        if (plan_writer_epoch_is_full(planner->writer))
            checkpoint(planner, false);
    }
    checkpoint(planner, true);
    plan_writer_end_segment(planner->writer, layout);
    layout->slots = planner->roster.slots;
    layout->lanes = planner->roster.lanes;
}

static void set_limits(struct planner *planner)
{
    const struct trace_counts *counts = planner->counts;
    uint64_t margin = counts->peak_live_bytes / SLACK_DIVISOR;
    planner->slack = MAX(margin, LEAST_SLACK_BYTES);
    planner->ceiling = planner->options->exact_peak ? counts->peak_live_bytes + margin : UINT64_MAX;
    /* By records, which the reader never hands out more of, so the samples cannot be too many. */
    planner->event_step = counts->records / PLAN_SAMPLE_STEPS + 1;
    planner->time_step = counts->duration / PLAN_SAMPLE_STEPS + 1;
}

static bool write_plan(struct planner *planner, const struct trace *trace,
                       const struct trace_image *image, struct error *error)
{
    struct trace_reader *reader = trace_reader_open(trace, image);
    planner->blocks = xcalloc(image->counts.slots, sizeof *planner->blocks);
    set_limits(planner);
    bool ok = roster_init(&planner->roster, trace, image, planner->options->one_thread, error) &&
              add_events(planner, reader, error);
    if (ok)
        add_clean_up(planner);
    planner->plan->ends_threads_early = planner->roster.last_calls != NULL;
    roster_free(&planner->roster);
    free(planner->blocks);
    trace_reader_close(reader);
    return ok;
}

bool plan_build(struct plan *plan, const char *path, const struct trace *trace,
                const struct trace_image *image, const struct plan_options *options,
                struct error *error)
{
    *plan = (struct plan){.path = xstrdup(path)};
    FILE *stream = fopen(path, "we");
    if (!stream)
        return fail_errno(error, "cannot write %s", path);
    struct planner *planner = xcalloc(1, sizeof *planner);
    planner->plan = plan;
    planner->counts = &image->counts;
    planner->options = options;
    planner->writer = plan_writer_create(stream);
    bool ok = write_plan(planner, trace, image, error);
    plan_writer_free(planner->writer);
    free(planner);
    bool failed = ferror(stream);
    if ((fclose(stream) != 0 || failed) && ok)
        return fail_errno(
            error,
            "cannot write the plan, about 10 bytes an event, to %s (TMPDIR chooses the place)",
            path);
    return ok;
}

void plan_discard(struct plan *plan)
{
    if (plan->path)
        unlink(plan->path);
    free(plan->path);
    *plan = (struct plan){0};
}
