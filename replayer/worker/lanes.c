#include "replayer/worker/lanes.h"

#include "replayer/worker/pass.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <time.h>

enum {
    /* Words between two reports of progress. A report is an atomic exchange, and in a crowded
     * epoch, where waiters sleep, often a system call and two context switches too. */
    STRIDE_WORDS = 256,
    CROWDED_STRIDE_WORDS = 4096,
    /* Room for an allocator that unwinds or prints; only the pages in use are resident. */
    STACK_BYTES = 512 * 1024,
};

pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_t thread;
    int cause = pthread_create(&thread, &attributes, body, argument);
    /* The library's thread-local data did not fit on that stack. */
    if (cause == EINVAL)
        cause = pthread_create(&thread, NULL, body, argument);
    if (cause)
        worker_fail("could not start a thread: %s", strerror(cause));
    pthread_attr_destroy(&attributes);
    return thread;
}

void team_init(struct team *team, const struct pass *pass, void **blocks)
{
    cpu_set_t cpus;
    int cores = sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? CPU_COUNT(&cpus) : CPU_SETSIZE;
    counter_allow_spinning(cores);
    team->pass = pass;
    team->cores = (uint32_t)cores / job->order.copies;
    team->lanes = map_resident(seat->layout.lanes, sizeof *team->lanes);
    for (size_t i = 0; i < seat->layout.lanes; i++) {
        team->lanes[i].team = team;
        team->lanes[i].blocks = blocks;
    }
}

static void report_progress(struct lane *lane, const plan_word *op)
{
    counter_set(&lane->progress, (uint32_t)(op - lane->first_op));
}

/* Progress is reported before every wait, or two lanes could wait for each other's. */
static void wait_for_block(struct lane *lane, const plan_word *op)
{
    struct counter *progress = &lane->team->lanes[op_index(*op)].progress;
    if (counter_reached(progress, op_value(*op)))
        return;
    report_progress(lane, op);
    uint64_t start = now_ns();
    counter_await(progress, op_value(*op));
    lane->wait_ns += now_ns() - start;
}

static void keep_pace(struct lane *lane, const plan_word *op)
{
    uint64_t due = job->clock_origin_ns + op[1];
    if (!job->order.paced || now_ns() >= due)
        return;
    report_progress(lane, op);
    /* In naps, so that a long pause in the recording is not taken for a hang. */
    const uint64_t longest_nap_ns = 500000000;
    for (uint64_t now; (now = now_ns()) < due; beat()) {
        uint64_t nap = due - now < longest_nap_ns ? due - now : longest_nap_ns;
        nanosleep(&(struct timespec){.tv_nsec = (long)nap}, NULL);
    }
}

const plan_word *lane_step(struct lane *lane, const plan_word *op)
{
    if (op_kind(*op) == OP_WAIT) {
        wait_for_block(lane, op);
        return op + 1;
    }
    if (op_kind(*op) == OP_MARK) {
        if (op_index(*op) == MARK_PACE)
            keep_pace(lane, op);
        else if (op_index(*op) == MARK_FORK)
            lane->team->fork(lane, (uint32_t)op[1]);
        else
            lane->next_event = op[1];
        return op + 2;
    }
    struct call call;
    op = op_read_call(op, &call);
    lane->team->pass->perform(lane, &call);
    return op;
}

static void run_share(struct lane *lane, uint32_t length)
{
    const struct pass *pass = lane->team->pass;
    const plan_word *op = lane->first_op;
    const plan_word *end = op + length;
    ptrdiff_t stride = lane->crowded ? CROWDED_STRIDE_WORDS : STRIDE_WORDS;
    while (op < end) {
        const plan_word *stop = end - op > stride ? op + stride : end;
        if (pass->run)
            op = pass->run(lane, op, stop);
        while (op < stop)
            op = lane_step(lane, op);
        report_progress(lane, op);
        beat();
    }
}

static void give_turn(struct lane *lane, const struct share *share)
{
    lane->share = share;
    counter_set(&lane->turn, ++lane->turns_given);
}

static void open_epoch(struct team *team, const struct epoch *epoch)
{
    /* Once the last turn is given the epoch may end, and its memory be loaded anew. */
    uint32_t count = epoch->share_count;
    team->epoch = epoch;
    atomic_store_explicit(&team->working, count, memory_order_relaxed); /* published by `turn` */
    for (uint32_t i = 0; i < count; i++) {
        struct lane *lane = &team->lanes[epoch->shares[i].lane];
        lane->first_op = (const plan_word *)epoch + epoch->shares[i].offset;
        lane->crowded = count > team->cores;
        counter_set(&lane->progress, 0);
    }
    for (uint32_t i = 0; i < count; i++)
        give_turn(&team->lanes[epoch->shares[i].lane], &epoch->shares[i]);
}

static const struct epoch *epoch_after(const struct epoch *epoch)
{
    return (const struct epoch *)((const plan_word *)epoch + epoch->words);
}

static void leave_epoch(struct team *team)
{
    if (atomic_fetch_sub_explicit(&team->working, 1, memory_order_acq_rel) != 1)
        return;
    if (team->epoch->flags & EPOCH_HANDS_BACK)
        give_turn(&team->lanes[0], NULL);
    else
        open_epoch(team, epoch_after(team->epoch));
}

/* A lane with no work in the next epoch is idle, as its thread was: that is not waiting. */
static void await_turn(struct lane *lane, bool continues)
{
    if (counter_reached(&lane->turn, ++lane->turns_taken))
        return;
    uint64_t start = now_ns();
    counter_await(&lane->turn, lane->turns_taken);
    if (continues)
        lane->wait_ns += now_ns() - start;
}

/* Until the thread ends or, for lane 0, until an epoch hands back. */
static void *take_turns(void *argument)
{
    struct lane *lane = argument;
    await_turn(lane, false);
    while (lane->share) {
        /* A copy: after leaving, the lane and the segment are the next opener's to write. */
        struct share share = *lane->share;
        run_share(lane, share.length);
        leave_epoch(lane->team);
        if (share.flags & SHARE_ENDS_THREAD)
            break;
        await_turn(lane, share.flags & SHARE_CONTINUES);
    }
    return NULL;
}

static void start_threads(struct team *team, const struct epoch *epoch)
{
    for (size_t i = 0; i < epoch->share_count; i++) {
        struct lane *lane = &team->lanes[epoch->shares[i].lane];
        if (epoch->shares[i].flags & SHARE_STARTS_THREAD)
            lane->thread = start_thread(take_turns, lane);
    }
}

static void join_threads(struct team *team, const struct epoch *epoch)
{
    for (size_t i = 0; i < epoch->share_count; i++) {
        if (epoch->shares[i].flags & SHARE_ENDS_THREAD)
            pthread_join(team->lanes[epoch->shares[i].lane].thread, NULL);
    }
}

void team_run_segment(struct team *team, const plan_word *segment, const plan_word *end)
{
    const struct epoch *epoch = (const struct epoch *)segment;
    while ((const plan_word *)epoch < end) {
        start_threads(team, epoch);
        open_epoch(team, epoch);
        take_turns(&team->lanes[0]);
        epoch = team->epoch;
        join_threads(team, epoch);
        beat();
        epoch = epoch_after(epoch);
    }
}
