/* One trace: resident and live bytes as it goes on, and the fragmentation between them. */
#include "support/memory.h"
#include "plots/chart/bar_chart.h"
#include "plots/chart/line_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"

#include <math.h>

static bool has_timeline(const struct allocator_result *allocator)
{
    return has_memory(allocator) && allocator->timeline_count > 0;
}

static struct byte_unit unit_of(const struct trace_result *trace)
{
    double most = (double)trace->peak_live_bytes;
    FOR_EACH_ALLOCATOR (allocator, trace)
        most = fmax(most, (double)allocator->peak_rss_bytes);
    return byte_unit_for(most / 2);
}

static struct point point_at(const struct trace_result *trace, const struct memory_sample *sample,
                             double y)
{
    double share = (double)sample->event / fmax(1, (double)trace->events);
    return (struct point){.x = 100 * fmin(share, 1), .y = y};
}

static struct line_chart timeline_chart(const struct trace_result *trace, const char *quantity)
{
    struct line_chart chart = {.x = progress_axis(trace)};
    snprintf(chart.y.title, sizeof chart.y.title, "%s (%s)", quantity, unit_of(trace).name);
    return chart;
}

static void add_resident(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    double unit = unit_of(trace).bytes;
    struct line_chart chart = timeline_chart(trace, "heap RSS");
    chart.heading = heading_of(chapter, "memory", "RSS and live bytes",
                               "Lower is better. The gap above the live bytes is fragmentation.");
    chart.backdrop_name = "live bytes";
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_timeline(allocator))
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        for (size_t i = 0; i < allocator->timeline_count; i++) {
            const struct memory_sample *sample = &allocator->timeline[i];
            curve_add(series->curves,
                      point_at(trace, sample, (double)sample->resident_bytes / unit));
            if (chart.count == 1)
                curve_add(&chart.backdrop,
                          point_at(trace, sample, (double)sample->live_bytes / unit));
        }
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static void add_fragmentation_over_trace(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    double unit = unit_of(trace).bytes;
    struct line_chart chart = timeline_chart(trace, "overhead");
    chart.heading = heading_of(chapter, "fragmentation-timeline", "fragmentation over the trace",
                               "Lower is better. Below zero, some usable bytes were never touched, "
                               "and so are not resident.");
    chart.panel_titles[0] = "internal: usable − live";
    chart.panel_titles[1] = "external: resident − usable";
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_timeline(allocator))
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        for (size_t i = 0; i < allocator->timeline_count; i++) {
            const struct memory_sample *sample = &allocator->timeline[i];
            double usable = (double)sample->usable_bytes;
            if (allocator->usable_known)
                curve_add(&series->curves[0],
                          point_at(trace, sample, (usable - (double)sample->live_bytes) / unit));
            curve_add(&series->curves[1],
                      point_at(trace, sample, ((double)sample->resident_bytes - usable) / unit));
        }
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static struct bar fragmentation_bar(struct page *page, const struct allocator_result *allocator,
                                    double unit)
{
    struct bar bar = {.name = allocator->name, .look = look_of(page, allocator)};
    const struct memory_sample *peak = sample_at_live_peak(allocator);
    if (!has_memory(allocator) || !peak) {
        bar.is_missing = true;
        describe_absence(bar.note, sizeof bar.note, allocator);
        return bar;
    }
    /* The bar is what is resident, which is less than the blocks where they are left untouched. */
    bar.value = (double)peak->resident_bytes / unit;
    bar.parts[0] = fmin((double)peak->live_bytes / unit, bar.value);
    bar.parts[1] = fmax(0, fmin((double)peak->usable_bytes / unit, bar.value) - bar.parts[0]);
    bar.parts[2] = bar.value - bar.parts[0] - bar.parts[1];
    struct fragmentation shares = fragmentation_of(peak);
    if (allocator->usable_known)
        snprintf(bar.note, sizeof bar.note, "%s internal, %s external",
                 format_share(shares.internal).text, format_share(shares.external).text);
    else
        snprintf(bar.note, sizeof bar.note, "%s, of unknown kind",
                 format_share(shares.external).text);
    return bar;
}

static void add_fragmentation_at_peak(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    bool has_peak = false;
    FOR_EACH_ALLOCATOR (allocator, trace)
        has_peak |= has_memory(allocator) && sample_at_live_peak(allocator);
    if (!has_peak)
        return;
    struct byte_unit unit = unit_of(trace);
    struct bar_chart chart = {
        .heading = heading_of(chapter, "fragmentation", "fragmentation at the live peak",
                              "Shorter is better. Percentages are of the live bytes; a negative "
                              "one means usable bytes that are not resident."),
        .bars = xcalloc(trace->allocators_count, sizeof *chart.bars),
        .order = BARS_RISING,
        .part_names = {"live", "internal: sizes rounded up", "external: free space, metadata"},
    };
    snprintf(chart.axis.title, sizeof chart.axis.title, "heap RSS (%s)", unit.name);
    FOR_EACH_ALLOCATOR (allocator, trace)
        chart.bars[chart.count++] = fragmentation_bar(page, allocator, unit.bytes);
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
}

static void add_bytes_cell(struct table *table, uint64_t bytes)
{
    table_add_text(table, bytes ? format_bytes((double)bytes).text : "0");
}

static void add_memory_row(struct table *table, const struct trace_result *trace,
                           const struct allocator_result *allocator)
{
    table_add(table, ties_with_best(MEASURE_MEMORY, trace, allocator) ? CELL_BEST : CELL_PLAIN,
              "%s", format_bytes((double)allocator->peak_rss_bytes).text);
    add_baseline_cell(table, MEASURE_MEMORY, trace, allocator);
    const uint64_t figures[] = {
        allocator->mean_rss_bytes,       allocator->kept_rss_bytes,
        allocator->kept_lazy_free_bytes, allocator->peak_lazy_free_bytes,
        allocator->peak_huge_bytes,      allocator->library_rss_bytes,
    };
    for (size_t i = 0; i < COUNT_OF(figures); i++) {
        if (has_timeline(allocator))
            add_bytes_cell(table, figures[i]);
        else
            table_add_text(table, NO_FIGURE);
    }
}

static void add_memory_table(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Allocator", false},
        {"Peak RSS", true},
        {"Peak to baseline", false},
        {"Mean RSS", true},
        {"Kept", true},
        {"Kept as LazyFree", true},
        {"Most LazyFree", true},
        {"Most in huge pages", true},
        {"Library", true},
        {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (start_row(page, table, allocator, has_memory(allocator)))
            add_memory_row(table, trace, allocator);
    }
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "RSS is the kernel's figure for the heap, without the harness's own memory and "
                 "without the library's code, which has its own column. Bold is the smallest and "
                 "its ties. The mean is weighted by time. Kept is what stays resident after "
                 "everything is freed. LazyFree pages count as resident until the kernel needs "
                 "them.");
}

void add_memory(struct page *page, const struct chapter *chapter)
{
    if (!best_of(MEASURE_MEMORY, chapter->trace))
        return;
    document_add(&page->document, BLOCK_SUBSECTION, "Memory");
    add_resident(page, chapter);
    add_memory_table(page, chapter->trace);
    add_fragmentation_at_peak(page, chapter);
    add_fragmentation_over_trace(page, chapter);
}
