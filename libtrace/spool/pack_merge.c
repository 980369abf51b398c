#include "libtrace/spool/pack_merge.h"

#include "support/memory.h"

#include <stdlib.h>

enum {
    /* How far a stamp may be off: microseconds, where a load that misses every cache takes 0.2. */
    STAMP_DOUBT = 32768,
};

struct merge {
    const struct merge_job *job;
    struct merge_sink sink;
    struct pack_lane *lanes;
    size_t lane_count;
    struct key_map *own_blocks;
    uint64_t release_doubt;
    /* Each lane with a call to give is in one of these three, or is being run. */
    struct pack_lane **heap; /* by stamp */
    size_t heap_count;
    struct pack_lane **held; /* their calls wait for another lane's */
    size_t held_count;
    struct pack_lane **parked; /* their calls come after the next fork */
    size_t parked_count;
    uint64_t calls, most_calls;
    bool is_paused;
};

static bool comes_before(const struct pack_lane *a, const struct pack_lane *b)
{
    return a->stamp != b->stamp ? a->stamp < b->stamp : a < b;
}

static void heap_push(struct merge *merge, struct pack_lane *lane)
{
    size_t at = merge->heap_count++;
    for (; at > 0 && comes_before(lane, merge->heap[(at - 1) / 2]); at = (at - 1) / 2)
        merge->heap[at] = merge->heap[(at - 1) / 2];
    merge->heap[at] = lane;
}

/* Takes out the earliest lane, and puts `lane` in. */
static struct pack_lane *heap_exchange(struct merge *merge, struct pack_lane *lane)
{
    struct pack_lane **heap = merge->heap;
    struct pack_lane *earliest = heap[0];
    size_t at = 0;
    for (size_t child = 1; child < merge->heap_count; at = child, child = 2 * at + 1) {
        child += child + 1 < merge->heap_count && comes_before(heap[child + 1], heap[child]);
        if (!comes_before(heap[child], lane))
            break;
        heap[at] = heap[child];
    }
    heap[at] = lane;
    return earliest;
}

static struct pack_lane *heap_pop(struct merge *merge)
{
    return heap_exchange(merge, merge->heap[--merge->heap_count]);
}

static bool is_release(const struct trace_call *call)
{
    return call->kind == CALL_FREE || call->kind == CALL_REALLOC_BEGIN;
}

/* The tracer's blocks count too: their addresses pass between threads like any others. */
static bool is_taken(const struct merge *merge, uint64_t address)
{
    return merge->sink.is_live(merge->sink.context, address) ||
           (merge->own_blocks->count && key_map_get(merge->own_blocks, address) != KEY_MAP_ABSENT);
}

/* A release of a block that is not there, or a block at an address that is taken. */
static bool is_out_of_turn(const struct merge *merge, const struct trace_call *call)
{
    if (is_release(call))
        return !is_taken(merge, call->old_address);
    return call->address && is_taken(merge, call->address);
}

/* Whether some lane in the heap is near enough in time to hold what this one's call is missing. */
static bool may_yet_be_preceded(const struct merge *merge, const struct pack_lane *lane)
{
    uint64_t doubt = is_release(&lane->call) ? merge->release_doubt : STAMP_DOUBT;
    return merge->heap_count > 0 && merge->heap[0]->stamp <= lane->stamp + doubt;
}

/* Takes the tracer's own blocks out of the call. False if nothing is left of it. */
static bool strip_own_blocks(struct merge *merge, struct pack_lane *lane)
{
    struct trace_call *call = &lane->call;
    if (is_release(call) &&
        (lane->is_own || key_map_get(merge->own_blocks, call->old_address) != KEY_MAP_ABSENT) &&
        !merge->sink.is_live(merge->sink.context, call->old_address)) {
        key_map_take(merge->own_blocks, call->old_address);
        lane->released = 0;
        return false;
    }
    if (!lane->is_own || call->old_address)
        return true;
    if (call->address)
        key_map_put(merge->own_blocks, call->address, 0);
    return false;
}

