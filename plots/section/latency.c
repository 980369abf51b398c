/* One trace: latency by percentile, by size and by call. Nothing finer than the timer's step is
 * shown, and no percentile for which there were too few calls. */
#include "plots/chart/line_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"

#include <math.h>

enum panel {
    PANEL_ALONE,
    PANEL_TOUCH,
    PANEL_FREE,
};

/* Of the calls, the shares that are slower than each stored percentile. */
static const double beyond_p50 = 0.5, beyond_p90 = 0.1, beyond_p99 = 0.01, beyond_p999 = 1e-3,
                    beyond_p9999 = 1e-4;

/* A file that gives no count is taken at its word. */
static bool is_supported(const struct latency *latency, double ns, double share_beyond)
{
    return ns > 0 && (latency->count == 0 || (double)latency->count * share_beyond > 0.999);
}

static struct line_chart latency_chart(const char *y_title)
{
    struct line_chart chart = {
        .x = {.is_log = true},
        .y = {.is_log = true, .format = format_round_duration},
        .backdrop_name = "timer's step",
    };
    snprintf(chart.y.title, sizeof chart.y.title, "%s (log scale)", y_title);
    return chart;
}

/* Once the x axis has its range. Without touching, the middle panel is left out. */
static void finish_latency_chart(struct page *page, struct line_chart *chart,
                                 const struct trace_result *trace)
{
    bool has_touch = false;
    for (size_t i = 0; i < chart->count; i++)
        has_touch |= chart->series[i].curves[PANEL_TOUCH].count > 0;
    for (size_t i = 0; i < chart->count && !has_touch; i++) {
        chart->series[i].curves[PANEL_TOUCH] = chart->series[i].curves[PANEL_FREE];
        chart->series[i].curves[PANEL_FREE] = (struct curve){0};
    }
    chart->panel_titles[PANEL_TOUCH] = has_touch ? "with the first touch" : "free";
    chart->panel_titles[PANEL_FREE] = has_touch ? "free" : NULL;

    double step = trace->run.machine.timer_step_ns;
    if (step > 0) {
        curve_add(&chart->backdrop, (struct point){.x = chart->x.low, .y = step});
        curve_add(&chart->backdrop, (struct point){.x = chart->x.high, .y = step});
    }
    document_add_picture(&page->document, line_chart_write(chart, &page->gallery));
}

/* The x axis is "one call in x is slower", which spreads the tail out. */
static void add_percentile(struct line_chart *chart, struct curve *curve, double share_beyond,
                           double ns)
{
    const double least_share = 1e-15; /* of more calls than any trace has */
    double last = curve->count ? curve->points[curve->count - 1].x : 0;
    if (!(share_beyond > least_share && share_beyond <= beyond_p50 && ns > 0) ||
        1 / share_beyond < last)
        return;
    curve_add(curve, (struct point){.x = 1 / share_beyond, .y = ns});
    axis_include(&chart->x, 1 / share_beyond);
}

/* The curve ends with the slowest call of all. */
static void add_percentiles(struct line_chart *chart, struct curve *curve,
                            const struct latency *latency)
{
    double one_call = latency->count ? 1 / (double)latency->count : 0;
    for (size_t i = 0; i < latency->curve_count; i++)
        add_percentile(chart, curve, fmax(one_call, 1 - latency->curve[i].percentile / 100),
                       latency->curve[i].ns);
    const double shares[] = {beyond_p50, beyond_p90, beyond_p99, beyond_p999, beyond_p9999};
    const double times[] = {latency->p50, latency->p90, latency->p99, latency->p999,
                            latency->p9999};
    for (size_t i = 0; i < sizeof times / sizeof *times && latency->curve_count == 0; i++) {
        if (is_supported(latency, times[i], shares[i]))
            add_percentile(chart, curve, shares[i], times[i]);
    }
    add_percentile(chart, curve, one_call, latency->max);
}

static void set_percentile_axis(struct axis *x)
{
    static const char *const thousands[] = {"", "k", "M", "G", "T", "P"};
    snprintf(x->title, sizeof x->title,
             "the slowest call in so many (log scale): 100 is p99, and 10k is p99.99");
    x->low = 1.5;
    x->high = fmax(x->high, 10) * 1.6;
    int stride = x->high > 2e4 ? 2 : 1; /* few labels fit under a panel */
    for (int power = stride; pow(10, power) <= x->high; power += stride) {
        struct formatted label;
        snprintf(label.text, sizeof label.text, "%.0f%s", pow(10, power % 3), thousands[power / 3]);
        axis_add_tick(x, pow(10, power), label);
    }
}

