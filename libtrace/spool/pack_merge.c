#include "libtrace/spool/pack_merge.h"

#include "libtrace/spool/pack_lane.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <stdlib.h>

enum {
    /* How far a stamp may be off: microseconds, where a load that misses every cache takes 0.2. */
    STAMP_DOUBT = 32768,
    CALLS_BETWEEN_TICKS = 1 << 18,
};

struct merge {
    const struct merge_job *job;
    struct trace_builder *builder;
    struct pack_lane *lanes;
    size_t lane_count;
    struct key_map own_blocks; /* allocated for the tracer; the program may free them */
    uint64_t release_doubt;
    /* Each lane with a call to give is in one of these three, or is being run. */
    struct pack_lane **heap; /* by stamp */
    size_t heap_count;
    struct pack_lane **held; /* their calls wait for another lane's */
    size_t held_count;
    struct pack_lane **parked; /* their calls come after the next fork */
    size_t parked_count;
    uint64_t calls;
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
    return trace_builder_is_live(merge->builder, address) ||
           (merge->own_blocks.count && key_map_get(&merge->own_blocks, address) != KEY_MAP_ABSENT);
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
        (lane->is_own || key_map_get(&merge->own_blocks, call->old_address) != KEY_MAP_ABSENT) &&
        !trace_builder_is_live(merge->builder, call->old_address)) {
        key_map_take(&merge->own_blocks, call->old_address);
        lane->released = 0;
        return false;
    }
    if (!lane->is_own || call->old_address)
        return true;
    if (call->address)
        key_map_put(&merge->own_blocks, call->address, 0);
    return false;
}

static inline bool pass_on(struct merge *merge, struct pack_lane *lane, struct error *error)
{
    if (++merge->calls % CALLS_BETWEEN_TICKS == 0)
        merge->job->tick(merge->job->context);
    reach_add(merge->job->reach, lane->call.address, lane->call.size);
    if ((lane->is_own || merge->own_blocks.count) && !strip_own_blocks(merge, lane))
        return true;
    return trace_builder_add(merge->builder, &lane->call, error);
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

/* Until every lane has ended, or is parked at its limit. */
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

static uint64_t cut_of(const struct spool_fork *fork, size_t lane)
{
    return lane < fork->lane_count ? fork->cut[lane] : 0;
}

/* A cut that does not fit the file leaves its point unknown. */
static bool run_to_fork(struct merge *merge, struct spool_fork *fork, struct error *error)
{
    struct pack_lane *lanes = merge->lanes;
    bool fits = fork->lane_count <= merge->lane_count && fork->lane <= fork->lane_count;
    for (size_t i = 0; i < merge->lane_count; i++)
        fits &= cut_of(fork, i) >= lanes[i].limit;
    if (!fits)
        return true;
    for (size_t i = 0; i < merge->lane_count; i++)
        lanes[i].limit = cut_of(fork, i);
    if (!run_lanes(merge, error))
        return false;
    for (size_t i = 0; i < merge->lane_count; i++)
        fits &= spool_lane_position(&lanes[i].records) >= lanes[i].limit;
    uint64_t thread = fork->lane ? lanes[fork->lane - 1].call.thread : UINT64_MAX;
    return !fits || trace_builder_fork(merge->builder, thread, &fork->point, error);
}

static int by_progress(const void *left, const void *right)
{
    uint64_t a = (*(struct spool_fork *const *)left)->progress;
    uint64_t b = (*(struct spool_fork *const *)right)->progress;
    return (a > b) - (a < b);
}

static bool run_all(struct merge *merge, struct error *error)
{
    const struct merge_job *job = merge->job;
    for (size_t i = 0; i < merge->lane_count; i++) {
        enum pack_step step = pack_lane_advance(&merge->lanes[i], error);
        if (step == PACK_FAILED)
            return false;
        if (step == PACK_CALL)
            merge->parked[merge->parked_count++] = &merge->lanes[i];
    }
    if (job->fork_count) {
        trace_builder_expect_forks(merge->builder);
        qsort(job->forks, job->fork_count, sizeof(struct spool_fork *), by_progress);
    }
    for (size_t i = 0; i < job->fork_count; i++) {
        if (!run_to_fork(merge, job->forks[i], error))
            return false;
    }
    for (size_t i = 0; i < merge->lane_count; i++)
        merge->lanes[i].limit = UINT64_MAX;
    return run_lanes(merge, error);
}

bool pack_merge(const struct merge_job *job, struct error *error)
{
    struct spool_reader *reader = job->reader;
    size_t count = reader->lane_count;
    struct pack_lane *lanes = xcalloc(count + 1, sizeof *lanes);
    for (size_t i = 0; i < count; i++) {
        lanes[i] = (struct pack_lane){
            .records = {.reader = reader, .next_chunk = reader->lanes[i]},
            .image = job->image,
            .thread = (uint64_t)i << 32,
        };
    }
    /* A release seems early only if the processors' counters differ. Among inherited blocks, one
     * that matches nothing is taken as it is, and an allocation just after it as the next block. */
    bool inherits = reader->header.flags & (SPOOL_FORKED | SPOOL_DELAYED);
    struct merge merge = {
        .job = job,
        .builder = trace_builder_create(job->image),
        .lanes = lanes,
        .lane_count = count,
        .release_doubt = inherits ? 0 : STAMP_DOUBT,
        .heap = xcalloc(count + 1, sizeof(struct pack_lane *)),
        .held = xcalloc(count + 1, sizeof(struct pack_lane *)),
        .parked = xcalloc(count + 1, sizeof(struct pack_lane *)),
    };
    trace_builder_expect(merge.builder, LATE_NEVER);
    trace_builder_inherit(merge.builder, job->origin);
    bool done = run_all(&merge, error);
    if (done)
        done = trace_builder_finish(merge.builder, error);
    else
        trace_builder_discard(merge.builder);

    for (size_t i = 0; i < count; i++)
        pack_lane_free(&lanes[i]);
    key_map_free(&merge.own_blocks);
    free(merge.heap);
    free(merge.held);
    free(merge.parked);
    free(lanes);
    return done;
}
