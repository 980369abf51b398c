#include "cli/compare.h"

#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "plots/section/summary.h"
#include "plots/wording.h"
#include "support/text_buffer.h"

#include <stdarg.h>
#include <stdlib.h>

/* After a ratio. One that stands alone is a sure difference. */
static const char *const remarks[VERDICTS] = {
    [VERDICT_NONE] = " no verdict",
    [VERDICT_TIE] = " tie",
    [VERDICT_LOWER] = "",
    [VERDICT_HIGHER] = "",
    [VERDICT_UNDECIDED] = " undecided",
};

void print_line(const char *format, ...)
{
    struct text_buffer line;
    va_list values;
    va_start(values, format);
    vfprintf(text_buffer_open(&line), format, values);
    va_end(values);
    print_text(stdout, text_buffer_close(&line));
    putchar('\n');
    free(line.bytes);
}

static unsigned style_of(enum measure measure, const struct trace_result *trace,
                         const struct allocator_result *row)
{
    return may_be_best(measure, trace, row) ? CELL_BOLD : 0;
}

static void add_ratio(struct table *table, enum measure measure, struct ratio ratio)
{
    if (ratio.median > 0)
        table_cell(table, CELL_LEFT, "%s%s",
                   measure == MEASURE_TIME ? describe_ratio(ratio).text
                                           : format_factor(ratio.median).text,
                   remarks[ratio.verdict]);
    else
        table_cell(table, CELL_LEFT, "%s", "");
}

static struct ratio ratio_to_baseline(enum measure measure, const struct allocator_result *row)
{
    return measure == MEASURE_TIME ? row->total.timing.time_ratio : amount_of(measure, row)->ratio;
}

static void add_time(struct table *table, unsigned style, struct estimate time, bool with_interval)
{
    table_cell(table, style, "%s", format_figure(time.median).text);
    if (with_interval)
        table_cell(table, CELL_LEFT, "(%s)", format_range(time.low, time.high).text);
}

static void add_tail(struct table *table, const struct latency *latency)
{
    const uint64_t fewest_calls = 1000; /* with fewer, p99.9 would only be the maximum */
    table_cell(table, CELL_RIGHT, "%s",
               latency->count >= fewest_calls ? format_duration(latency->p999).text : "-");
}

/* Every row that has not failed has the same parts. */
static const struct allocator_result *first_sound_row(const struct trace_result *trace)
{
    const struct allocator_result *row = trace->allocators;
    while (row + 1 < trace->allocators + trace->allocators_count && !allocator_ok(row))
        row++;
    return row;
}

static void add_timing_heading(struct table *table, const struct trace_result *trace)
{
    const struct allocator_result *row = first_sound_row(trace);
    table_cell(table, CELL_LEFT, "allocator");
    if (has_speed(row)) {
        table_cell(table, CELL_RIGHT, "ns/event");
        if (rounds_of(MEASURE_TIME, row) > 1)
            table_cell(table, CELL_LEFT, "(95%%)");
        table_cell(table, CELL_LEFT, "time ratio");
    }
    if (has_latency(row)) {
        table_cell(table, CELL_RIGHT, "p99.9 %s",
                   call_kind_names[commonest_allocating_call(trace)]);
        table_cell(table, CELL_RIGHT, "free");
        table_cell(table, CELL_RIGHT, "over 1 ms");
        table_cell(table, CELL_RIGHT, "longest");
    }
    if (row->checked)
        table_cell(table, CELL_LEFT, "check");
}

static void add_timing(struct table *table, const struct trace_result *trace,
                       const struct allocator_result *row)
{
    const struct timing *timing = &row->total.timing;
    if (has_speed(row)) {
        add_time(table, style_of(MEASURE_TIME, trace, row), timing->ns_per_event,
                 timing->rounds_count > 1);
        add_ratio(table, MEASURE_TIME, timing->time_ratio);
    }
    if (has_latency(row)) {
        struct stalls stalls = stalls_of_all(timing->latency);
        add_tail(table, &timing->latency[commonest_allocating_call(trace)]);
        add_tail(table, &timing->latency[CALL_FREE]);
        table_cell(table, CELL_RIGHT, "%s", describe_stalls(stalls.over_1ms).text);
        table_cell(table, CELL_RIGHT, "%s", format_duration(stalls.longest_ns).text);
    }
    if (row->checked)
        table_cell(table, CELL_LEFT, "passed");
}

