#include "plots/section/page.h"

#include "plots/numbers.h"

#include <stdarg.h>
#include <string.h>

/* A narrower interval would differ from its ratio only in how it is rounded. */
static const double least_shown_width = 0.01;

struct look look_of(struct page *page, const struct allocator_result *allocator)
{
    return palette_look(&page->palette, allocator->name);
}

struct chart_heading heading_of(const struct chapter *chapter, const char *file_name,
                                const char *title, const char *subtitle_format, ...)
{
    struct chart_heading heading = {chapter->file_prefix, file_name, chapter->label, title, ""};
    va_list values;
    va_start(values, subtitle_format);
    vsnprintf(heading.subtitle, sizeof heading.subtitle, subtitle_format, values);
    va_end(values);
    return heading;
}

void add_name_cell(struct page *page, struct table *table, const char *allocator)
{
    table_add(table, CELL_PLAIN, "%s", allocator)->swatch =
        palette_look(&page->palette, allocator).colour;
}

void describe_absence(char *text, size_t size, const struct allocator_result *allocator)
{
    if (allocator_ok(allocator))
        snprintf(text, size, "not measured");
    else
        snprintf(text, size, "failed: %s", allocator->status);
}

bool start_row(struct page *page, struct table *table, const struct allocator_result *allocator,
               bool measured)
{
    add_name_cell(page, table, allocator->name);
    if (!measured) {
        char reason[sizeof(struct error)];
        describe_absence(reason, sizeof reason, allocator);
        table_add(table, CELL_FAILED, "%s", reason);
    }
    return measured;
}

struct phrase describe_ratio(struct ratio ratio)
{
    struct phrase phrase = {NO_FIGURE};
    bool is_wide = ratio.high - ratio.low > least_shown_width * ratio.median &&
                   strcmp(format_factor(ratio.low).text, format_factor(ratio.high).text) != 0;
    if (ratio.median > 0 && is_wide)
        snprintf(phrase.text, sizeof phrase.text, "%s (%s)", format_factor(ratio.median).text,
                 format_factor_range(ratio.low, ratio.high).text);
    else if (ratio.median > 0)
        snprintf(phrase.text, sizeof phrase.text, "%s", format_factor(ratio.median).text);
    return phrase;
}

void add_baseline_cell(struct table *table, enum measure measure, const struct trace_result *trace,
                       const struct allocator_result *allocator)
{
    struct ratio ratio = ratio_between(measure, allocator, trace->allocators);
    if (allocator == trace->allocators)
        table_add_text(table, "baseline");
    else
        table_add(table, CELL_UNBROKEN, "%s%s%s", verdict_word(measure, ratio.verdict),
                  ratio.verdict == VERDICT_NONE ? "" : ": ", describe_ratio(ratio).text);
}

struct axis progress_axis(const struct trace_result *trace)
{
    struct axis axis = {.low = 0, .high = 100};
    snprintf(axis.title, sizeof axis.title, "position in the trace (%% of %s events)",
             format_count(trace->events).text);
    for (int percent = 0; percent <= 100; percent += 20)
        axis_add_tick(&axis, percent, format_round_number(percent));
    return axis;
}
