/* One trace: time against memory, throughput, where the time went, and scaling. */
#include "plots/chart/bar_chart.h"
#include "plots/chart/line_chart.h"
#include "plots/chart/scatter_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <math.h>

static bool has_intervals(const struct trace_result *trace)
{
    const struct allocator_result *fastest = lowest_of(MEASURE_TIME, trace);
    return !fastest || rounds_of(MEASURE_TIME, fastest) != 1;
}

static void add_time_against_memory(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    const struct allocator_result *smallest = lowest_of(MEASURE_PEAK, trace);
    struct byte_unit unit = byte_unit_for(smallest ? figure_of(MEASURE_PEAK, smallest) : 0);
    struct scatter_chart chart = {
        .heading = heading_of(chapter, "time-memory", "time against memory",
                              "Lower left is better. %s; grey lines cross at the baseline.",
                              has_intervals(trace) ? "Upright lines are 95% intervals"
                                                   : "One round has no interval"),
        .y = {.title = "time per event (ns, log scale)"},
        .spots = xcalloc(trace->allocators_count, sizeof *chart.spots),
    };
    snprintf(chart.x.title, sizeof chart.x.title, "peak RSS (%s, log scale)", unit.name);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (has_speed(allocator) && has_memory(allocator))
            chart.spots[chart.count++] = (struct spot){
                .name = allocator->name,
                .look = look_of(page, allocator),
                .is_baseline = allocator == trace->allocators,
                .x = figure_of(MEASURE_PEAK, allocator) / unit.bytes,
                .y = allocator->total.timing.ns_per_event.median,
                .y_low = allocator->total.timing.ns_per_event.low,
                .y_high = allocator->total.timing.ns_per_event.high,
            };
    }
    document_add_picture(&page->document, scatter_chart_write(&chart, &page->gallery));
}

/* In millions of events a second. */
static struct estimate throughput_of(struct estimate ns_per_event)
{
    bool has_interval = ns_per_event.low > 0 && ns_per_event.high > ns_per_event.low;
    return (struct estimate){
        .median = 1e3 / ns_per_event.median,
        .low = has_interval ? 1e3 / ns_per_event.high : 0,
        .high = has_interval ? 1e3 / ns_per_event.low : 0,
    };
}

static struct bar throughput_bar(struct page *page, const struct trace_result *trace,
                                 const struct allocator_result *allocator)
{
    struct bar bar = {.name = allocator->name, .look = look_of(page, allocator)};
    if (!has_speed(allocator)) {
        bar.is_missing = true;
        describe_absence(bar.note, sizeof bar.note, allocator);
        return bar;
    }
    struct estimate throughput = throughput_of(allocator->total.timing.ns_per_event);
    bar.value = throughput.median;
    bar.low = throughput.low;
    bar.high = throughput.high;
    struct ratio ratio = ratio_between(MEASURE_TIME, trace, allocator, trace->allocators);
    struct phrase remark = {""};
    if (allocator == trace->allocators)
        remark = (struct phrase){", the baseline"};
    else if (ratio.verdict == VERDICT_TIE)
        remark = (struct phrase){", a tie with the baseline"};
    else if (ratio.verdict == VERDICT_UNDECIDED)
        remark = (struct phrase){", undecided"};
    else if (ratio.verdict != VERDICT_NONE)
        snprintf(remark.text, sizeof remark.text, ", %s as fast",
                 format_factor(1 / ratio.median).text);
    else if (ratio.median > 0)
        remark = (struct phrase){", no verdict"};
    snprintf(bar.note, sizeof bar.note, "%.20s M/s%.90s", format_figure(bar.value).text,
             remark.text);
    return bar;
}

static void add_throughput(struct page *page, const struct chapter *chapter)
{
    struct bar_chart chart = {
        .heading =
            heading_of(chapter, "throughput", "throughput", "Longer is better. %s",
                       has_intervals(chapter->trace) ? "Medians of the rounds, with 95% intervals."
                                                     : "One round has no interval."),
        .axis = {.title = "million events per second"},
        .bars = xcalloc(chapter->trace->allocators_count, sizeof *chart.bars),
        .order = BARS_FALLING,
    };
    FOR_EACH_ALLOCATOR (allocator, chapter->trace)
        chart.bars[chart.count++] = throughput_bar(page, chapter->trace, allocator);
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
}

static void add_seconds_cell(struct table *table, double seconds)
{
    table_add_text(table, seconds > 0 ? format_duration(seconds * 1e9).text : "0");
}

static void add_baseline_cell(struct table *table, const struct trace_result *trace,
                              const struct allocator_result *allocator)
{
    struct ratio ratio = ratio_between(MEASURE_TIME, trace, allocator, trace->allocators);
    if (allocator == trace->allocators)
        table_add_text(table, "baseline");
    else
        add_rounds_to_decide(
            table_add(table, CELL_UNBROKEN, "%s", describe_verdict(MEASURE_TIME, ratio).text),
            MEASURE_TIME, ratio);
}