/* Returns false, having ended the row with the reason, if the allocator failed. */
static bool start_row(struct table *table, const struct allocator_result *row)
{
    table_end_row(table);
    table_cell(table, CELL_LEFT, "%s", row->name);
    if (!allocator_ok(row))
        table_cell(table, CELL_OVERFLOW, "failed: %s", row->status);
    return allocator_ok(row);
}

static void print_timing_table(const struct trace_result *trace)
{
    struct table table = {0};
    add_timing_heading(&table, trace);
    FOR_EACH_ALLOCATOR(row, trace)
    {
        if (start_row(&table, row))
            add_timing(&table, trace, row);
    }
    const struct allocator_result *fastest = lowest_of(MEASURE_TIME, trace);
    if (fastest && trace->total.null_ns_per_event.median > 0) {
        table_end_row(&table);
        table_cell(&table, CELL_LEFT, "(harness)");
        add_time(&table, CELL_RIGHT, trace->total.null_ns_per_event,
                 rounds_of(MEASURE_TIME, fastest) > 1);
    }
    table_print(&table, "  ");
}

static void print_memory_table(const struct trace_result *trace)
{
    struct table table = {0};
    table_cell(&table, CELL_LEFT, "allocator");
    for (enum measure measure = MEASURE_PEAK; measure < MEASURES; measure++) {
        table_cell(&table, CELL_RIGHT, "%s", measure_name(measure));
        table_cell(&table, CELL_LEFT, "%s", lowest_of(measure, trace) ? "ratio" : "");
    }
    FOR_EACH_ALLOCATOR(row, trace)
    {
        if (!start_row(&table, row))
            continue;
        for (enum measure measure = MEASURE_PEAK; measure < MEASURES; measure++) {
            table_cell(&table, style_of(measure, trace, row), "%s",
                       is_measured(measure, trace, row) ? describe_figure(measure, row).text : "-");
            add_ratio(&table, measure, ratio_to_baseline(measure, row));
        }
    }
    table_print(&table, "  ");
}

static void print_undecided(const struct allocator_result *row)
{
    struct text_buffer needs;
    FILE *out = text_buffer_open(&needs);
    size_t written = 0;
    for (enum measure measure = 0; measure < MEASURES; measure++) {
        struct ratio ratio = ratio_to_baseline(measure, row);
        if (ratio.verdict == VERDICT_UNDECIDED)
            fprintf(out, "%s%s for %s", written++ ? ", " : "",
                    describe_rounds_to_decide(measure, ratio).text, measure_name(measure));
    }
    if (*text_buffer_close(&needs))
        print_line("  %s: to decide would take %s", row->name, needs.bytes);
    free(needs.bytes);
}

static void print_unmapped_huge(const struct allocator_result *row)
{
    uint64_t most = most_in_timeline(row).unmapped_huge_bytes;
    if (most)
        print_line("  %s: its memory includes up to %s held in partly released huge pages",
                   row->name, format_bytes((double)most).text);
}

static bool has_rivals(enum measure measure, const struct trace_result *trace)
{
    return winner_of(measure, trace) && runner_up_of(measure, trace);
}

static void print_winner(enum measure measure, const struct trace_result *trace)
{
    if (!has_rivals(measure, trace))
        return;
    const struct allocator_result *winner = winner_of(measure, trace);
    struct phrase worth = describe_worth(measure, trace, winner);
    char *certainty = describe_certainty(measure, trace);
    print_line("  %s: %s%s%s; %s", winner_title(measure), winner->name,
               *worth.text ? ", which " : "", worth.text, certainty);
    free(certainty);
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
        for (size_t i = 0; i < row->notes_count; i++)
            print_line("  %s: %s", row->name, row->notes[i]);
    }
}

