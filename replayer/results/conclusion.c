/* From a trace's measurements to its ratios and their verdicts. */
#include "replayer/results/results.h"
#include "replayer/results/statistics.h"
#include "support/memory.h"

#include <math.h>
#include <string.h>

enum {
    /* Samples are exact, but random addresses move them by a few pages from run to run. */
    SAMPLE_RESOLUTION_BYTES = 16 * 1024,
    /* The kernel's high-water mark lags by up to 32 pages on each CPU. */
    HIGH_WATER_RESOLUTION_BYTES = 128 * 1024,
};

static struct ratio timing_ratio(const struct timing *timing, const struct timing *other)
{
    if (timing->rounds_count && timing->rounds_count == other->rounds_count)
        return ratio_of_pairs(timing->rounds, other->rounds, other->rounds_count);
    return ratio_of_estimates(timing->ns_per_event, other->ns_per_event);
}

struct ratio time_ratio_between(const struct allocator_result *allocator,
                                const struct allocator_result *other)
{
    if (!has_speed(allocator) || !has_speed(other))
        return (struct ratio){0};
    return timing_ratio(&allocator->total.timing, &other->total.timing);
}

static struct estimate range_of(const struct memory_amount *amount)
{
    struct estimate range = {(double)amount->bytes, (double)amount->bytes, (double)amount->bytes};
    for (size_t i = 0; i < amount->repeats_count; i++) {
        range.low = fmin(range.low, amount->repeats[i]);
        range.high = fmax(range.high, amount->repeats[i]);
    }
    return range;
}

static struct ratio ratio_of_amounts(const struct memory_amount *amount,
                                     const struct memory_amount *other)
{
    struct ratio ratio = ratio_of_estimates(range_of(amount), range_of(other));
    double resolution = fmax((double)amount->resolution_bytes, (double)other->resolution_bytes);
    if (ratio.verdict != VERDICT_NONE &&
        fabs((double)amount->bytes - (double)other->bytes) < resolution)
        ratio.verdict = VERDICT_TIE;
    return ratio;
}

struct ratio memory_ratio_between(enum memory_figure figure,
                                  const struct allocator_result *allocator,
                                  const struct allocator_result *other)
{
    if (!has_memory(allocator) || !has_memory(other))
        return (struct ratio){0};
    return ratio_of_amounts(&allocator->total.memory[figure], &other->total.memory[figure]);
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

/* Its repeats are the allocator's, or lie in `room`. */
static struct memory_amount peak_of_process(const struct allocator_result *allocator,
                                            double room[3])
{
    struct memory_amount peak = {
        .bytes = allocator->peak_rss_bytes,
        .repeats = allocator->peak_rss_repeats,
        .repeats_count = allocator->peak_rss_repeats_count,
        .resolution_bytes = resolution_of_peak(allocator),
    };
    if (peak.repeats_count)
        return peak;
    room[0] = (double)peak.bytes;
    room[1] = (double)allocator->peak_rss_low_bytes;
    room[2] = (double)allocator->peak_rss_high_bytes;
    peak.repeats = room;
    peak.repeats_count = room[1] <= room[0] && room[0] <= room[2] && room[1] < room[2] ? 3 : 1;
    return peak;
}

struct ratio rss_ratio_between(const struct allocator_result *allocator,
                               const struct allocator_result *other)
{
    if (!allocator_ok(allocator) || !allocator_ok(other))
        return (struct ratio){0};
    double room[2][3];
    struct memory_amount peak = peak_of_process(allocator, room[0]);
    struct memory_amount other_peak = peak_of_process(other, room[1]);
    return ratio_of_amounts(&peak, &other_peak);
}

static void *copy_of(const void *items, size_t count, size_t size)
{
    return count ? memcpy(xcalloc(count, size), items, count * size) : NULL;
}

static void total_from_process(struct allocator_result *row)
{
    struct total *total = &row->total;
    timing_copy(&total->timing, &row->timing);
    double room[3];
    struct memory_amount peak = peak_of_process(row, room);
    peak.repeats = copy_of(peak.repeats, peak.repeats_count, sizeof *peak.repeats);
    total->memory[MEMORY_PEAK] = peak;
    total->memory[MEMORY_MEAN] = (struct memory_amount){
        .bytes = row->mean_rss_bytes, .resolution_bytes = SAMPLE_RESOLUTION_BYTES};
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
        total_from_process(&trace->allocators[i]);
}

static struct ratio withheld_if(bool is_undermined, struct ratio ratio)
{
    return is_undermined ? (struct ratio){ratio.median, ratio.low, ratio.high, VERDICT_NONE, 0}
                         : ratio;
}

static void set_ratios(struct allocator_result *row, const struct trace_result *trace)
{
    const struct allocator_result *baseline = trace->allocators;
    const struct coverage *coverage = &trace->coverage;
    row->timing.time_ratio =
        withheld_if(coverage->undermines_time, timing_ratio(&row->timing, &baseline->timing));
    row->rss_ratio = withheld_if(coverage->undermines_memory, rss_ratio_between(row, baseline));
    row->total.timing.time_ratio =
        withheld_if(coverage->undermines_time, time_ratio_between(row, baseline));
    for (enum memory_figure figure = 0; figure < MEMORY_FIGURES; figure++)
        row->total.memory[figure].ratio =
            withheld_if(coverage->undermines_memory ||
                            (figure == MEMORY_SETTLED && coverage->undermines_settled),
                        memory_ratio_between(figure, row, baseline));
}

void trace_result_conclude(struct trace_result *trace)
{
    for (size_t i = 0; i < trace->allocators_count; i++) {
        struct allocator_result *row = &trace->allocators[i];
        if (!allocator_ok(row))
            allocator_clear_figures(row);
        else if (i > 0)
            set_ratios(row, trace);
    }
}