static void add_speed_table(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Allocator", false},        {"ns/event", true},    {"95% interval", true},
        {"Time to baseline", false}, {"User", true},        {"System", true},
        {"Waiting", true},           {"Page faults", true}, {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!start_row(page, table, allocator, has_speed(allocator)))
            continue;
        struct estimate time = allocator->total.timing.ns_per_event;
        table_add(table, may_be_best(MEASURE_TIME, trace, allocator) ? CELL_BEST : CELL_PLAIN, "%s",
                  format_figure(time.median).text);
        table_add_text(table,
                       time.high > time.low ? format_range(time.low, time.high).text : NO_FIGURE);
        add_baseline_cell(table, trace, allocator);
        add_seconds_cell(table, allocator->total.timing.user_seconds);
        add_seconds_cell(table, allocator->total.timing.system_seconds);
        add_seconds_cell(table, allocator->total.timing.wait_seconds);
        struct cell *faults = table_add(table, CELL_PLAIN, "%s",
                                        format_count(allocator->total.timing.minor_faults).text);
        if (allocator->total.timing.major_faults)
            cell_add_detail(faults, "and %s major",
                            format_count(allocator->total.timing.major_faults).text);
    }
}

static void add_speed_notes(struct page *page, const struct trace_result *trace)
{
    size_t rounds = lowest_of(MEASURE_TIME, trace)->total.timing.rounds_count;
    char medians[64] = "Medians";
    if (rounds)
        snprintf(medians, sizeof medians, "Medians of %zu interleaved round%s", rounds,
                 plural(rounds));
    const char *start = trace->run.settings.start;
    char floor[192] = "";
    if (trace->total.null_ns_per_event.median > 0)
        snprintf(floor, sizeof floor,
                 " With an allocator that does nothing, the harness takes %s ns an event; that "
                 "floor is part of every figure.",
                 format_figure(trace->total.null_ns_per_event.median).text);
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "%s%s%s. Waiting is for other threads, summed over the threads.%s", medians,
                 *start ? ", each run started " : "", start, floor);
}

static void add_scaling(struct page *page, const struct chapter *chapter)
{
    const struct machine *machine = &chapter->trace->run.machine;
    struct line_chart chart = {
        .heading = heading_of(chapter, "scaling", "thread scaling",
                              "Higher is better. Copies of the trace run at once in one process, "
                              "on %s core%s%s.%s",
                              format_count(machine->cores).text, plural(machine->cores),
                              has_intervals(chapter->trace) ? "; with 95% intervals" : "",
                              only_of_chosen_process(chapter->trace, "They are").text),
        .x = {.title = "copies of the trace (log scale)", .is_log = true},
    };
    struct axis rates = {0};
    FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
        if (!allocator_ok(allocator) || allocator->scaling_count == 0)
            continue;
        struct series *series = line_chart_add(&chart, allocator->name, look_of(page, allocator));
        for (size_t i = 0; i < allocator->scaling_count; i++) {
            const struct scaling_point *point = &allocator->scaling[i];
            struct estimate rate = throughput_of(point->ns_per_event);
            if (point->copies == 0 || point->ns_per_event.median == 0)
                continue;
            curve_add(series->curves,
                      (struct point){(double)point->copies, rate.median, rate.low, rate.high});
            axis_include(&chart.x, (double)point->copies);
            axis_include(&rates, rate.median);
        }
    }
    /* On a linear axis, one fast allocator would flatten the curves of all the others. */
    const double widest_linear_span = 10;
    chart.y.is_log = rates.high > widest_linear_span * rates.low;
    snprintf(chart.y.title, sizeof chart.y.title, "million events/s%s",
             chart.y.is_log ? " (log scale)" : "");
    for (int power = 0; ldexp(1, power) <= chart.x.high; power++) {
        if (ldexp(1, power) >= chart.x.low)
            axis_add_tick(&chart.x, ldexp(1, power), format_round_number(ldexp(1, power)));
    }
    if (chart.x.tick_count == 0)
        axis_add_tick(&chart.x, chart.x.high, format_round_number(chart.x.high));
    chart.x.low /= 1.1;
    chart.x.high *= 1.1;
    document_add_picture(&page->document, line_chart_write(&chart, &page->gallery));
}

void add_speed(struct page *page, const struct chapter *chapter)
{
    if (!lowest_of(MEASURE_TIME, chapter->trace))
        return;
    add_time_against_memory(page, chapter);
    document_add(&page->document, BLOCK_SUBSECTION, "Speed");
    add_throughput(page, chapter);
    add_speed_table(page, chapter->trace);
    add_speed_notes(page, chapter->trace);
    add_scaling(page, chapter);
}
