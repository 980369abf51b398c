/* Plans of random threaded traces keep their promises: under schedules chosen to break them, and on
 * the worker's real threads, where ThreadSanitizer can watch. */
#include "libtrace/format/writer.h"
#include "replayer/plan/plan.h"
#include "replayer/worker/pass.h"
#include "support/cleanup.h"
#include "support/memory.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    SEEDS = 24,
    EVENTS = 6000,
    MOST_ALIVE = 12,
    MOST_BLOCKS = 400,
};

static struct error error;
static unsigned short seed[3];

static size_t below(size_t limit)
{
    return (size_t)nrand48(seed) % limit;
}

struct generator {
    struct image_writer *image;
    uint32_t threads[MOST_ALIVE], slots[MOST_BLOCKS];
    size_t thread_count, slot_count;
    uint64_t time;
};

static struct trace_event emit(struct generator *generator, struct trace_event event)
{
    event.time = generator->time += below(1000) ? 100 : 3000000;
    assert_true(image_writer_add(generator->image, &event, &error));
    return event;
}

static void add_random_call(struct generator *generator, uint32_t thread, size_t most_blocks,
                            size_t largest)
{
    struct trace_event event = {.kind = TRACE_MALLOC, .thread = thread, .size = 1 + below(largest)};
    size_t count = generator->slot_count;
    if (count == 0 || (count < most_blocks && below(5) < 3)) {
        generator->slots[generator->slot_count++] = emit(generator, event).slot;
        return;
    }
    /* Mostly young blocks, which makes threads depend on each other closely. */
    size_t index = count - 1 - below(below(4) ? MIN(count, 3) : count);
    event.slot = generator->slots[index];
    event.kind = below(4) ? TRACE_FREE : TRACE_REALLOC;
    emit(generator, event);
    if (event.kind == TRACE_FREE)
        generator->slots[index] = generator->slots[--generator->slot_count];
}

static void write_random_trace(const char *path)
{
    struct trace_writer *writer = trace_writer_create(path, &error);
    struct generator generator = {
        .image = image_writer_begin(writer, &(struct trace_origin){.source = "test"}, &error)};
    size_t most_blocks = 1 + below(MOST_BLOCKS);
    size_t largest = (size_t)16 << below(14);
    size_t stickiness = 1 + below(20);
    size_t current = 0;
    for (int i = 0; i < EVENTS; i++) {
        if (generator.thread_count == 0 || (generator.thread_count < MOST_ALIVE && below(100) == 0))
            generator.threads[generator.thread_count++] =
                emit(&generator, (struct trace_event){.kind = TRACE_THREAD_START}).thread;
        if (current >= generator.thread_count || below(stickiness) == 0)
            current = below(generator.thread_count);
        add_random_call(&generator, generator.threads[current], most_blocks, largest);
        if (below(150) == 0) {
            emit(&generator, (struct trace_event){.kind = TRACE_THREAD_END,
                                                  .thread = generator.threads[current]});
            generator.threads[current] = generator.threads[--generator.thread_count];
        }
    }
    assert_true(image_writer_finish(generator.image, NULL, &error));
    assert_true(trace_writer_commit(writer, &error));
}

/* The heap as the plan's calls leave it. Plain memory: the plan alone must order its uses. */
static uint64_t *sizes;
static _Atomic uint64_t calls, live, peak;

static void perform(struct lane *lane, const struct call *call)
{
    (void)lane;
    if (sizes[call->slot] != call->old_size)
        abort(); /* cmocka's assertions work only on the main thread */
    sizes[call->slot] = call->size;
    /* Relaxed, so that they hide no race from ThreadSanitizer. */
    atomic_fetch_add_explicit(&calls, 1, memory_order_relaxed);
    uint64_t change = call->size - call->old_size;
    uint64_t now = atomic_fetch_add_explicit(&live, change, memory_order_relaxed) + change;
    if (now > atomic_load_explicit(&peak, memory_order_relaxed))
        atomic_store_explicit(&peak, now, memory_order_relaxed);
}

static const struct pass model_pass = {.perform = perform};

/* How much a share's next operation adds to the live bytes; INT64_MIN if it cannot go on. */
static int64_t next_change(const struct epoch *epoch, const struct share *share,
                           const uint32_t *done)
{
    const plan_word *op = (const plan_word *)epoch + share->offset + done[share->lane];
    if (done[share->lane] == share->length ||
        (op_kind(*op) == OP_WAIT && done[op_index(*op)] < op_value(*op)))
        return INT64_MIN;
    struct call call = {0};
    if (op_kind(*op) < OP_WAIT)
        op_read_call(op, &call);
    return (int64_t)call.size - (int64_t)call.old_size;
}