static void print_introduction(const struct trace_result *trace)
{
    const struct trace_total *total = &trace->total;
    const char *start = lowest_of(MEASURE_TIME, trace) ? trace->run.settings.start : "";
    print_line("%s: %s event%s, %s thread%s, %s live at the peak; %s%s%s", trace->name,
               format_count(total->events).text, plural(total->events),
               format_count(total->threads).text, plural(total->threads),
               format_bytes((double)total->peak_live_bytes).text, describe_processes(trace).text,
               *start ? "; timed " : "", start);
    if (total->past_seconds > 0)
        print_line(
            "  The figures are of the last %s, after a thinned past of %s.",
            format_duration((total->recorded_seconds - total->window_start_seconds) * 1e9).text,
            format_duration(total->past_seconds * 1e9).text);
    for (size_t i = 0; i < trace->coverage.gaps_count; i++)
        print_line("  %s", trace->coverage.gaps[i]);
    struct phrase withheld = describe_withheld(trace);
    if (*withheld.text)
        print_line("  %s", withheld.text);
}

void print_trace_summary(const struct trace_result *trace)
{
    const struct allocator_result *sound = first_sound_row(trace);
    bool has_timing = has_speed(sound) || has_latency(sound) || sound->checked;
    print_introduction(trace);
    if (has_timing || !has_memory(sound))
        print_timing_table(trace);
    if (has_memory(sound)) {
        fputs(has_timing ? "\n" : "", stdout);
        print_memory_table(trace);
    }
    print_scaling(trace);
    fputs(has_rivals(MEASURE_TIME, trace) || has_rivals(MEASURE_PEAK, trace) ? "\n" : "", stdout);
    for (enum measure measure = 0; measure < MEASURES; measure++)
        print_winner(measure, trace);
    FOR_EACH_ALLOCATOR(row, trace)
    {
        print_undecided(row);
        print_unmapped_huge(row);
    }
    print_row_notes(trace);
    putchar('\n');
}

static void add_mean(struct table *table, enum measure measure, const struct mean_ratio *mean,
                     size_t traces)
{
    char count[32] = "";
    if (mean->count < traces)
        snprintf(count, sizeof count, " on %zu", mean->count);
    if (mean->count == 0)
        table_cell(table, CELL_LEFT, "-");
    else if (mean->mean.verdict == VERDICT_UNDECIDED)
        table_cell(table, CELL_LEFT, "%s%s undecided (%s)", format_factor(mean->mean.median).text,
                   count, describe_rounds_to_decide(measure, mean->mean).text);
    else
        table_cell(table, CELL_LEFT, "%s%s%s", format_factor(mean->mean.median).text, count,
                   remarks[mean->mean.verdict]);
}

void print_overall_summary(const struct results *results)
{
    struct outline outline = outline_of(results);
    struct summary summary = summary_of(outline.chapters, outline.count);
    size_t ratios = 0;
    for (size_t i = 1; i < summary.count; i++)
        ratios += summary.rows[i].of[MEASURE_TIME].count + summary.rows[i].of[MEASURE_PEAK].count;
    if (summary.traces > 1 && ratios) {
        print_line("Geometric means over %zu traces, against %s%s", summary.traces,
                   summary.baseline,
                   summary.undermined ? ", without figures that a gap undermines" : "");
        struct table table = {0};
        table_cell(&table, CELL_LEFT, "allocator");
        for (enum measure measure = 0; measure < MEASURES; measure++)
            table_cell(&table, CELL_LEFT, "%s", measure_name(measure));
        for (size_t i = 1; i < summary.count; i++) {
            table_end_row(&table);
            table_cell(&table, CELL_LEFT, "%s", summary.rows[i].name);
            for (enum measure measure = 0; measure < MEASURES; measure++)
                add_mean(&table, measure, &summary.rows[i].of[measure], summary.traces);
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
