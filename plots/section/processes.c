/* One trace: its memory by kind of process. */
#include "plots/chart/bar_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "plots/section/timeline.h"
#include "support/memory.h"

#include <sys/param.h>

/* Of the whole: anything smaller is a pixel or two. */
static const double least_seen_share = 0.01;

/* The last part of a bar is for what belongs to no kind that is shown. */
static size_t shown_kinds(const struct trace_result *trace)
{
    return MIN(trace->kinds_count, MOST_BAR_PARTS - 1);
}

static bool has_kinds(const struct allocator_result *allocator)
{
    return has_timeline(allocator) && allocator->total.kinds_count > 0;
}

static double bytes_of_kind(const struct allocator_result *allocator, size_t kind, size_t sample)
{
    const struct total *total = &allocator->total;
    bool is_known = kind < total->kinds_count && sample < total->kinds[kind].resident_bytes_count;
    return is_known ? (double)total->kinds[kind].resident_bytes[sample] : 0;
}

static struct bar kinds_bar(struct page *page, const struct trace_result *trace,
                            const struct allocator_result *allocator, enum measure measure)
{
    struct bar bar = {.name = allocator->name, .look = look_of(page, allocator)};
    if (!has_kinds(allocator)) {
        bar.is_missing = true;
        describe_absence(bar.note, sizeof bar.note, allocator);
        return bar;
    }
    double unit = memory_unit_of(trace).bytes;
    size_t sample = measure == MEASURE_PEAK ? highest_sample(trace, allocator)
                                            : settled_sample(trace, allocator);
    for (size_t kind = 0; kind < shown_kinds(trace); kind++) {
        bar.parts[kind] = bytes_of_kind(allocator, kind, sample) / unit;
        bar.value += bar.parts[kind];
    }
    double whole = (double)allocator->total.timeline[sample].resident_bytes / unit;
    bar.parts[shown_kinds(trace)] = MAX(0, whole - bar.value);
    bar.value = MAX(whole, bar.value);
    snprintf(bar.note, sizeof bar.note, "%s", format_bytes(bar.value * unit).text);
    return bar;
}

static void add_kinds_bars(struct page *page, const struct chapter *chapter, enum measure measure)
{
    const struct trace_result *trace = chapter->trace;
    if (!lowest_of(measure, trace))
        return;
    bool is_peak = measure == MEASURE_PEAK;
    struct bar_chart chart = {
        .heading = heading_of(chapter, is_peak ? "kinds-peak" : "kinds-settled",
                              is_peak ? "peak by kind of process" : "settled by kind of process",
                              "Shorter is better. %s sample of one round; a shared page is split "
                              "among its processes.",
                              is_peak ? "The highest" : "The settled"),
        .bars = xcalloc(trace->allocators_count, sizeof *chart.bars),
        .order = BARS_RISING,
    };
    snprintf(chart.axis.title, sizeof chart.axis.title, "heap RSS (%s)",
             memory_unit_of(trace).name);
    for (size_t kind = 0; kind < shown_kinds(trace); kind++)
        chart.part_names[kind] = trace->kinds[kind].name;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        struct bar bar = kinds_bar(page, trace, allocator, measure);
        if (bar.parts[shown_kinds(trace)] > least_seen_share * bar.value)
            chart.part_names[shown_kinds(trace)] = "of no single kind";
        chart.bars[chart.count++] = bar;
    }
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
}

/* The most that the kind holds under any allocator. */
static double most_of_kind(const struct trace_result *trace, size_t kind)
{
    double most = 0;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        for (size_t i = 0; i < allocator->total.timeline_count; i++)
            most = MAX(most, bytes_of_kind(allocator, kind, i));
    }
    return most;
}

/* Fills `kinds` with those that hold the most memory, and returns how many there are. */
static size_t find_largest_kinds(const struct trace_result *trace, size_t kinds[MOST_PANELS])
{
    double most[MOST_BAR_PARTS] = {0};
    double least_seen = 0;
    for (size_t kind = 0; kind < shown_kinds(trace); kind++) {
        most[kind] = most_of_kind(trace, kind);
        least_seen = MAX(least_seen, least_seen_share * most[kind]);
    }
    for (size_t count = 0; count < MOST_PANELS; count++) {
        size_t largest = 0;
        for (size_t kind = 1; kind < shown_kinds(trace); kind++)
            largest = most[kind] > most[largest] ? kind : largest;
        if (most[largest] <= least_seen)
            return count;
        kinds[count] = largest;
        most[largest] = 0;
    }
    return MOST_PANELS;
}

static void add_kinds_timeline(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    size_t kinds[MOST_PANELS];
    size_t panels = find_largest_kinds(trace, kinds);
    struct line_chart chart = timeline_chart(trace, "heap RSS", panels);
    chart.heading = heading_of(chapter, "kinds", "memory by kind of process",
                               "Lower is better. The kinds that hold the most, each summed over "
                               "its processes.");
    for (size_t panel = 0; panel < panels; panel++)
        chart.panel_titles[panel] = trace->kinds[kinds[panel]].name;
    double unit = memory_unit_of(trace).bytes;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_kinds(allocator))
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        for (size_t i = 0; i < allocator->total.timeline_count; i++) {
            for (size_t panel = 0; panel < panels; panel++)
                curve_add(&series->curves[panel],
                          point_at(trace, &allocator->total.timeline[i],
                                   bytes_of_kind(allocator, kinds[panel], i) / unit));
        }
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static void add_kinds_table(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Kind of process", false}, {"Processes", true}, {"Events", true}, {0}};
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < trace->kinds_count; i++) {
        table_add_text(table, trace->kinds[i].name);
        table_add_text(table, format_count(trace->kinds[i].processes).text);
        table_add_text(table, format_count(trace->kinds[i].events).text);
    }
}

void add_processes(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    if (trace->kinds_count == 0 || trace->coverage.replayed_processes < 2)
        return;
    document_add(&page->document, BLOCK_SUBSECTION, "Processes");
    add_kinds_table(page, trace);
    bool has_figures = false;
    FOR_EACH_ALLOCATOR (allocator, trace)
        has_figures |= has_kinds(allocator);
    if (trace->kinds_count < 2 || !has_figures)
        return;
    add_kinds_timeline(page, chapter);
    add_kinds_bars(page, chapter, MEASURE_PEAK);
    add_kinds_bars(page, chapter, MEASURE_SETTLED);
}