/* Always runs the lane that adds most, so frees are put off for as long as the plan allows. */
static void run_epoch_greedily(struct team *team, const struct epoch *epoch)
{
    uint32_t done[2 * MOST_ALIVE] = {0};
    for (;;) {
        const struct share *best = epoch->shares;
        for (const struct share *share = best; share < epoch->shares + epoch->share_count;
             share++) {
            if (next_change(epoch, share, done) > next_change(epoch, best, done))
                best = share;
        }
        if (next_change(epoch, best, done) == INT64_MIN)
            break;
        const plan_word *op = (const plan_word *)epoch + best->offset + done[best->lane];
        done[best->lane] +=
            op_kind(*op) == OP_WAIT ? 1 : (uint32_t)(lane_step(team->lanes, op) - op);
    }
    for (size_t i = 0; i < epoch->share_count; i++)
        assert_int_equal(done[epoch->shares[i].lane], epoch->shares[i].length); /* no deadlock */
}

static void run_segment_greedily(struct team *team, const plan_word *segment, const plan_word *end)
{
    for (; segment < end; segment += ((const struct epoch *)segment)->words)
        run_epoch_greedily(team, (const struct epoch *)segment);
}

typedef void segment_runner(struct team *team, const plan_word *segment, const plan_word *end);

static void run_turn(FILE *file, struct turn turn, struct team *team, segment_runner *run_segment)
{
    plan_word *segment = xcalloc(seat->layout.largest_segment_words, sizeof *segment);
    assert_int_equal(ftell(file), turn.offset);
    while ((uint64_t)ftell(file) < turn.end) {
        plan_word words;
        assert_int_equal(fread(&words, sizeof words, 1, file), 1);
        assert_int_equal(fread(segment, sizeof words, words, file), words);
        run_segment(team, segment, segment + words);
    }
    free(segment);
}

static void run_plan(const struct plan *plan, segment_runner *run_segment)
{
    static struct job test_job;
    static struct seat test_seat;
    job = &test_job;
    seat = &test_seat;
    job->order = (struct job_order){.copies = 1};
    seat->layout = plan->processes[0].layout;
    calls = live = peak = 0;
    sizes = xcalloc(seat->layout.slots, sizeof *sizes);
    struct team team = {0};
    team_init(&team, &model_pass, NULL);
    FILE *file = fopen(plan->path, "re");
    size_t samples = 0;
    for (const struct step *step = plan->steps; step < plan->steps + plan->step_count; step++) {
        if (step->kind == STEP_FINISH)
            run_turn(file, step->turn, &team, run_segment);
        else if (step->kind == STEP_SAMPLE)
            assert_int_equal(live, plan->samples[samples++].all.live_bytes);
    }
    assert_in_range(samples, plan->options.sampled ? 100 : 0, plan->options.sampled ? 210 : 0);
    fclose(file);
    free(sizes);
}

static void check_random_plans(segment_runner *run_segment)
{
    char *folder = scratch_folder_create(NULL, &error);
    char *trace_path = xasprintf("%s/trace", folder);
    char *plan_path = xasprintf("%s/plan", folder);
    for (int i = 0; i < SEEDS; i++) {
        seed[1] = (unsigned short)i;
        write_random_trace(trace_path);
        struct trace *trace = trace_open(trace_path, &error);
        const struct trace_image *image = trace_busiest_image(trace);
        struct survey survey;
        assert_true(survey_take(&survey, trace, image,
                                &(struct survey_options){.paced = i % 3 == 0}, &error));
        assert_int_equal(survey.peak_live_bytes, image->counts.peak_live_bytes);
        struct plan_options options = {.sampled = i % 2, .numbered = i % 5 == 0};
        struct plan plan;
        assert_true(plan_build(&plan, plan_path, &survey, &options, &error));
        assert_in_range(plan.most_lanes, 2, image->counts.most_threads_alive + 1);
        run_plan(&plan, run_segment);

        uint64_t recorded = image->counts.peak_live_bytes;
        uint64_t slack = MAX(recorded / 100, options.sampled ? 0 : 256 * 1024);
        assert_true(peak <= recorded + slack);
        assert_int_equal(calls, EVENTS + image->counts.end_live_blocks);
        plan_discard(&plan);
        survey_free(&survey);
        trace_close(trace);
    }
    free(trace_path);
    free(plan_path);
    scratch_folder_remove(folder);
}

TEST(the_worst_schedule_keeps_order_and_the_peak)
{
    check_random_plans(run_segment_greedily);
}

TEST(real_threads_keep_order_and_the_peak)
{
    check_random_plans(team_run_segment);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_worst_schedule_keeps_order_and_the_peak),
        cmocka_unit_test(real_threads_keep_order_and_the_peak),
    };
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
