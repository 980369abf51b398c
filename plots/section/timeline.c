#include "plots/section/timeline.h"

#include "plots/section/page.h"

#include <math.h>

bool has_timeline(const struct allocator_result *allocator)
{
    return has_memory(allocator) && allocator->total.timeline_count > 0;
}

size_t highest_sample(const struct trace_result *trace, const struct allocator_result *allocator)
{
    const struct memory_sample *timeline = allocator->total.timeline;
    size_t highest = 0;
    for (size_t i = 1; i < allocator->total.timeline_count; i++) {
        if (timeline[i].resident_bytes > timeline[highest].resident_bytes ||
            timeline[highest].seconds < trace->total.window_start_seconds)
            highest = i;
    }
    return highest;
}

/* Of samples at the same time, the first comes before the work that ends the quiet. */
size_t settled_sample(const struct trace_result *trace, const struct allocator_result *allocator)
{
    const struct memory_sample *timeline = allocator->total.timeline;
    double settled = trace->total.settled_seconds;
    size_t nearest = 0;
    for (size_t i = 1; i < allocator->total.timeline_count; i++) {
        if (fabs(timeline[i].seconds - settled) < fabs(timeline[nearest].seconds - settled))
            nearest = i;
    }
    return nearest;
}

struct byte_unit memory_unit_of(const struct trace_result *trace)
{
    double most = (double)trace->total.peak_live_bytes;
    FOR_EACH_ALLOCATOR (allocator, trace)
        most = fmax(most, figure_of(MEASURE_PEAK, allocator));
    return byte_unit_for(most / 2);
}

static bool has_clock(const struct trace_result *trace)
{
    return trace->total.recorded_seconds > 0;
}

struct time_unit {
    const char *name;
    double seconds;
};

static struct time_unit time_unit_of(const struct trace_result *trace)
{
    double seconds = trace->total.recorded_seconds;
    return seconds < 1       ? (struct time_unit){"ms", 1e-3}
           : seconds < 600   ? (struct time_unit){"s", 1}
           : seconds < 36000 ? (struct time_unit){"minutes", 60}
                             : (struct time_unit){"hours", 3600};
}

static struct axis clock_axis(const struct trace_result *trace, size_t panels)
{
    struct time_unit unit = time_unit_of(trace);
    struct axis axis = {0};
    snprintf(axis.title, sizeof axis.title, "time in the recording (%s)%s", unit.name,
             trace->total.past_seconds > trace->total.window_start_seconds ? ", the past squeezed"
                                                                           : "");
    axis_include(&axis, trace->total.recorded_seconds / unit.seconds);
    axis_fit(&axis, panels > 1 ? 4 : 8);
    return axis;
}

struct line_chart timeline_chart(const struct trace_result *trace, const char *quantity,
                                 size_t panels)
{
    struct line_chart chart = {
        .x = has_clock(trace) ? clock_axis(trace, panels) : progress_axis(trace->total.events),
    };
    snprintf(chart.y.title, sizeof chart.y.title, "%s (%s)", quantity, memory_unit_of(trace).name);
    double unit = time_unit_of(trace).seconds;
    if (has_clock(trace) && trace->total.settled_seconds > 0)
        chart.marks[0] = (struct mark_line){trace->total.settled_seconds / unit, "settled"};
    if (has_clock(trace) && trace->total.window_start_seconds > 0)
        chart.marks[1] =
            (struct mark_line){trace->total.window_start_seconds / unit, "window begins"};
    return chart;
}

struct point point_at(const struct trace_result *trace, const struct memory_sample *sample,
                      double y)
{
    const struct trace_total *total = &trace->total;
    double x = has_clock(trace)
                   ? fmin(sample->seconds, total->recorded_seconds) / time_unit_of(trace).seconds
                   : 100 * fmin((double)sample->event / fmax(1, (double)total->events), 1);
    return (struct point){.x = x, .y = y};
}
