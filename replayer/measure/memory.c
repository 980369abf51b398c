/* Memory: what a worker holds under an allocator, less what one holds at the same place in the same
 * plan under the null allocator. That takes out the worker's tables, buffers and thread stacks, and
 * leaves in all that the allocator adds, from its constructor on. */
#include "support/memory.h"
#include "replayer/measure/trial.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    /* With threads the heap depends on the schedule, so the middle one of a few runs is taken. */
    THREADED_REPEATS = 3,
    /* The kernel's high-water mark comes from per-CPU counters that lag. It overrules the exact
     * samples only by more than this. */
    HIGH_WATER_ERROR_BYTES = 256 * 1024,
};

static size_t repeats(const struct trial *trial)
{
    return trial->exact_plan->layout.lanes > 1 && !trial->settings->paced ? THREADED_REPEATS : 1;
}

size_t memory_replays(const struct trial *trial)
{
    return repeats(trial) * trial->result->allocators_count + 1;
}

static uint64_t less(uint64_t bytes, uint64_t part)
{
    return bytes > part ? bytes - part : 0;
}

/* Samples miss a peak between two of them, such as both copies of a block that realloc moves. */
static uint64_t peak_of(const struct memory_outcome *run, const struct memory_outcome *own,
                        size_t count)
{
    uint64_t sampled = 0;
    uint64_t most_own = 0;
    for (size_t i = 0; i < count; i++) {
        sampled = MAX(sampled, less(run->samples[i].data, own->samples[i].data));
        most_own = MAX(most_own, own->samples[i].data);
    }
    const struct kernel_sample *last = &run->samples[count - 1];
    const struct kernel_sample *own_last = &own->samples[count - 1];
    most_own = MAX(most_own, less(own_last->high_water, own_last->files));
    uint64_t marked = less(less(last->high_water, last->files), most_own);
    return marked > sampled + HIGH_WATER_ERROR_BYTES ? marked : sampled;
}

/* By the recording's clock if it has one, and else by events. */
static uint64_t mean_resident(const struct memory_sample *timeline, size_t count)
{
    bool has_clock = timeline[count - 1].seconds > 0;
    double area = 0;
    double length = 0;
    for (const struct memory_sample *to = timeline + 1; to < timeline + count; to++) {
        const struct memory_sample *from = to - 1;
        double width = has_clock ? to->seconds - from->seconds : (double)(to->event - from->event);
        area += width * ((double)from->resident_bytes + (double)to->resident_bytes) / 2;
        length += width;
    }
    return length > 0 ? (uint64_t)(area / length) : timeline[count - 1].resident_bytes;
}

static void fill_row(struct allocator_result *row, const struct plan *plan,
                     const struct memory_outcome *run, const struct memory_outcome *own)
{
    size_t count = plan->sample_count;
    row->timeline = xcalloc(count, sizeof *row->timeline);
    row->timeline_count = count;
    for (size_t i = 0; i < count; i++) {
        struct memory_sample *sample = &row->timeline[i];
        *sample = (struct memory_sample){
            .event = plan->samples[i].event,
            .seconds = (double)plan->samples[i].time / 1e9,
            .live_bytes = plan->samples[i].live_bytes,
            .usable_bytes = run->samples[i].usable,
            .resident_bytes = less(run->samples[i].data, own->samples[i].data),
            .huge_bytes = less(run->samples[i].huge, own->samples[i].huge),
            .lazy_free_bytes = run->samples[i].lazy_free,
        };
        row->peak_huge_bytes = MAX(row->peak_huge_bytes, sample->huge_bytes);
        row->peak_lazy_free_bytes = MAX(row->peak_lazy_free_bytes, sample->lazy_free_bytes);
    }
    row->peak_rss_bytes = peak_of(run, own, count);
    row->mean_rss_bytes = mean_resident(row->timeline, count);
    row->kept_rss_bytes = less(run->samples[count].data, own->samples[count].data);
    row->kept_lazy_free_bytes = run->samples[count].lazy_free;
    row->library_rss_bytes = less(run->samples[count].files, own->samples[count].files);
}

struct memory_run {
    uint64_t peak;
    struct memory_outcome outcome;
};

static int by_peak(const void *left, const void *right)
{
    uint64_t a = ((const struct memory_run *)left)->peak;
    uint64_t b = ((const struct memory_run *)right)->peak;
    return (a > b) - (a < b);
}

static void measure_row(struct trial *trial, size_t index, const struct memory_outcome *own)
{
    const struct plan *plan = trial->exact_plan;
    struct allocator_result *row = &trial->result->allocators[index];
    struct memory_run runs[THREADED_REPEATS];
    size_t count = repeats(trial);
    for (size_t i = 0; i < count; i++) {
        struct error in_row;
        const struct job *job =
            trial_replay(trial, (struct replay_request){TASK_MEMORY, plan, index, 1}, &in_row);
        if (!job)
            return;
        runs[i].outcome = job->outcome.memory;
        runs[i].peak = peak_of(&runs[i].outcome, own, plan->sample_count);
        row->replayed_peak_live_bytes =
            MAX(row->replayed_peak_live_bytes, runs[i].outcome.peak_live_bytes);
    }
    qsort(runs, count, sizeof *runs, by_peak);
    fill_row(row, plan, &runs[count / 2].outcome, own);
    row->peak_rss_low_bytes = runs[0].peak;
    row->peak_rss_high_bytes = runs[count - 1].peak;
    row->usable_known = !(trial->comparison->allocators.items[index].lacking & ENTRY_USABLE_SIZE);
}

bool measure_memory(struct trial *trial, struct error *error)
{
    const struct job *job = trial_replay(
        trial, (struct replay_request){TASK_MEMORY, trial->exact_plan, NULL_ALLOCATOR, 1}, error);
    if (!job)
        return false;
    struct memory_outcome own = job->outcome.memory;
    for (size_t i = 0; i < trial->result->allocators_count; i++)
        measure_row(trial, i, &own);
    return true;
}