static void add_by_percentile(struct page *page, const struct chapter *chapter, enum call_kind call)
{
    struct line_chart chart = latency_chart("latency");
    chart.heading =
        heading_of(chapter, "latency", "latency by percentile",
                   "Lower is better. Each curve ends at the slowest call. An allocator that "
                   "prefaults moves cost from the first touch into the call.");
    chart.panel_titles[PANEL_ALONE] = call_kind_names[call];
    FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
        if (!has_latency(allocator))
            continue;
        struct curve *curves =
            line_chart_add(&chart, allocator->name, look_of(page, allocator))->curves;
        add_percentiles(&chart, &curves[PANEL_ALONE], &allocator->total.timing.latency[call]);
        add_percentiles(&chart, &curves[PANEL_TOUCH], &allocator->total.timing.latency_touch[call]);
        add_percentiles(&chart, &curves[PANEL_FREE], &allocator->total.timing.latency[CALL_FREE]);
    }
    set_percentile_axis(&chart.x);
    finish_latency_chart(page, &chart, chapter->trace);
}

static void add_band(struct line_chart *chart, struct curve *curve, const struct size_band *band,
                     const struct latency *latency)
{
    /* The last band has no upper end. */
    double size = fmin((double)band->to_bytes, 16 * fmax(16, (double)band->from_bytes));
    if (size < 1 || !is_supported(latency, latency->p99, beyond_p99))
        return;
    curve_add(curve, (struct point){.x = size, .y = latency->p99});
    axis_include(&chart->x, size);
}

static void set_size_axis(struct axis *x)
{
    snprintf(x->title, sizeof x->title, "block size, by the upper end of its band (log scale)");
    int least = (int)floor(log2(fmax(x->low, 1)));
    int most = (int)ceil(log2(fmax(x->high, 1)));
    int stride = (most - least) / 4 + 1; /* at most four labels fit under a panel */
    stride += stride % 2;
    for (int power = least; power <= most; power += stride)
        axis_add_tick(x, ldexp(1, power), format_round_bytes(ldexp(1, power)));
    double margin = pow(2, 0.06 * (most - least + 1));
    x->low = ldexp(1, least) / margin;
    x->high = ldexp(1, most) * margin;
}

static void add_by_size(struct page *page, const struct chapter *chapter)
{
    struct line_chart chart = latency_chart("p99 latency");
    chart.heading = heading_of(chapter, "latency-size", "latency by size",
                               "Lower is better. The 99th percentile in each band of sizes that "
                               "has at least 100 calls.");
    chart.panel_titles[PANEL_ALONE] = "allocation";
    FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
        if (!has_latency(allocator))
            continue;
        struct curve *curves =
            line_chart_add(&chart, allocator->name, look_of(page, allocator))->curves;
        for (size_t i = 0; i < allocator->total.timing.bands_count; i++) {
            const struct size_band *band = &allocator->total.timing.bands[i];
            add_band(&chart, &curves[PANEL_ALONE], band, &band->allocate);
            add_band(&chart, &curves[PANEL_TOUCH], band, &band->allocate_touch);
            add_band(&chart, &curves[PANEL_FREE], band, &band->free);
        }
    }
    set_size_axis(&chart.x);
    finish_latency_chart(page, &chart, chapter->trace);
}

/* One call's figures, being written to a row. */
struct latency_cells {
    struct table *table;
    const struct latency *latency;
    double step;
};

static void add_cell(struct latency_cells cells, double ns, double share_beyond)
{
    if (!is_supported(cells.latency, ns, share_beyond))
        table_add_text(cells.table, NO_FIGURE);
    else if (rint(ns) <= rint(cells.step))
        table_add(cells.table, CELL_PLAIN, "≤%s", format_duration(fmax(1, rint(cells.step))).text);
    else
        table_add_text(cells.table, format_duration(rint(ns)).text);
}

static void add_main_table(struct page *page, const struct trace_result *trace, enum call_kind call)
{
    static const struct column columns[] = {
        {"Allocator", false},
        {"p50", true},
        {"p99", true},
        {"p99.9", true},
        {"p99.99", true},
        {"max", true},
        {"With touch p99", true},
        {"With touch p99.9", true},
        {"free p99", true},
        {"free p99.9", true},
        {0},
    };
    double step = trace->run.machine.timer_step_ns;
    document_add(
        &page->document, BLOCK_PARAGRAPH,
        "Latency of %s, the commonest way to allocate here, and of free:", call_kind_names[call]);
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!start_row(page, table, allocator, has_latency(allocator)))
            continue;
        struct latency_cells alone = {table, &allocator->total.timing.latency[call], step};
        add_cell(alone, alone.latency->p50, 1);
        add_cell(alone, alone.latency->p99, beyond_p99);
        add_cell(alone, alone.latency->p999, beyond_p999);
        add_cell(alone, alone.latency->p9999, beyond_p9999);
        add_cell(alone, alone.latency->max, 1);
        const struct latency *others[] = {&allocator->total.timing.latency_touch[call],
                                          &allocator->total.timing.latency[CALL_FREE]};
        for (size_t i = 0; i < 2; i++) {
            struct latency_cells other = {table, others[i], step};
            add_cell(other, other.latency->p99, beyond_p99);
            add_cell(other, other.latency->p999, beyond_p999);
        }
    }
}

