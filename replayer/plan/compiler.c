#include "replayer/plan/compiler.h"

#include "replayer/plan/roster.h"
#include "replayer/plan/turns.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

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
    [TRACE_FREE_UNKNOWN] = ACTION_FREE,
    [TRACE_REALLOC_ZERO_UNKNOWN] = ACTION_REALLOC_ZERO,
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

/* Of one process. Its ancestors' stand still at their forks meanwhile. */
struct planner {
    struct plan *plan;
    struct plan_writer *writer;
    const struct planner *parent;
    const struct cast_member *member;
    struct plan_process *process;
    struct turn_keeper turns;
    uint32_t next_child;
    size_t next_shortfall;

    struct roster roster;
    struct block *blocks;
    struct key_map released; /* the inherited blocks that it has, by the plan's slot */
    struct lane_state lanes[PLAN_MOST_LANES];
    uint32_t active[PLAN_MOST_LANES];
    size_t active_count;

    uint64_t record, event, live; /* so far; inherited blocks are not in `live` */
    uint64_t time, real_time;     /* on the recording's clock, and on the replay's */
    uint64_t slack, ceiling;

    uint64_t epoch_start; /* records before it */
    uint64_t epoch_peak;  /* in the recorded order */
    uint64_t epoch_worst; /* if every lane stood at its highest at once */
};

