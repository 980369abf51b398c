/* One trace, all its processes together: resident and live bytes as it goes on, and the
 * fragmentation between them. */
#include "support/memory.h"
#include "plots/chart/bar_chart.h"
#include "plots/section/page.h"
#include "plots/section/timeline.h"

#include <math.h>

static double live_of(const struct memory_sample *sample)
{
    return (double)sample->live_bytes;
}

static double resident_of(const struct memory_sample *sample)
{
    return (double)sample->resident_bytes;
}

static double unmapped_huge_of(const struct memory_sample *sample)
{
    return (double)sample->unmapped_huge_bytes;
}

static double internal_of(const struct memory_sample *sample)
{
    return (double)sample->usable_bytes - live_of(sample);
}

static double external_of(const struct memory_sample *sample)
{
    return resident_of(sample) - (double)sample->usable_bytes;
}

static void draw_samples(struct curve *curve, const struct trace_result *trace,
                         const struct allocator_result *allocator,
                         double (*bytes_of)(const struct memory_sample *))
{
    double unit = memory_unit_of(trace).bytes;
    for (size_t i = 0; i < allocator->total.timeline_count; i++) {
        const struct memory_sample *sample = &allocator->total.timeline[i];
        curve_add(curve, point_at(trace, sample, bytes_of(sample) / unit));
    }
}

static void add_resident(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    struct line_chart chart = timeline_chart(trace, "heap RSS", 1);
    chart.heading = heading_of(chapter, "memory", "RSS and live bytes",
                               "Lower is better. The gap above the live bytes is fragmentation.%s",
                               trace->coverage.replayed_processes > 1
                                   ? " The sum of all processes, a shared page counted once."
                                   : "");
    chart.backdrop_name = "live bytes";
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_timeline(allocator))
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        draw_samples(series->curves, trace, allocator, resident_of);
        if (chart.count == 1)
            draw_samples(&chart.backdrop, trace, allocator, live_of);
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static bool holds_unmapped_huge(const struct trace_result *trace)
{
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (most_in_timeline(allocator).unmapped_huge_bytes)
            return true;
    }
    return false;
}

static void add_unmapped_huge(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    if (!holds_unmapped_huge(trace))
        return;
    struct line_chart chart = timeline_chart(trace, "held", 1);
    chart.heading = heading_of(chapter, "huge-held", "held in partly released huge pages",
                               "Lower is better. The kernel holds a whole huge page until it is "
                               "split. ps does not show this; the totals here include it.");
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_timeline(allocator) || allocator->unmapped_huge_unknown)
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        draw_samples(series->curves, trace, allocator, unmapped_huge_of);
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static void add_fragmentation_over_trace(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    struct line_chart chart = timeline_chart(trace, "overhead", 2);
    chart.heading = heading_of(chapter, "fragmentation-timeline", "fragmentation over the trace",
                               "Lower is better. Below zero, some usable bytes were never touched, "
                               "and so are not resident.");
    chart.panel_titles[0] = "internal: usable − live";
    chart.panel_titles[1] = "external: resident − usable";
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!has_timeline(allocator))
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        if (allocator->usable_known)
            draw_samples(&series->curves[0], trace, allocator, internal_of);
        draw_samples(&series->curves[1], trace, allocator, external_of);
    }
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

static const struct memory_sample *live_peak_of(const struct allocator_result *allocator)
{
    return sample_at_live_peak(allocator->total.timeline, allocator->total.timeline_count);
}

static struct bar fragmentation_bar(struct page *page, const struct allocator_result *allocator,
                                    double unit)
{
    struct bar bar = {.name = allocator->name, .look = look_of(page, allocator)};
    const struct memory_sample *peak = live_peak_of(allocator);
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
        has_peak |= has_memory(allocator) && live_peak_of(allocator);
    if (!has_peak)
        return;
    struct byte_unit unit = memory_unit_of(trace);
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

static void add_unmapped_huge_cell(struct table *table, const struct trace_result *trace,
                                   const struct allocator_result *allocator)
{
    uint64_t most = most_in_timeline(allocator).unmapped_huge_bytes;
    if (allocator->unmapped_huge_unknown) {
        table_add_text(table, "unknown");
    } else if (!trace->coverage.processes) {
        table_add_text(table, NO_FIGURE);
    } else if (most && trace->total.settled_seconds > 0) {
        const struct memory_sample *settled =
            &allocator->total.timeline[settled_sample(trace, allocator)];
        cell_add_detail(table_add(table, CELL_PLAIN, "%s", format_bytes((double)most).text),
                        "%s settled", format_bytes((double)settled->unmapped_huge_bytes).text);
    } else {
        add_bytes_cell(table, most);
    }
}

static void add_parts_table(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Allocator", false},
        {"Most in huge pages", true},
        {"Most held in partly released ones", true},
        {"Most LazyFree", true},
        {"Kept", true},
        {"Kept as LazyFree", true},
        {"Library", true},
        {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!start_row(page, table, allocator, has_timeline(allocator)))
            continue;
        add_bytes_cell(table, most_in_timeline(allocator).huge_bytes);
        add_unmapped_huge_cell(table, trace, allocator);
        add_bytes_cell(table, most_in_timeline(allocator).lazy_free_bytes);
        add_bytes_cell(table, allocator->kept_rss_bytes);
        add_bytes_cell(table, allocator->kept_lazy_free_bytes);
        add_bytes_cell(table, allocator->library_rss_bytes);
    }
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "RSS is the kernel's figure for the heap, without the harness's own memory and "
                 "without the library's code, which has its own column. The released part of a "
                 "huge page leaves RSS while the kernel still holds it; it is added back where it "
                 "is known. LazyFree pages count as resident until the kernel needs them. Kept is "
                 "what stays resident after everything is freed.%s",
                 only_of_chosen_process(trace, "The last three columns are").text);
}

void add_memory(struct page *page, const struct chapter *chapter)
{
    bool has_samples = false;
    FOR_EACH_ALLOCATOR (allocator, chapter->trace)
        has_samples |= has_timeline(allocator);
    if (!has_samples)
        return;
    document_add(&page->document, BLOCK_SUBSECTION, "Memory");
    add_resident(page, chapter);
    add_parts_table(page, chapter->trace);
    add_unmapped_huge(page, chapter);
    add_fragmentation_at_peak(page, chapter);
    add_fragmentation_over_trace(page, chapter);
}