static inline bool pass_on(struct merge *merge, struct pack_lane *lane, struct error *error)
{
    merge->calls++;
    if ((lane->is_own || merge->own_blocks->count) && !strip_own_blocks(merge, lane))
        return true;
    return merge->sink.add(merge->sink.context, &lane->call, lane->position, error);
}

/* The held lane whose turn has come; or else, if the earliest has waited in vain, that one. */
static struct pack_lane *take_held(struct merge *merge)
{
    size_t chosen = 0;
    bool has_turn = false;
    for (size_t i = 0; i < merge->held_count && !has_turn; i++) {
        has_turn = !is_out_of_turn(merge, &merge->held[i]->call);
        if (has_turn || comes_before(merge->held[i], merge->held[chosen]))
            chosen = i;
    }
    struct pack_lane *lane = merge->held[chosen];
    if (!has_turn && may_yet_be_preceded(merge, lane))
        return NULL;
    merge->held[chosen] = merge->held[--merge->held_count];
    return lane;
}

/* `lane` is the one that ran last, or NULL if that has ended. Returns NULL when all have. */
static struct pack_lane *choose_lane(struct merge *merge, struct pack_lane *lane)
{
    for (;; lane = NULL) {
        if (merge->held_count > 0) {
            if (lane)
                heap_push(merge, lane);
            lane = take_held(merge);
            if (lane)
                return lane;
        }
        if (merge->heap_count == 0 && merge->held_count == 0)
            return lane;
        if (!lane)
            lane = heap_pop(merge);
        else if (comes_before(merge->heap[0], lane))
            lane = heap_exchange(merge, lane);
        bool is_in_doubt = merge->held_count > 0 || may_yet_be_preceded(merge, lane);
        if (!is_in_doubt || !is_out_of_turn(merge, &lane->call))
            return lane;
        merge->held[merge->held_count++] = lane;
    }
}

/* Never while a call is held: what it waits for may lie just beyond the cut. */
static bool should_pause(const struct merge *merge, const struct pack_lane *lane)
{
    const struct spool_reader *reader = merge->job->reader;
    bool is_beyond = reader->will_resume && (lane->stamp ? lane->stamp > reader->last_stamp
                                                         : lane->call.time > reader->last_time);
    return (is_beyond || merge->calls >= merge->most_calls) && merge->held_count == 0;
}

/* Until every lane has ended or is parked at its limit, or until the pause. */
static bool run_lanes(struct merge *merge, struct error *error)
{
    size_t count = merge->parked_count;
    merge->parked_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct pack_lane *lane = merge->parked[i];
        if (lane->position > lane->limit)
            merge->parked[merge->parked_count++] = lane;
        else
            heap_push(merge, lane);
    }
    struct pack_lane *lane = NULL;
    while ((lane = choose_lane(merge, lane))) {
        if (should_pause(merge, lane)) {
            merge->is_paused = true;
            break;
        }
        if (!pass_on(merge, lane, error))
            return false;
        enum pack_step step = pack_lane_advance(lane, error);
        if (step == PACK_FAILED)
            return false;
        if (step == PACK_END) {
            lane = NULL;
        } else if (lane->position > lane->limit) {
            merge->parked[merge->parked_count++] = lane;
            lane = NULL;
        }
    }
    return true;
}

