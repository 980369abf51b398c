#include "plots/section/page.h"

#include "plots/numbers.h"
#include "support/memory.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

bool page_finish(struct page *page, const char *stem, const struct report_options *options,
                 struct error *undrawn)
{
    struct document *document = &page->document;
    bool drawn = gallery_draw(&page->gallery, options, undrawn);
    if (!drawn) {
        char *subtitle = document->subtitle;
        document->subtitle = xasprintf("%s Charts are missing: %s.", subtitle, undrawn->message);
        free(subtitle);
    }
    struct text_buffer buffer;
    document_write_html(document, text_buffer_open(&buffer));
    staging_put(page->gallery.staging, stem, ".html", &buffer);
    document_write_markdown(document, text_buffer_open(&buffer));
    staging_put(page->gallery.staging, stem, ".md", &buffer);
    document_free(document);
    gallery_free(&page->gallery);
    palette_free(&page->palette);
    return drawn;
}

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

void add_rounds_to_decide(struct cell *cell, enum measure measure, struct ratio ratio)
{
    if (ratio.verdict == VERDICT_UNDECIDED)
        cell_add_detail(cell, "%s would decide", describe_rounds_to_decide(measure, ratio).text);
}

struct phrase only_of_chosen_process(const struct trace_result *trace, const char *what)
{
    struct phrase phrase = {""};
    if (trace->coverage.replayed_processes > 1)
        snprintf(phrase.text, sizeof phrase.text, " %s of process %" PRIu64 " alone.", what,
                 trace->process);
    return phrase;
}

struct axis progress_axis(uint64_t events)
{
    struct axis axis = {.low = 0, .high = 100};
    snprintf(axis.title, sizeof axis.title, "position in the trace (%% of %s events)",
             format_count(events).text);
    for (int percent = 0; percent <= 100; percent += 20)
        axis_add_tick(&axis, percent, format_round_number(percent));
    return axis;
}
