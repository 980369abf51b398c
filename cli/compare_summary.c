#include "cli/compare.h"

#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "plots/section/summary.h"
#include "replayer/results/gate.h"
#include "support/memory.h"

#include <stdlib.h>

struct ratio_text format_ratio(struct ratio ratio)
{
    struct ratio_text formatted = {""};
    const char *tie = ratio.verdict == VERDICT_TIE ? " tie" : "";
    if (ratio.low < ratio.high)
        snprintf(formatted.text, sizeof formatted.text, "%s (%s)%s",
                 format_factor(ratio.median).text, format_factor_range(ratio.low, ratio.high).text,
                 tie);
    else if (ratio.median > 0)
        snprintf(formatted.text, sizeof formatted.text, "%s%s", format_factor(ratio.median).text,
                 tie);
    return formatted;
}

static unsigned style_of(enum measure measure, const struct trace_result *trace,
                         const struct allocator_result *row)
{
    return ties_with_best(measure, trace, row) ? CELL_BOLD : 0;
}

static void add_tail(struct table *table, const struct latency *latency)
{
    const uint64_t fewest_calls = 1000; /* with fewer, p99.9 would only be the maximum */
    table_cell(table, CELL_RIGHT, "%s",
               latency->count >= fewest_calls ? format_duration(latency->p999).text : "-");
}

static void add_figures(struct table *table, const struct trace_result *trace,
                        const struct allocator_result *row)
{
    if (has_speed(row)) {
        table_cell(table, style_of(MEASURE_TIME, trace, row), "%s",
                   format_figure(row->total.timing.ns_per_event.median).text);
        table_cell(
            table, CELL_LEFT, "(%s)",
            format_range(row->total.timing.ns_per_event.low, row->total.timing.ns_per_event.high)
                .text);
        table_cell(table, CELL_LEFT, "%s", format_ratio(row->total.timing.time_ratio).text);
    }
    if (has_memory(row)) {
        struct ratio rss = row->rss_ratio;
        rss.low = rss.high = rss.median;
        table_cell(table, style_of(MEASURE_MEMORY, trace, row), "%s",
                   format_bytes((double)row->peak_rss_bytes).text);
        table_cell(table, CELL_LEFT, "%s", format_ratio(rss).text);
    }
    if (has_latency(row)) {
        add_tail(table, &row->total.timing.latency[commonest_allocating_call(trace)]);
        add_tail(table, &row->total.timing.latency[CALL_FREE]);
    }
    if (row->checked)
        table_cell(table, CELL_LEFT, "passed");
}

/* Every row that has not failed has the same parts. */
static void add_heading(struct table *table, const struct trace_result *trace)
{
    const struct allocator_result *row = trace->allocators;
    while (row + 1 < trace->allocators + trace->allocators_count && !allocator_ok(row))
        row++;
    table_cell(table, CELL_LEFT, "allocator");
    if (has_speed(row)) {
        table_cell(table, CELL_RIGHT, "ns/event");
        table_cell(table, CELL_LEFT, "(95%%)");
        table_cell(table, CELL_LEFT, "time ratio");
    }
    if (has_memory(row)) {
        table_cell(table, CELL_RIGHT, "peak RSS");
        table_cell(table, CELL_LEFT, "ratio");
    }
    if (has_latency(row)) {
        table_cell(table, CELL_RIGHT, "p99.9 %s",
                   call_kind_names[commonest_allocating_call(trace)]);
        table_cell(table, CELL_RIGHT, "free");
    }
    if (row->checked)
        table_cell(table, CELL_LEFT, "check");
    table_end_row(table);
}

static void print_scaling(const struct trace_result *trace)
{
    struct table table = {0};
    FOR_EACH_ALLOCATOR(row, trace)
    {
        if (!row->scaling_count)
            continue;
        if (table.count == 0) {
            table_cell(&table, CELL_LEFT, "ns/event with");
            for (size_t i = 0; i < row->scaling_count; i++)
                table_cell(&table, CELL_RIGHT, "%s %s", format_count(row->scaling[i].copies).text,
                           row->scaling[i].copies == 1 ? "copy" : "copies");
            table_end_row(&table);
        }
        table_cell(&table, CELL_LEFT, "%s", row->name);
        for (size_t i = 0; i < row->scaling_count; i++)
            table_cell(&table, CELL_RIGHT, "%s",
                       format_figure(row->scaling[i].ns_per_event.median).text);
        table_end_row(&table);
    }
    fputs(table.count ? "\n" : "", stdout);
    table_print(&table, "  ");
}

void print_row_notes(const struct trace_result *trace)
{
    FOR_EACH_ALLOCATOR(row, trace)
    {
        for (size_t i = 0; i < row->notes_count; i++) {
            fputs("  ", stdout);
            print_text(stdout, row->name);
            fputs(": ", stdout);
            print_text(stdout, row->notes[i]);
            putchar('\n');
        }
    }
}

