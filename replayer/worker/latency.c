/* The latency pass: times every call, and the first touch of its block, into histograms of the
 * lane's own. */
#include "replayer/measure/timer.h"
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

#include <sys/mman.h>

static const enum call_kind call_of_action[] = {
    [ACTION_MALLOC] = CALL_MALLOC,   [ACTION_CALLOC] = CALL_CALLOC,
    [ACTION_ALIGNED] = CALL_ALIGNED, [ACTION_REALLOC_NULL] = CALL_REALLOC,
    [ACTION_REALLOC] = CALL_REALLOC, [ACTION_REALLOC_ZERO] = CALL_REALLOC,
    [ACTION_FREE] = CALL_FREE,
};

/* A lane uses few of its histograms, and their page faults fall outside the timers. */
static void prepare(struct team *team)
{
    struct latency_table *tables = map_on_demand(seat->layout.lanes, sizeof *tables);
    for (size_t i = 0; i < seat->layout.lanes; i++)
        team->lanes[i].latency = &tables[i];
}

static void forget(struct team *team)
{
    madvise(team->lanes[0].latency, seat->layout.lanes * sizeof(struct latency_table),
            MADV_DONTNEED);
}

/* A thread that moves to another core can see the counter go back a little. */
static uint64_t ticks_between(uint64_t start, uint64_t end)
{
    return end > start ? end - start : 0;
}

static void time_free(struct lane *lane, const struct call *call)
{
    void (*release)(void *) = allocator.free;
    void *block = lane->blocks[call->slot];
    uint64_t start = timer_read();
    release(block);
    uint64_t ticks = ticks_between(start, timer_read());
    histogram_add(&lane->latency->alone[CALL_FREE][size_band(call->old_size)], ticks);
}

struct timed_call {
    void *block;
    uint64_t start, end;
};

/* malloc is spelled out, so that no choice between calls falls inside its timer. */
static struct timed_call time_call(const struct call *call, void *old_block)
{
    struct timed_call timed;
    if (call->action == ACTION_MALLOC) {
        void *(*allocate)(size_t) = allocator.malloc;
        size_t size = call->size;
        timed.start = timer_read();
        timed.block = allocate(size);
    } else {
        timed.start = timer_read();
        timed.block = call_allocator(call, old_block);
    }
    timed.end = timer_read();
    return timed;
}

static void perform(struct lane *lane, const struct call *call)
{
    if (call->action == ACTION_FREE) {
        time_free(lane, call);
        return;
    }
    enum touch policy = job->order.touch;
    struct timed_call timed = time_call(call, lane->blocks[call->slot]);
    if (!timed.block && call->size)
        fail_out_of_memory(call->size);
    touch_for_call(policy, timed.block, call);
    uint64_t touched = timer_read();

    lane->blocks[call->slot] = timed.block;
    enum call_kind kind = call_of_action[call->action];
    size_t band = size_band(call->size);
    histogram_add(&lane->latency->alone[kind][band], ticks_between(timed.start, timed.end));
    if (policy != TOUCH_NONE)
        histogram_add(&lane->latency->with_touch[kind][band], ticks_between(timed.start, touched));
}

static void finish(struct team *team)
{
    for (size_t i = 0; i < seat->layout.lanes; i++) {
        latency_table_merge(&job->latency[SCOPE_ALL], team->lanes[i].latency);
        if (seat == &job->seats[job->order.chosen_seat])
            latency_table_merge(&job->latency[SCOPE_CHOSEN], team->lanes[i].latency);
    }
}

const struct pass latency_pass = {
    .is_timed = true, .prepare = prepare, .perform = perform, .forget = forget, .finish = finish};
