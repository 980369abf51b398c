/* Streams the plan through one buffer, so that the worker's memory is the same for a trace of any
 * length. The clocks run only while a segment does. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

/* Written by the main thread between segments; the barrier shows it to the other copies. */
static plan_word *segment, *segment_end;
static pthread_barrier_t all_copies;

void touch_further_pages(char *from, const char *end)
{
    size_t step = page_size;
    for (char *page = from + (step - ((uintptr_t)from & (step - 1))); page < end; page += step)
        *(volatile char *)page = 1;
}

static void read_words(int plan, plan_word *words, size_t count)
{
    char *next = (char *)words;
    for (size_t left = count * sizeof *words; left > 0;) {
        ssize_t length = TEMP_FAILURE_RETRY(read(plan, next, left));
        if (length <= 0)
            worker_fail("cannot read the plan: %s", length ? strerror(errno) : "it is cut off");
        next += length;
        left -= (size_t)length;
    }
}

static void load_segment(int plan)
{
    plan_word count = 0;
    read_words(plan, &count, 1);
    if (count > job->order.layout.largest_segment_words)
        worker_fail("cannot read the plan: it is damaged");
    read_words(plan, segment, count);
    segment_end = segment + count;
}

static void run_segment_with_all_copies(struct team *team)
{
    pthread_barrier_wait(&all_copies);
    team_run_segment(team, segment, segment_end);
    pthread_barrier_wait(&all_copies);
}

static void *run_further_copy(void *team)
{
    for (uint64_t i = 0; i < job->order.layout.segments; i++)
        run_segment_with_all_copies(team);
    return NULL;
}

static uint64_t ns_between(struct timeval from, struct timeval to)
{
    return (uint64_t)((to.tv_sec - from.tv_sec) * 1000000 + to.tv_usec - from.tv_usec) * 1000;
}

static void time_segment(struct team *team, struct speed_outcome *total)
{
    struct rusage before;
    struct rusage after;
    getrusage(RUSAGE_SELF, &before);
    uint64_t start = now_ns();
    run_segment_with_all_copies(team);
    total->wall_ns += now_ns() - start;
    getrusage(RUSAGE_SELF, &after);
    total->user_ns += ns_between(before.ru_utime, after.ru_utime);
    total->system_ns += ns_between(before.ru_stime, after.ru_stime);
    total->minor_faults += (uint64_t)(after.ru_minflt - before.ru_minflt);
    total->major_faults += (uint64_t)(after.ru_majflt - before.ru_majflt);
}

/* Some allocators set themselves up when they are loaded and some at the first call. */
static void finish_start_up(void)
{
    prefault_code();
    allocator.free(allocator.malloc(1));
}

static void run_first_copy(struct team *team, int plan)
{
    const struct plan_layout *layout = &job->order.layout;
    struct speed_outcome speed = {0};
    team->start_ns = now_ns();
    for (uint64_t i = 0; i < layout->trace_segments; i++) {
        load_segment(plan);
        time_segment(team, &speed);
    }
    for (size_t i = 0; i < layout->lanes; i++)
        speed.wait_ns += team->lanes[i].wait_ns;
    job->outcome.speed = speed;
    if (team->pass->finish)
        team->pass->finish(team);
    for (uint64_t i = layout->trace_segments; i < layout->segments; i++) {
        load_segment(plan);
        run_segment_with_all_copies(team);
    }
}

void replay(const struct pass *pass)
{
    const struct job_order *order = &job->order;
    int plan = open(order->plan_path, O_RDONLY | O_CLOEXEC);
    if (plan < 0)
        worker_fail("cannot open the plan: %s", strerror(errno));
    segment = map_resident(order->layout.largest_segment_words + LOOK_AHEAD_WORDS, sizeof *segment);
    struct team *teams = map_resident(order->copies, sizeof *teams);
    pthread_t *threads = map_resident(order->copies, sizeof *threads);
    pthread_barrier_init(&all_copies, NULL, order->copies);
    for (size_t i = 0; i < order->copies; i++)
        team_init(&teams[i], pass);
    if (pass->prepare)
        pass->prepare(&teams[0]);
    if (pass->is_timed)
        finish_start_up();

    for (size_t i = 1; i < order->copies; i++)
        threads[i] = start_thread(run_further_copy, &teams[i]);
    run_first_copy(&teams[0], plan);
    for (size_t i = 1; i < order->copies; i++)
        pthread_join(threads[i], NULL);
}