static void add_stall_cells(struct table *table, struct stalls stalls)
{
    if (stalls.longest_ns == 0) {
        table_add_text(table, NO_FIGURE);
        table_add_text(table, NO_FIGURE);
        return;
    }
    table_add_text(table, describe_stalls(stalls.over_1ms).text);
    cell_add_detail(table_add(table, CELL_PLAIN, "%s", format_duration(stalls.longest_ns).text),
                    "%s", call_kind_names[stalls.longest_call]);
}

static void add_stalls_table(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Allocator", false},
        {"Calls timed", true},
        {"Over 100 µs", true},
        {"Over 1 ms", true},
        {"Longest", true},
        {"With touch over 1 ms", true},
        {"With touch longest", true},
        {0},
    };
    document_add(&page->document, BLOCK_PARAGRAPH, "Long stalls, in calls of every kind:");
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!start_row(page, table, allocator, has_latency(allocator)))
            continue;
        struct stalls alone = stalls_of_all(allocator->total.timing.latency);
        table_add_text(table, alone.timed_calls ? format_count(alone.timed_calls).text : NO_FIGURE);
        table_add_text(table, describe_stalls(alone.over_100us).text);
        add_stall_cells(table, alone);
        add_stall_cells(table, stalls_of_all(allocator->total.timing.latency_touch));
    }
}

static void add_call_rows(struct page *page, struct table *table, const struct trace_result *trace,
                          enum call_kind call, bool with_touch)
{
    FOR_EACH_ALLOCATOR (allocator, trace) {
        const struct latency *latency = with_touch ? &allocator->total.timing.latency_touch[call]
                                                   : &allocator->total.timing.latency[call];
        if (!allocator_ok(allocator) || latency->max == 0)
            continue;
        struct latency_cells cells = {table, latency, trace->run.machine.timer_step_ns};
        table_add(table, CELL_PLAIN, "%s%s", call_kind_names[call], with_touch ? " and touch" : "");
        add_name_cell(page, table, allocator->name);
        table_add_text(table, latency->count ? format_count(latency->count).text : NO_FIGURE);
        add_cell(cells, latency->p50, 1);
        add_cell(cells, latency->p90, beyond_p90);
        add_cell(cells, latency->p99, beyond_p99);
        add_cell(cells, latency->p999, beyond_p999);
        add_cell(cells, latency->p9999, beyond_p9999);
        add_cell(cells, latency->max, 1);
    }
}

static void add_table_by_call(struct page *page, const struct trace_result *trace)
{
    static const struct column columns[] = {
        {"Call", false}, {"Allocator", false}, {"Calls timed", true}, {"p50", true}, {"p90", true},
        {"p99", true},   {"p99.9", true},      {"p99.99", true},      {"max", true}, {0},
    };
    struct table *table = document_add_table(&page->document, columns, "Every kind of call");
    for (enum call_kind call = 0; call < CALL_KINDS; call++) {
        add_call_rows(page, table, trace, call, false);
        add_call_rows(page, table, trace, call, true);
    }
}

static void add_timer_note(struct page *page, const struct machine *machine)
{
    char timer[256] = "";
    if (machine->timer_step_ns > 0)
        snprintf(timer, sizeof timer,
                 "The timer steps by %s ns, and nothing finer is claimed; its own cost of %s ns is "
                 "taken out. ",
                 format_figure(machine->timer_step_ns).text,
                 format_figure(machine->timer_cost_ns).text);
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "%sA dash means too few calls. A few stalls may be the scheduler's doing; many "
                 "more than the others have are the allocator's. "
                 "latency.csv has every call and every band of sizes.",
                 timer);
}

void add_latency(struct page *page, const struct chapter *chapter)
{
    bool is_measured = false;
    FOR_EACH_ALLOCATOR (allocator, chapter->trace)
        is_measured |= has_latency(allocator);
    if (!is_measured)
        return;
    enum call_kind call = commonest_allocating_call(chapter->trace);
    document_add(&page->document, BLOCK_SUBSECTION, "Latency");
    add_by_percentile(page, chapter, call);
    add_by_size(page, chapter);
    add_main_table(page, chapter->trace, call);
    add_stalls_table(page, chapter->trace);
    add_timer_note(page, &chapter->trace->run.machine);
    add_table_by_call(page, chapter->trace);
}