static void checkpoint(struct planner *planner)
{
    plan_writer_end_epoch(planner->writer);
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

static bool is_in_past(const struct planner *planner)
{
    return planner->time < planner->member->past.length;
}

static void end_turn(struct planner *planner, enum turn_kind kind)
{
    if (kind == TURN_CALLS && is_in_past(planner))
        kind = TURN_PAST;
    checkpoint(planner);
    turns_add(&planner->turns,
              plan_writer_end_turn(planner->writer, kind, &planner->process->layout),
              planner->event, planner->live);
}

/* Time never goes back, though a fork and the calls around it are timed by different clocks. */
static inline void move_to(struct planner *planner, uint64_t time, uint32_t process,
                           uint64_t record)
{
    if (time > planner->time) {
        if (is_in_past(planner) && time >= planner->member->past.length)
            end_turn(planner, TURN_CALLS);
        planner->time = time;
        if (planner->plan->options.sampled)
            planner->real_time = replay_clock_read(&planner->plan->survey->clock, time);
    }
    struct place place = {planner->time, process, record};
    if (turns_pass_moment(&planner->turns, &place))
        end_turn(planner, TURN_CALLS);
    turns_move(&planner->turns, &place);
}

/* Threads start when their epoch does and end when it does, so a start after an end needs a new
 * epoch. The allocator can then hand the old thread's heap to the new one, as it could live. */
static bool start_thread(struct planner *planner, uint32_t thread, struct error *error)
{
    if (planner->roster.lane_of_thread[thread] != NO_LANE)
        return true;
    if (planner->roster.leaving_lanes.count)
        checkpoint(planner);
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
        checkpoint(planner);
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

static void mark(struct planner *planner, uint32_t lane_index)
{
    struct lane_state *lane = &planner->lanes[lane_index];
    if (planner->real_time - lane->paced_until >= PACE_STEP_NS) {
        plan_writer_mark(planner->writer, lane_index, MARK_PACE, planner->real_time);
        lane->paced_until = planner->real_time;
    }
    if (planner->plan->options.numbered && lane->next_record != planner->record)
        plan_writer_mark(planner->writer, lane_index, MARK_NUMBER, planner->record);
    lane->next_record = planner->record + 1;
}

/* Returns NULL if the ancestor had no such block, or somebody has released it since. */
static const struct block *find_inherited(const struct planner *planner,
                                          const struct trace_event *event)
{
    const struct planner *owner = planner;
    for (unsigned i = 0; i < event->generation; i++)
        owner = owner->parent;
    if (event->inherited_slot >= owner->member->image->counts.slots)
        return NULL;
    const struct block *block = &owner->blocks[event->inherited_slot];
    for (; planner != owner; planner = planner->parent) {
        if (key_map_get(&planner->released, block->slot) != KEY_MAP_ABSENT)
            return NULL;
    }
    return block->record && block->size == event->old_size ? block : NULL;
}

static bool is_inherited(const struct planner *planner, const struct trace_event *event)
{
    return event->generation && event->generation <= planner->member->generation;
}

static bool take_inherited(struct planner *planner, const struct trace_event *event,
                           struct call *call, struct error *error)
{
    const struct block *block = find_inherited(planner, event);
    if (!block)
        return fail_with(error,
                         "it is damaged: event %" PRIu64 " of process %" PRIu32
                         " names a block that it did not inherit",
                         planner->record, planner->member->image->number);
    key_map_put(&planner->released, block->slot, 0);
    call->slot = block->slot;
    call->old_size = block->size;
    if (event->kind == TRACE_REALLOC_UNKNOWN)
        call->action = ACTION_REALLOC;
    return true;
}

static uint32_t take_unused_kib(struct planner *planner)
{
    const struct survey *survey = planner->plan->survey;
    if (planner->next_shortfall == survey->shortfall_count)
        return 0;
    const struct shortfall *next = &survey->shortfalls[planner->next_shortfall];
    if (next->record != planner->record || next->process != planner->turns.process)
        return 0;
    planner->next_shortfall++;
    return next->unused_kib;
}

static bool add_call(struct planner *planner, const struct trace_event *event, struct error *error)
{
    if (!start_thread(planner, event->thread, error))
        return false;
    uint32_t lane = planner->roster.lane_of_thread[event->thread];
    struct block *block =
        trace_kind_has_slot(event->kind) ? &planner->blocks[event->slot] : &(struct block){0};
    struct call call = {
        .action = action_of_kind[event->kind],
        .slot = block->slot,
        .alignment_log2 = event->alignment_log2,
        .size = trace_kind_has_size(event->kind) ? event->size : 0,
        .old_size = trace_kind_has_old_block(event->kind) ? event->old_size : 0,
        .unused_kib = take_unused_kib(planner),
        .old_unused_kib = event->kind == TRACE_REALLOC ? event->unused_kib : 0,
    };
    account(planner, lane, (int64_t)call.size - (int64_t)call.old_size);
    mark(planner, lane);

    if (is_inherited(planner, event)) {
        if (!take_inherited(planner, event, &call, error))
            return false;
    } else if (!action_has_old_block(call.action)) {
        call.slot = roster_take_slot(&planner->roster, lane);
    } else if (block->lane != lane && block->record > planner->epoch_start) {
        plan_writer_wait(planner->writer, lane, block->lane, block->position);
    }
    uint32_t position = plan_writer_call(planner->writer, lane, &call);
    *block = (struct block){call.size, planner->record + 1, call.slot, lane, position};
    if (action_releases(call.action)) {
        roster_give_slot(&planner->roster, lane, call.slot);
        block->record = 0;
    }
    planner->process->calls += !is_in_past(planner);

    if (planner->roster.last_calls &&
        planner->roster.last_calls[event->thread] == planner->record + 1)
        end_thread(planner, event->thread);
    return planner->roster.slots <= PLAN_MOST_SLOTS ||
           fail_with(error, "more than %d blocks are live at once", PLAN_MOST_SLOTS);
}

static bool add_event(struct planner *planner, const struct trace_event *event, struct error *error)
{
    move_to(planner, cast_time(planner->member, event), planner->turns.process,
            planner->record + 1);
    bool ok = true;
    if (trace_kind_has_slot(event->kind) || is_inherited(planner, event))
        ok = add_call(planner, event, error);
    else if (event->kind == TRACE_THREAD_START && !planner->roster.last_calls)
        ok = start_thread(planner, event->thread, error);
    else if (event->kind == TRACE_THREAD_END)
        end_thread(planner, event->thread);
    planner->record++;
    planner->event += trace_kind_is_call(event->kind);
    return ok;
}

static void add_clean_up(struct planner *planner)
{
    const struct trace_counts *counts = &planner->member->image->counts;
    end_turn(planner, TURN_CALLS);
    move_to(planner, planner->member->end, AFTER_CALLS, EPILOGUE_CLEAN_UP);
    for (uint32_t thread = 0; thread < counts->threads; thread++)
        end_thread(planner, thread);
    checkpoint(planner);
    for (size_t i = 0; i < counts->slots; i++) {
        const struct block *block = &planner->blocks[i];
        if (block->record)
            plan_writer_call(planner->writer, 0,
                             &(struct call){.action = ACTION_FREE,
                                            .slot = block->slot,
                                            .old_size = block->size});
        if (plan_writer_epoch_is_full(planner->writer))
            checkpoint(planner);
    }
    planner->live = 0;
    end_turn(planner, TURN_CLEAN_UP);
    move_to(planner, planner->member->end, AFTER_CALLS, EPILOGUE_EXIT);
    end_turn(planner, TURN_EXIT);
}

// NOLINTBEGIN(misc-no-recursion): once for each generation, of which there are few
static bool compile(struct plan *plan, struct plan_writer *writer, uint32_t process,
                    const struct planner *parent, struct error *error);

/* On the thread that forked, as the child goes on with its arena and its cache. */
static bool add_forks(struct planner *planner, uint64_t latest_time, struct error *error)
{
    const struct cast_member *members = planner->plan->survey->cast.members;
    for (uint32_t child; (child = planner->next_child) != NO_PROCESS &&
                         members[child].image->origin.fork_record == planner->record;) {
        uint32_t thread = members[child].image->origin.fork_thread;
        uint32_t lane = thread < planner->member->image->counts.threads
                            ? planner->roster.lane_of_thread[thread]
                            : 0;
        end_turn(planner, TURN_CALLS);
        move_to(planner, MIN(members[child].start, latest_time), planner->turns.process,
                planner->record);
        plan_writer_mark(planner->writer, lane == NO_LANE ? 0 : lane, MARK_FORK, child);
        end_turn(planner, TURN_FORK);
        if (!compile(planner->plan, planner->writer, child, planner, error))
            return false;
        planner->next_child = members[child].next_sibling;
    }
    return true;
}

static bool add_events(struct planner *planner, struct error *error)
{
    const struct cast_member *member = planner->member;
    struct trace_reader *reader =
        trace_reader_open(planner->plan->survey->cast.trace, member->image);
    struct trace_batch batch;
    bool ok = true;
    while (ok && (ok = trace_read(reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; ok && i < batch.count; i++) {
            const struct trace_event *event = &batch.events[i];
            ok = add_forks(planner, cast_time(member, event), error) &&
                 add_event(planner, event, error);
        }
    }
    trace_reader_close(reader);
    return ok && add_forks(planner, member->end, error);
}

static bool add_life(struct planner *planner, struct error *error)
{
    struct plan *plan = planner->plan;
    const struct cast_member *member = planner->member;
    uint64_t peak = member->image->counts.peak_live_bytes;
    planner->slack = MAX(peak / SLACK_DIVISOR, LEAST_SLACK_BYTES);
    planner->ceiling = plan->options.sampled ? peak + peak / SLACK_DIVISOR : UINT64_MAX;
    struct plan_layout *layout = &planner->process->layout;
    layout->first_slot = planner->roster.slots =
        planner->parent ? planner->parent->roster.slots : 0;

    /* A forked process starts at the very place of the fork. No sample may come between the two, as
     * it holds a share of its parent's pages from then on. */
    const struct planner *parent = planner->parent;
    if (parent)
        move_to(planner, parent->turns.last.time, parent->turns.last.process,
                parent->turns.last.record);
    else
        move_to(planner, member->start, planner->turns.process, 0);
    end_turn(planner, TURN_START);
    if (!add_events(planner, error))
        return false;
    add_clean_up(planner);

    layout->slots = planner->roster.slots;
    layout->lanes = planner->roster.lanes;
    struct plan_layout *first = &plan->processes[member->family].layout;
    first->family_slots = MAX(first->family_slots, layout->slots);
    plan->ends_threads_early |= planner->roster.last_calls != NULL;
    return true;
}

static bool compile(struct plan *plan, struct plan_writer *writer, uint32_t process,
                    const struct planner *parent, struct error *error)
{
    const struct cast *cast = &plan->survey->cast;
    struct planner *planner = xcalloc(1, sizeof *planner);
    planner->plan = plan;
    planner->writer = writer;
    planner->parent = parent;
    planner->member = &cast->members[process];
    planner->process = &plan->processes[process];
    planner->turns = turns_begin(plan, process);
    planner->next_child = planner->member->first_child;
    planner->next_shortfall = plan->survey->first_shortfalls[process];
    planner->blocks = xcalloc(planner->member->image->counts.slots, sizeof *planner->blocks);
    bool ok = roster_init(&planner->roster, cast->trace, planner->member->image,
                          plan->options.one_thread, error) &&
              add_life(planner, error);
    roster_free(&planner->roster);
    key_map_free(&planner->released);
    free(planner->blocks);
    free(planner);
    return ok;
}
// NOLINTEND(misc-no-recursion)

bool compile_family(struct plan *plan, struct plan_writer *writer, uint32_t first,
                    struct error *error)
{
    return compile(plan, writer, first, NULL, error);
}