/* A cut that does not fit the file leaves its point unknown. */
static bool run_to_fork(struct merge *merge, struct spool_fork *fork, struct error *error)
{
    struct pack_lane *lanes = merge->lanes;
    bool fits = fork->lane_count <= merge->lane_count && fork->lane <= fork->lane_count;
    for (size_t i = 0; i < merge->lane_count; i++)
        fits &= spool_fork_cut(fork, i) >= lanes[i].limit;
    if (!fits)
        return true;
    for (size_t i = 0; i < merge->lane_count; i++)
        lanes[i].limit = spool_fork_cut(fork, i);
    if (!run_lanes(merge, error))
        return false;
    for (size_t i = 0; i < merge->lane_count; i++)
        fits &= spool_lane_position(&lanes[i].records) >= lanes[i].limit;
    uint64_t thread = fork->lane ? lanes[fork->lane - 1].call.thread : UINT64_MAX;
    return !fits || !merge->sink.fork || merge->sink.fork(merge->sink.context, fork, thread, error);
}

static bool run_all(struct merge *merge, struct error *error)
{
    const struct merge_job *job = merge->job;
    for (size_t i = 0; i < merge->lane_count; i++) {
        struct pack_lane *lane = &merge->lanes[i];
        if (!lane->has_call && pack_lane_advance(lane, error) == PACK_FAILED)
            return false;
        if (lane->has_call)
            merge->parked[merge->parked_count++] = lane;
    }
    for (size_t i = 0; i < job->fork_count && !merge->is_paused; i++) {
        if (!run_to_fork(merge, job->forks[i], error))
            return false;
    }
    for (size_t i = 0; i < merge->lane_count; i++)
        merge->lanes[i].limit = UINT64_MAX;
    return merge->is_paused || run_lanes(merge, error);
}

static void resume_lanes(const struct merge_job *job)
{
    struct merge_state *state = job->state;
    struct spool_reader *reader = job->reader;
    if (reader->lane_count > state->lane_count)
        state->lanes = xreallocarray(state->lanes, reader->lane_count, sizeof *state->lanes);
    for (size_t i = state->lane_count; i < reader->lane_count; i++, state->lane_count++)
        state->lanes[i] = (struct pack_lane){.records.next_chunk = reader->lanes[i],
                                             .thread = (uint64_t)i << LANE_SHIFT};
    for (size_t i = 0; i < state->lane_count; i++) {
        struct pack_lane *lane = &state->lanes[i];
        lane->records.reader = reader;
        lane->table = job->stacks;
        lane->limit = 0;
        lane->is_exhausted = false;
    }
}

enum merge_end pack_merge(const struct merge_job *job, struct error *error)
{
    resume_lanes(job);
    size_t count = job->state->lane_count;
    /* A release seems early only if the processors' counters differ. Among unknown blocks, one
     * that matches nothing is taken as it is, and an allocation just after it as the next block. */
    struct merge merge = {
        .job = job,
        .sink = job->sink,
        .lanes = job->state->lanes,
        .lane_count = count,
        .own_blocks = &job->state->own_blocks,
        .release_doubt = job->sink.knows_every_block ? STAMP_DOUBT : 0,
        .most_calls = job->most_calls ? job->most_calls : UINT64_MAX,
        .heap = xcalloc(count + 1, sizeof(struct pack_lane *)),
        .held = xcalloc(count + 1, sizeof(struct pack_lane *)),
        .parked = xcalloc(count + 1, sizeof(struct pack_lane *)),
    };
    bool done = run_all(&merge, error);
    for (size_t i = 0; i < count; i++) {
        if (!job->reader->will_resume && !merge.is_paused)
            spool_lane_spend_chunk(&merge.lanes[i].records);
        spool_lane_suspend(&merge.lanes[i].records);
    }
    free(merge.heap);
    free(merge.held);
    free(merge.parked);
    if (!done)
        return MERGE_FAILED;
    return merge.is_paused && merge.calls >= merge.most_calls ? MERGE_AT_MOST_CALLS : MERGE_AT_CUT;
}

void merge_state_free(struct merge_state *state)
{
    for (size_t i = 0; i < state->lane_count; i++)
        pack_lane_free(&state->lanes[i]);
    free(state->lanes);
    key_map_free(&state->own_blocks);
    *state = (struct merge_state){0};
}
