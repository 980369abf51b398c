/* The summary over all traces, and one for each host. */
#include "plots/chart/bar_chart.h"
#include "plots/chart/scatter_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "plots/section/summary.h"
#include "plots/text.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>

enum {
    MOST_DOTS = 40 /* in a row; more would hide the bar */
};

/* A mean over fewer traces cannot be set beside the others. */
static bool is_complete(const struct summary *summary, const struct summary_row *row,
                        enum measure measure)
{
    return row->of[measure].count > 0 &&
           row->of[measure].count == summary->rows[0].of[measure].count;
}

static struct chart_heading summary_heading(const char *file_name, const char *subject,
                                            const char *title)
{
    return (struct chart_heading){"summary", file_name, subject, title, ""};
}

static void title_ratio_axis(struct axis *axis, enum measure measure, const char *baseline)
{
    char *name = text_fitted(baseline, FONT_SIZE, WIDEST_NAME);
    snprintf(axis->title, sizeof axis->title, "%s as a multiple of %.70s's (log scale)",
             measure_name(measure), name);
    free(name);
    axis->is_log = true;
    axis->format = format_round_factor;
}

static struct spot spot_of(struct page *page, const struct summary_row *row, bool is_baseline)
{
    struct ratio time = row->of[MEASURE_TIME].mean;
    struct spot spot = {
        .name = row->name,
        .look = palette_look(&page->palette, row->name),
        .is_baseline = is_baseline,
        .x = row->of[MEASURE_PEAK].mean.median,
        .y = time.median,
        .y_low = time.low,
        .y_high = time.high,
    };
    if (!is_baseline)
        snprintf(spot.remark, sizeof spot.remark, "%s time, %s RSS", format_factor(spot.y).text,
                 format_factor(spot.x).text);
    return spot;
}

static void add_scatter(struct page *page, const struct summary *summary, const char *subject)
{
    struct scatter_chart chart = {
        .heading = summary_heading("time-memory", subject, "time against memory"),
        .spots = xcalloc(summary->count, sizeof *chart.spots),
    };
    title_ratio_axis(&chart.x, MEASURE_PEAK, summary->baseline);
    title_ratio_axis(&chart.y, MEASURE_TIME, summary->baseline);
    for (const struct summary_row *row = summary->rows; row < summary->rows + summary->count;
         row++) {
        if (is_complete(summary, row, MEASURE_TIME) && is_complete(summary, row, MEASURE_PEAK))
            chart.spots[chart.count++] = spot_of(page, row, row == summary->rows);
    }
    size_t left_out = summary->count - chart.count;
    int length = snprintf(
        chart.heading.subtitle, sizeof chart.heading.subtitle,
        "Lower left is better. Geometric means; an upright line is the interval of a time.");
    if (left_out)
        snprintf(chart.heading.subtitle + length, sizeof chart.heading.subtitle - (size_t)length,
                 " Left out: %zu without figures for every trace.", left_out);
    document_add_picture(&page->document, scatter_chart_write(&chart, &page->gallery));
}

static struct bar bar_of(struct page *page, const struct summary *summary,
                         const struct summary_row *row, enum measure measure)
{
    const struct mean_ratio *own = &row->of[measure];
    struct bar bar = {.name = row->name, .look = palette_look(&page->palette, row->name)};
    if (!is_complete(summary, row, measure)) {
        bar.is_missing = true;
        snprintf(bar.note, sizeof bar.note, "measured on only %zu of %zu traces", own->count,
                 summary->rows[0].of[measure].count);
        return bar;
    }
    bar.value = own->mean.median;
    bar.dots = own->ratios;
    bar.dot_count = row == summary->rows || own->count > MOST_DOTS ? 0 : own->count;
    if (row == summary->rows)
        snprintf(bar.note, sizeof bar.note, "baseline");
    else
        snprintf(bar.note, sizeof bar.note, "%.120s", describe_verdict(measure, own->mean).text);
    return bar;
}

static void add_bars(struct page *page, const struct summary *summary, const char *subject,
                     enum measure measure)
{
    static const char *const file_names[MEASURES] = {"time", "memory", "mean", "settled"};
    static const char *const titles[MEASURES] = {"replay time", "peak memory", "mean memory",
                                                 "settled memory"};
    size_t traces = summary->rows[0].of[measure].count;
    if (traces == 0)
        return;
    struct bar_chart chart = {
        .heading = summary_heading(file_names[measure], subject, titles[measure]),
        .bars = xcalloc(summary->count, sizeof *chart.bars),
        .count = summary->count,
        .order = BARS_RISING,
    };
    snprintf(chart.heading.subtitle, sizeof chart.heading.subtitle,
             "Further left is better. Bars are geometric means over %zu trace%s%s.", traces,
             plural(traces), traces > MOST_DOTS ? "" : "; each circle is one trace");
    title_ratio_axis(&chart.axis, measure, summary->baseline);
    for (size_t i = 0; i < summary->count; i++)
        chart.bars[i] = bar_of(page, summary, &summary->rows[i], measure);
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
}

