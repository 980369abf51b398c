#include "replayer/results/conclusion.h"

#include "support/memory.h"

#include <string.h>
#include <sys/param.h>

/* For results that state no resolution. */
enum {
    /* Samples are exact, but random addresses move them by a few pages from run to run. */
    SAMPLE_RESOLUTION_BYTES = 16 * 1024,
    /* The kernel's high-water mark lags by some 32 pages on each CPU. */
    HIGH_WATER_RESOLUTION_BYTES = 128 * 1024,
};

enum quantity quantity_of(enum measure measure)
{
    return measure == MEASURE_TIME ? QUANTITY_TIME : QUANTITY_MEMORY;
}

const struct memory_amount *amount_of(enum measure measure,
                                      const struct allocator_result *allocator)
{
    return &allocator->total.memory[measure - MEASURE_PEAK];
}

bool is_measured(enum measure measure, const struct trace_result *trace,
                 const struct allocator_result *allocator)
{
    if (measure == MEASURE_TIME)
        return has_speed(allocator);
    bool may_be_zero =
        measure == MEASURE_SETTLED ? trace->total.settled_seconds > 0 : measure == MEASURE_PEAK;
    return has_memory(allocator) && (amount_of(measure, allocator)->bytes || may_be_zero);
}

double figure_of(enum measure measure, const struct allocator_result *allocator)
{
    return measure == MEASURE_TIME ? allocator->total.timing.ns_per_event.median
                                   : (double)amount_of(measure, allocator)->bytes;
}

size_t rounds_of(enum measure measure, const struct allocator_result *allocator)
{
    return measure == MEASURE_TIME ? allocator->total.timing.rounds_count
                                   : amount_of(measure, allocator)->repeats_count;
}

bool is_undermined(enum measure measure, const struct trace_result *trace)
{
    const struct coverage *coverage = &trace->coverage;
    if (measure == MEASURE_TIME)
        return coverage->undermines_time;
    return coverage->undermines_memory ||
           (measure == MEASURE_SETTLED && coverage->undermines_settled);
}

struct ratio withheld_if(bool is_withheld, struct ratio ratio)
{
    if (is_withheld) {
        ratio.verdict = VERDICT_NONE;
        ratio.rounds_to_decide = 0;
    }
    return ratio;
}

static struct ratio timing_ratio(const struct timing *timing, const struct timing *other)
{
    if (timing->rounds_count && timing->rounds_count == other->rounds_count)
        return ratio_of_pairs(timing->rounds, other->rounds, other->rounds_count);
    return ratio_of_estimates(timing->ns_per_event, other->ns_per_event,
                              MIN(timing->rounds_count, other->rounds_count));
}

struct ratio time_ratio_between(const struct allocator_result *allocator,
                                const struct allocator_result *other)
{
    if (!has_speed(allocator) || !has_speed(other))
        return (struct ratio){0};
    return timing_ratio(&allocator->total.timing, &other->total.timing);
}

struct ratio memory_ratio_between(enum memory_figure figure,
                                  const struct allocator_result *allocator,
                                  const struct allocator_result *other)
{
    if (!has_memory(allocator) || !has_memory(other))
        return (struct ratio){0};
    return ratio_of_amounts(&allocator->total.memory[figure], &other->total.memory[figure]);
}

struct ratio ratio_between(enum measure measure, const struct trace_result *trace,
                           const struct allocator_result *allocator,
                           const struct allocator_result *other)
{
    return withheld_if(
        is_undermined(measure, trace),
        measure == MEASURE_TIME
            ? time_ratio_between(allocator, other)
            : memory_ratio_between((enum memory_figure)(measure - MEASURE_PEAK), allocator, other));
}

static uint64_t resolution_of_peak(const struct allocator_result *allocator)
{
    if (allocator->peak_rss_resolution_bytes)
        return allocator->peak_rss_resolution_bytes;
    for (size_t i = 0; i < allocator->timeline_count; i++) {
        if (allocator->timeline[i].resident_bytes == allocator->peak_rss_bytes)
            return SAMPLE_RESOLUTION_BYTES;
    }
    return HIGH_WATER_RESOLUTION_BYTES;
}

static bool replays_threads(const struct trace_result *trace)
{
    return trace->threads > 1 && !trace->run.settings.one_thread;
}

