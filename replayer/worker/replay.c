/* Streams the plan through one buffer, so that the worker's memory is the same for a trace of any
 * length. The clocks run only while a segment does. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/gauge.h"
#include "replayer/worker/pass.h"
#include "replayer/worker/turn.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

static int plan;

/* Written by the main thread between segments; the barrier shows it to the other copies. After the
 * last, the end is NULL. */
static plan_word *segment, *segment_end;
static pthread_barrier_t all_copies;

struct copy {
    struct team team;
    pthread_t thread;
    uint64_t began_ns, ended_ns; /* its last segment; the barrier shows them to the main thread */
};

void touch_further_pages(char *from, const char *end)
{
    size_t step = page_size;
    for (char *page = from + (step - ((uintptr_t)from & (step - 1))); page < end; page += step)
        *(volatile char *)page = 1;
}

/* Forked processes share the descriptor, and so do not use its position. */
static void read_words(uint64_t *offset, plan_word *words, size_t count)
{
    char *next = (char *)words;
    for (size_t left = count * sizeof *words; left > 0;) {
        ssize_t length = TEMP_FAILURE_RETRY(pread(plan, next, left, (off_t)*offset));
        if (length <= 0)
            worker_fail("cannot read the plan: %s", length ? strerror(errno) : "it is cut off");
        next += length;
        left -= (size_t)length;
        *offset += (uint64_t)length;
    }
}

static void load_segment(uint64_t *offset)
{
    plan_word count = 0;
    read_words(offset, &count, 1);
    if (count > seat->layout.largest_segment_words)
        worker_fail("cannot read the plan: it is damaged");
    read_words(offset, segment, count);
    segment_end = segment + count;
}

/* Waking from the barrier can take a tenth of a segment's time, and must not pass for poor
 * scaling. The count orders nothing, so relaxed. */
static void wait_until_all_are_awake(void)
{
    static _Atomic uint64_t arrivals;
    uint64_t copies = job->order.copies;
    uint64_t earlier = atomic_fetch_add_explicit(&arrivals, 1, memory_order_relaxed);
    uint64_t all = earlier - earlier % copies + copies;
    while (atomic_load_explicit(&arrivals, memory_order_relaxed) < all)
        sched_yield();
}

static bool run_segment_with_all_copies(struct copy *copy)
{
    pthread_barrier_wait(&all_copies);
    if (!segment_end)
        return false;
    wait_until_all_are_awake();
    copy->began_ns = now_ns();
    team_run_segment(&copy->team, segment, segment_end);
    copy->ended_ns = now_ns();
    pthread_barrier_wait(&all_copies);
    return true;
}

static void *run_further_copy(void *copy)
{
    while (run_segment_with_all_copies(copy))
        continue;
    return NULL;
}

static uint64_t ns_between(struct timeval from, struct timeval to)
{
    return (uint64_t)((to.tv_sec - from.tv_sec) * 1000000 + to.tv_usec - from.tv_usec) * 1000;
}

static uint64_t span_of_last_segment(const struct copy *copies)
{
    uint64_t began = UINT64_MAX;
    uint64_t ended = 0;
    for (size_t i = 0; i < job->order.copies; i++) {
        began = MIN(began, copies[i].began_ns);
        ended = MAX(ended, copies[i].ended_ns);
    }
    return ended - began;
}

static void time_segment(struct copy *copies, struct speed_outcome *total)
{
    struct rusage before;
    struct rusage after;
    uint64_t gauge = job->order.task == TASK_SPEED ? gauge_processor() : 0;
    getrusage(RUSAGE_SELF, &before);
    run_segment_with_all_copies(&copies[0]);
    getrusage(RUSAGE_SELF, &after);
    uint64_t wall = span_of_last_segment(copies);
    total->wall_ns += wall;
    total->gauged_wall += (double)wall * (double)gauge;
    total->user_ns += ns_between(before.ru_utime, after.ru_utime);
    total->system_ns += ns_between(before.ru_stime, after.ru_stime);
    total->minor_faults += (uint64_t)(after.ru_minflt - before.ru_minflt);
    total->major_faults += (uint64_t)(after.ru_majflt - before.ru_majflt);
}

/* Some allocators set themselves up when they are loaded and some at the first call. */
static void finish_start_up(bool is_forked)
{
    prefault_code();
    if (!is_forked)
        allocator.free(allocator.malloc(1));
}

static void take_turn(struct copy *copies, struct turn turn)
{
    struct team *team = &copies[0].team;
    if (turn.kind == TURN_LIST) {
        team->pass->list(team, (int)turn.end, turn.offset);
        return;
    }
    if (turn.kind == TURN_CLEAN_UP) {
        for (size_t i = 0; i < seat->layout.lanes; i++)
            seat->speed.wait_ns += team->lanes[i].wait_ns;
        if (team->pass->finish)
            team->pass->finish(team);
    }
    while (turn.offset < turn.end) {
        load_segment(&turn.offset);
        if (turn.kind == TURN_CALLS)
            time_segment(copies, &seat->speed);
        else
            run_segment_with_all_copies(&copies[0]);
    }
    for (size_t i = 0; turn.kind == TURN_PAST && i < seat->layout.lanes; i++)
        team->lanes[i].wait_ns = 0;
    if (turn.kind == TURN_PAST && team->pass->forget)
        team->pass->forget(team);
    if (team->pass->report)
        team->pass->report(team);
}

static void fork_child(struct lane *lane, uint32_t child_seat);

static void replay_process(const struct pass *pass, void **inherited)
{
    uint32_t count = job->order.copies;
    segment = map_resident(seat->layout.largest_segment_words + LOOK_AHEAD_WORDS, sizeof *segment);
    struct copy *copies = map_resident(count, sizeof *copies);
    pthread_barrier_init(&all_copies, NULL, count);
    for (size_t i = 0; i < count; i++) {
        team_init(&copies[i].team, pass, map_by_slot(inherited, sizeof(void *)));
        copies[i].team.fork = fork_child;
    }
    if (pass->prepare)
        pass->prepare(&copies[0].team);
    if (pass->is_timed)
        finish_start_up(inherited != NULL);

    for (size_t i = 1; i < count; i++)
        copies[i].thread = start_thread(run_further_copy, &copies[i]);
    for (struct turn turn; (turn = turn_next()).kind != TURN_EXIT;)
        take_turn(copies, turn);
    segment_end = NULL;
    run_segment_with_all_copies(&copies[0]);
    for (size_t i = 1; i < count; i++)
        pthread_join(copies[i].thread, NULL);
}

/* The child leaves its parent's lanes behind, and this thread becomes its lane 0. Like most forked
 * children it runs no exit handlers, which would take the inherited blocks for its own. */
static void fork_child(struct lane *lane, uint32_t child_seat)
{
    const struct pass *pass = lane->team->pass;
    void **blocks = lane->blocks;
    if (!turn_fork(child_seat))
        return;
    replay_process(pass, blocks);
    turn_finish();
    _exit(0);
}

void replay(const struct pass *pass)
{
    plan = open(job->order.plan_path, O_RDONLY | O_CLOEXEC);
    if (plan < 0)
        worker_fail("cannot open the plan: %s", strerror(errno));
    replay_process(pass, NULL);
}
