#include "plots/report.h"

#include "plots/document/csv.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_ALLOCATOR_NAMES = 256, /* placing their labels takes time by the square */
    MOST_TRACE_SECTIONS = 200,  /* with their charts, a page of 30 MB or more */
};

static void add_notes(struct page *page, const char *subject, char *const *notes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        document_add(&page->document, BLOCK_ITEM, "%s%s%s", subject, *subject ? ": " : "",
                     notes[i]);
}

static void add_introduction(struct page *page, const struct trace_result *trace)
{
    struct text_buffer facts;
    FILE *out = text_buffer_open(&facts);
    const struct trace_total *total = &trace->total;
    fprintf(out, "Replayed: %s, with %s event%s", describe_processes(trace).text,
            format_count(total->events).text, plural(total->events));
    if (total->threads)
        fprintf(out, " on %s thread%s", format_count(total->threads).text, plural(total->threads));
    if (total->recorded_seconds > 0)
        fprintf(
            out, ", recorded over %s",
            format_duration(
                (total->recorded_seconds - total->window_start_seconds + total->past_seconds) * 1e9)
                .text);
    fprintf(out, ", and at most %s live.", format_bytes((double)total->peak_live_bytes).text);
    if (total->settled_seconds > 0)
        fprintf(out, " Settled is taken at %s.",
                format_duration(total->settled_seconds * 1e9).text);
    document_add(&page->document, BLOCK_PARAGRAPH, "%s", text_buffer_close(&facts));
    free(facts.bytes);
    if (*trace->command)
        document_add(&page->document, BLOCK_SMALL_PRINT, "Recorded from: %.300s", trace->command);

    struct phrase withheld = describe_withheld(trace);
    add_notes(page, "", trace->coverage.gaps, trace->coverage.gaps_count);
    if (*withheld.text)
        document_add(&page->document, BLOCK_ITEM, "%s", withheld.text);
    add_notes(page, "", trace->notes, trace->notes_count);
    size_t checked = 0;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        add_notes(page, allocator->name, allocator->notes, allocator->notes_count);
        if (!allocator_ok(allocator))
            document_add(&page->document, BLOCK_ITEM, "%s failed: %s", allocator->name,
                         allocator->status);
        checked += allocator->checked;
    }
    if (checked)
        document_add(&page->document, BLOCK_ITEM,
                     "%zu of %zu allocators passed the check of every block's contents.", checked,
                     trace->allocators_count);
}

static void add_trace(struct page *page, const struct chapter *chapter)
{
    document_add(&page->document, BLOCK_SECTION, "%s", chapter->label);
    add_introduction(page, chapter->trace);
    add_glance(page, chapter);
    add_searches(page, chapter);
    add_speed(page, chapter);
    add_latency(page, chapter);
    add_memory(page, chapter);
    add_splits(page, chapter);
    add_processes(page, chapter);
    add_workload(page, chapter);
}

static char *subtitle_of(const struct outline *outline)
{
    const struct run *run = outline->setups[0].run;
    struct text_buffer subtitle;
    FILE *out = text_buffer_open(&subtitle);
    fprintf(out, "%zu trace%s replayed by heapreplay", outline->count, plural(outline->count));
    if (outline->setup_count > 1) {
        fprintf(out, " on %zu different hosts or set-ups", outline->setup_count);
    } else {
        if (*run->machine.cpu)
            fprintf(out, " on %s (%s core%s)", run->machine.cpu,
                    format_count(run->machine.cores).text, plural(run->machine.cores));
        if (*run->date)
            fprintf(out, ", %.10s", run->date);
        if (*run->settings.touch)
            fprintf(out, ". Touch: %s; pace: %s; huge pages: %s", run->settings.touch,
                    run->settings.pace,
                    *run->machine.thp && !strcmp(run->settings.thp, "system") ? run->machine.thp
                                                                              : run->settings.thp);
        if (*run->settings.start)
            fprintf(out, "; timed from a %s start", run->settings.start);
    }
    fputc('.', out);
    return text_buffer_close(&subtitle);
}

/* In the results' order, whichever chart first needs them. */
static bool hand_out_looks(struct page *page, const struct results *results, struct error *error)
{
    for (size_t i = 0; i < results->traces_count; i++) {
        FOR_EACH_ALLOCATOR (allocator, &results->traces[i])
            look_of(page, allocator);
        if (page->palette.count > MOST_ALLOCATOR_NAMES ||
            results->traces[i].allocators_count > MOST_ALLOCATOR_NAMES)
            return fail_with(error, "a report has room for %d allocators", MOST_ALLOCATOR_NAMES);
    }
    return true;
}

static void compose(struct page *page, const struct results *results, const struct outline *outline,
                    bool brief)
{
    bool is_too_long = !brief && outline->count > MOST_TRACE_SECTIONS;
    brief |= is_too_long;
    page->document.title = xstrdup("Allocator comparison");
    page->document.subtitle = subtitle_of(outline);
    bool has_summary = outline->count > 1;
    size_t sections_before_traces = has_summary ? 2 : 1;
    sections_before_traces += add_recommendations(page, outline);
    add_answer(page, outline, brief ? 0 : sections_before_traces + 1);
    add_notes(page, "", results->notes, results->notes_count);
    if (is_too_long)
        document_add(&page->document, BLOCK_ITEM,
                     "With more than %d traces, none has a section of its own. The CSV files have "
                     "their figures.",
                     MOST_TRACE_SECTIONS);
    if (has_summary)
        add_summary(page, outline);
    for (size_t i = 0; i < outline->count && !brief; i++)
        add_trace(page, &outline->chapters[i]);
    add_setups(page, outline);
    add_caveats(page, outline);
}

static void stage_tables(struct staging *staging, const struct results *results)
{
    struct text_buffer buffer;
    write_results_csv(text_buffer_open(&buffer), results);
    staging_put(staging, "results", ".csv", &buffer);
    write_latency_csv(text_buffer_open(&buffer), results);
    staging_put(staging, "latency", ".csv", &buffer);
}

bool report_write(const struct results *results, const char *folder,
                  const struct report_options *options, struct error *error)
{
    struct staging staging;
    struct page page = {.gallery = {.staging = &staging}};
    if (!hand_out_looks(&page, results, error) || !staging_open(&staging, folder, error)) {
        palette_free(&page.palette);
        return false;
    }
    struct outline outline = outline_of(results);
    compose(&page, results, &outline, options->brief);

    struct error undrawn = {""};
    bool drawn = page_finish(&page, "report", options, &undrawn);
    stage_tables(&staging, results);
    outline_free(&outline);
    return staging_publish(&staging, error) &&
           (drawn || fail_with(error,
                               "%s, so charts are missing. The measurements and tables are saved; "
                               "to add the charts later: heapreplay report -o %s %s/results.json",
                               undrawn.message, folder, folder));
}