void process_peak_find(struct process_peak *peak, const struct trace_result *trace,
                       const struct allocator_result *allocator)
{
    uint64_t bytes = allocator->peak_rss_bytes;
    uint64_t low = allocator->peak_rss_low_bytes;
    uint64_t high = allocator->peak_rss_high_bytes;
    *peak = (struct process_peak){
        .amount = {.bytes = bytes, .resolution_bytes = resolution_of_peak(allocator)},
        .range = {(double)bytes, (double)low, (double)high},
    };
    struct memory_amount *amount = &peak->amount;
    amount->repeats = peak->range;
    if (bytes < low || bytes > high) {
        amount->repeats_count = 1; /* not measured, but written into the file */
    } else if (allocator->peak_rss_repeats_count == 1) {
        amount->repeats_count = !replays_threads(trace);
    } else if (allocator->peak_rss_repeats_count) {
        amount->repeats = allocator->peak_rss_repeats;
        amount->repeats_count = allocator->peak_rss_repeats_count;
    } else if (low < high) {
        amount->repeats_count = COUNT_OF(peak->range);
    } else {
        /* Results without a coverage ran a paced replay once, with threads too. */
        bool ran_once = !trace->coverage.processes && !strcmp(trace->run.settings.pace, "recorded");
        amount->repeats_count = !replays_threads(trace) ? 1 : ran_once ? 0 : COUNT_OF(peak->range);
    }
}

static void *copy_of(const void *items, size_t count, size_t size)
{
    return count ? memcpy(xcalloc(count, size), items, count * size) : NULL;
}

static struct memory_amount copy_amount(struct memory_amount amount)
{
    amount.repeats = copy_of(amount.repeats, amount.repeats_count, sizeof *amount.repeats);
    return amount;
}

static void total_from_process(struct allocator_result *row, const struct trace_result *trace)
{
    struct total *total = &row->total;
    total_free(total);
    timing_copy(&total->timing, &row->timing);
    struct process_peak peak;
    process_peak_find(&peak, trace, row);
    total->memory[MEMORY_PEAK] = copy_amount(peak.amount);
    /* Of the repeats of a replay with threads, only one's mean was kept. */
    total->memory[MEMORY_MEAN] = copy_amount((struct memory_amount){
        .bytes = row->mean_rss_bytes,
        .repeats = &(double){(double)row->mean_rss_bytes},
        .repeats_count = !replays_threads(trace),
        .resolution_bytes = SAMPLE_RESOLUTION_BYTES,
    });
    total->timeline = copy_of(row->timeline, row->timeline_count, sizeof *row->timeline);
    total->timeline_count = row->timeline_count;
}

void trace_result_total_from_process(struct trace_result *trace)
{
    trace->coverage.replayed_processes = 1;
    trace->total = (struct trace_total){
        .events = trace->events,
        .replayed_calls = trace->replayed_calls,
        .threads = trace->threads,
        .peak_live_bytes = trace->peak_live_bytes,
        .recorded_seconds = trace->recorded_seconds,
        .null_ns_per_event = trace->null_ns_per_event,
    };
    for (size_t i = 0; i < trace->allocators_count; i++)
        total_from_process(&trace->allocators[i], trace);
}

static void set_ratios(struct allocator_result *row, const struct trace_result *trace)
{
    const struct allocator_result *baseline = trace->allocators;
    row->total.timing.time_ratio = ratio_between(MEASURE_TIME, trace, row, baseline);
    for (enum measure measure = MEASURE_PEAK; measure < MEASURES; measure++)
        row->total.memory[measure - MEASURE_PEAK].ratio =
            ratio_between(measure, trace, row, baseline);

    struct process_peak peak;
    struct process_peak baseline_peak;
    process_peak_find(&peak, trace, row);
    process_peak_find(&baseline_peak, trace, baseline);
    row->rss_ratio = withheld_if(is_undermined(MEASURE_PEAK, trace),
                                 ratio_of_amounts(&peak.amount, &baseline_peak.amount));
    row->timing.time_ratio = withheld_if(is_undermined(MEASURE_TIME, trace),
                                         timing_ratio(&row->timing, &baseline->timing));
}

/* One run stands for an exact figure, which it is not where threads ran. */
static void drop_lone_repeats(struct allocator_result *row, const struct trace_result *trace)
{
    bool has_threads = trace->total.threads > trace->coverage.replayed_processes &&
                       !trace->run.settings.one_thread;
    for (enum memory_figure figure = 0; figure < MEMORY_FIGURES; figure++) {
        if (has_threads && trace->coverage.processes &&
            row->total.memory[figure].repeats_count == 1)
            row->total.memory[figure].repeats_count = 0;
    }
}

void trace_result_conclude(struct trace_result *trace)
{
    for (size_t i = 0; i < trace->allocators_count; i++) {
        struct allocator_result *row = &trace->allocators[i];
        drop_lone_repeats(row, trace);
        if (!allocator_ok(row))
            allocator_clear_figures(row);
        else if (i > 0)
            set_ratios(row, trace);
    }
}