static void add_mean_cell(struct table *table, const struct summary *summary,
                          const struct summary_row *row, enum measure measure)
{
    const struct mean_ratio *own = &row->of[measure];
    if (own->count == 0) {
        table_add_text(table, NO_FIGURE);
        return;
    }
    bool is_baseline = row == summary->rows;
    struct cell *cell =
        table_add(table, CELL_UNBROKEN, "%s",
                  is_baseline ? "baseline" : describe_verdict(measure, own->mean).text);
    if (!is_baseline)
        add_rounds_to_decide(cell, measure, own->mean);
    if (own->count < summary->traces)
        cell_add_detail(cell, "only %zu of %zu traces", own->count, summary->traces);
    if (is_baseline || own->count == 1)
        return;
    double least = INFINITY;
    double most = 0;
    for (size_t i = 0; i < own->count; i++) {
        least = fmin(least, own->ratios[i]);
        most = fmax(most, own->ratios[i]);
    }
    cell_add_detail(cell, "best to worst: %s×", format_factor_range(least, most).text);

    static const enum verdict order[] = {VERDICT_LOWER, VERDICT_TIE, VERDICT_UNDECIDED,
                                         VERDICT_HIGHER, VERDICT_NONE};
    struct text_buffer counts;
    FILE *out = text_buffer_open(&counts);
    size_t written = 0;
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        if (own->verdicts[order[i]])
            fprintf(out, "%s%zu %s", written++ ? ", " : "", own->verdicts[order[i]],
                    order[i] == VERDICT_NONE ? "without a verdict"
                                             : verdict_word(measure, order[i]));
    }
    cell_add_detail(cell, "%s", text_buffer_close(&counts));
    free(counts.bytes);
}

static void add_table(struct page *page, const struct summary *summary, size_t traces)
{
    static const struct column columns[] = {
        {"Allocator", false}, {"Time", false},        {"Peak RSS", false},
        {"Mean RSS", false},  {"Settled RSS", false}, {0},
    };
    document_add(&page->document, BLOCK_PARAGRAPH,
                 "Geometric means of the ratios to %s, over %zu trace%s, and the count of traces "
                 "with each verdict.%s%s",
                 summary->baseline, summary->traces, plural(summary->traces),
                 summary->traces < traces
                     ? " Traces with another baseline, or one that failed, are left out."
                     : "",
                 summary->undermined ? " Figures that a gap undermines are left out." : "");
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < summary->count; i++) {
        add_name_cell(page, table, summary->rows[i].name);
        for (enum measure measure = 0; measure < MEASURES; measure++)
            add_mean_cell(table, summary, &summary->rows[i], measure);
    }
}

static void add_overall(struct page *page, const struct outline *outline)
{
    struct summary summary = summary_of(outline->chapters, outline->count);
    char *subject =
        outline->setup_count > 1
            ? xasprintf("%zu trace%s from several hosts", summary.traces, plural(summary.traces))
            : xasprintf("%zu trace%s", summary.traces, plural(summary.traces));
    add_scatter(page, &summary, subject);
    add_table(page, &summary, outline->count);
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "Brackets hold the noise in measuring these traces. How far another program may "
                 "differ is better judged from the best and the worst trace.");
    for (enum measure measure = 0; measure < MEASURES; measure++)
        add_bars(page, &summary, subject, measure);
    free(subject);
    summary_free(&summary);
}

static bool all_replay_alike(const struct outline *outline)
{
    for (size_t i = 1; i < outline->setup_count; i++) {
        if (!replay_alike(&outline->setups[0].run->settings, &outline->setups[i].run->settings))
            return false;
    }
    return true;
}

void add_summary(struct page *page, const struct outline *outline)
{
    document_add(&page->document, BLOCK_SECTION, "All traces");
    if (!all_replay_alike(outline)) {
        document_add(
            &page->document, BLOCK_PARAGRAPH,
            "These runs differ in how they replay (touch, pace, start, huge pages or threads), "
            "so no mean is taken over all of them.");
    } else {
        if (outline->setup_count > 1)
            document_add(&page->document, BLOCK_PARAGRAPH,
                         "Each ratio was measured within one run on one host. Only ratios are "
                         "averaged across hosts; each host's own means follow.");
        add_overall(page, outline);
    }
    for (size_t i = 0; outline->setup_count > 1 && i < outline->setup_count; i++) {
        const struct setup *setup = &outline->setups[i];
        struct summary summary = summary_of(setup->chapters, setup->count);
        document_add(&page->document, BLOCK_SUBSECTION, "On %s", setup->label);
        add_table(page, &summary, setup->count);
        summary_free(&summary);
    }
}