void print_trace_summary(const struct trace_result *trace)
{
    print_text(stdout, trace->name);
    printf(": %s event%s, %s thread%s, %s live at the peak\n", format_count(trace->events).text,
           plural(trace->events), format_count(trace->threads).text, plural(trace->threads),
           format_bytes((double)trace->peak_live_bytes).text);
    struct table table = {0};
    add_heading(&table, trace);
    FOR_EACH_ALLOCATOR(row, trace)
    {
        table_cell(&table, CELL_LEFT, "%s", row->name);
        if (allocator_ok(row))
            add_figures(&table, trace, row);
        else
            table_cell(&table, CELL_OVERFLOW, "failed: %s", row->status);
        table_end_row(&table);
    }
    const struct estimate *floor = &trace->null_ns_per_event;
    if (floor->median > 0 && best_of(MEASURE_TIME, trace)) {
        table_cell(&table, CELL_LEFT, "(harness)");
        table_cell(&table, CELL_RIGHT, "%s", format_figure(floor->median).text);
        table_cell(&table, CELL_LEFT, "(%s)", format_range(floor->low, floor->high).text);
    }
    table_print(&table, "  ");
    print_row_notes(trace);
    print_scaling(trace);
    putchar('\n');
}

static void add_mean(struct table *table, const struct mean_ratio *mean, size_t traces)
{
    if (mean->count && mean->count < traces)
        table_cell(table, CELL_RIGHT, "%s on %zu", format_factor(mean->mean.median).text,
                   mean->count);
    else
        table_cell(table, CELL_RIGHT, "%s",
                   mean->count ? format_factor(mean->mean.median).text : "-");
}

void print_overall_summary(const struct results *results)
{
    struct outline outline = outline_of(results);
    struct summary summary = summary_of(outline.chapters, outline.count);
    size_t ratios = 0;
    for (size_t i = 1; i < summary.count; i++)
        ratios += summary.rows[i].of[MEASURE_TIME].count + summary.rows[i].of[MEASURE_MEMORY].count;
    if (summary.traces > 1 && ratios) {
        printf("Geometric means over %zu traces, against ", summary.traces);
        print_text(stdout, summary.baseline);
        putchar('\n');
        struct table table = {0};
        table_cell(&table, CELL_LEFT, "allocator");
        table_cell(&table, CELL_RIGHT, "time");
        table_cell(&table, CELL_RIGHT, "peak RSS");
        for (size_t i = 1; i < summary.count; i++) {
            table_end_row(&table);
            table_cell(&table, CELL_LEFT, "%s", summary.rows[i].name);
            add_mean(&table, &summary.rows[i].of[MEASURE_TIME], summary.traces);
            add_mean(&table, &summary.rows[i].of[MEASURE_MEMORY], summary.traces);
        }
        table_print(&table, "  ");
        putchar('\n');
    }
    summary_free(&summary);
    outline_free(&outline);
}

bool print_failed_rows(const struct trace_result *trace)
{
    bool failed = false;
    FOR_EACH_ALLOCATOR(row, trace)
    {
        if (!allocator_ok(row))
            print_message("%s failed on %s: %s", row->name, trace->name, row->status);
        failed |= !allocator_ok(row);
    }
    return failed;
}

static void add_change(struct table *table, const struct change *change, bool fails)
{
    struct formatted (*format)(double) = change->is_memory ? format_bytes : format_duration;
    table_end_row(table);
    table_cell(table, CELL_LEFT, "%s", change->trace);
    table_cell(table, CELL_LEFT, "%s", change->allocator);
    table_cell(table, CELL_LEFT, "%s", change->is_memory ? "peak RSS" : "time");
    table_cell(table, CELL_RIGHT, "%s", format(change->before).text);
    table_cell(table, CELL_RIGHT, "%s", format(change->now).text);
    table_cell(table, CELL_RIGHT, "%+.1f%%",
               change->before > 0 ? 100 * (change->now / change->before - 1) : 0);
    if (fails)
        table_cell(table, CELL_LEFT | CELL_BOLD, "regression");
    else if (change->ratio.verdict == VERDICT_TIE)
        table_cell(table, CELL_LEFT, "within the noise");
}

bool print_gate(const struct results *earlier, const struct results *results, double most_percent)
{
    size_t count;
    struct change *changes = gate_compare(earlier, results, &count);
    struct table table = {0};
    static const char *const headings[] = {"trace",  "allocator", "figure",
                                           "before", "now",       "change"};
    for (size_t i = 0; count && i < COUNT_OF(headings); i++)
        table_cell(&table, i < 3 ? CELL_LEFT : CELL_RIGHT, "%s", headings[i]);
    size_t regressions = 0;
    for (size_t i = 0; i < count; i++) {
        bool fails = most_percent >= 0 && is_regression(&changes[i], most_percent);
        regressions += fails;
        add_change(&table, &changes[i], fails);
    }
    free(changes);
    if (count == 0) {
        print_message("the baseline has no figure for these traces and allocators");
        return false;
    }
    puts("Against the earlier results");
    table_print(&table, "  ");
    putchar('\n');
    fflush(stdout);
    if (regressions)
        print_message("regression: %zu figure%s grew by more than %g%%", regressions,
                      plural(regressions), most_percent);
    return regressions == 0;
}
