/* What the report opens with: the gaps in what was replayed, and the winners of each trace. */
#include "plots/numbers.h"
#include "plots/section/page.h"

#include <stdlib.h>

static void add_gaps(struct page *page, const struct outline *outline)
{
    for (const struct chapter *chapter = outline->chapters;
         chapter < outline->chapters + outline->count; chapter++) {
        const struct coverage *coverage = &chapter->trace->coverage;
        struct text_buffer text;
        FILE *out = text_buffer_open(&text);
        for (size_t i = 0; i < coverage->gaps_count; i++)
            fprintf(out, " %s", coverage->gaps[i]);
        struct phrase withheld = describe_withheld(chapter->trace);
        fprintf(out, "%s%s", *withheld.text ? " " : "", withheld.text);
        if (*text_buffer_close(&text))
            document_add(&page->document, BLOCK_WARNING, "%s:%s", chapter->label, text.bytes);
        free(text.bytes);
    }
}

static void add_margin(struct cell *cell, enum measure measure, const struct trace_result *trace,
                       const struct allocator_result *winner)
{
    const struct allocator_result *baseline = trace->allocators;
    struct ratio ratio = ratio_between(measure, trace, winner, baseline);
    struct phrase figure = describe_figure(measure, winner);
    if (winner == baseline)
        cell_add_detail(cell, "%s, the baseline", figure.text);
    else if (ratio.median > 0)
        cell_add_detail(cell, "%s, %s of %s", figure.text, describe_ratio(ratio).text,
                        baseline->name);
    else
        cell_add_detail(cell, "%s, no ratio to %s", figure.text, baseline->name);
}

static void add_winner_cell(struct page *page, struct table *table, enum measure measure,
                            const struct trace_result *trace)
{
    const struct allocator_result *winner = winner_of(measure, trace);
    if (!lowest_of(measure, trace)) {
        bool is_never_quiet = measure == MEASURE_SETTLED && lowest_of(MEASURE_PEAK, trace) &&
                              trace->coverage.processes;
        cell_add_detail(table_add(table, CELL_PLAIN, NO_FIGURE),
                        is_never_quiet ? "no quiet stretch" : "not measured");
        return;
    }
    if (!winner) {
        cell_add_detail(table_add(table, CELL_PLAIN, "no verdict"), "see the gap above");
        return;
    }
    struct cell *cell =
        table_add(table, is_decided(measure, trace) ? CELL_BEST : CELL_PLAIN, "%s", winner->name);
    cell->swatch = look_of(page, winner).colour;
    add_margin(cell, measure, trace, winner);
    cell_add_detail(cell, "%s", describe_worth(measure, trace, winner).text);
    char *certainty = describe_certainty(measure, trace);
    cell_add_detail(cell, "%s", certainty);
    free(certainty);
}

static void add_winners(struct page *page, const struct outline *outline, size_t first_section)
{
    struct column columns[1 + MEASURES + 1] = {{"Trace", false}};
    for (enum measure measure = 0; measure < MEASURES; measure++)
        columns[1 + measure].title = winner_title(measure);
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < outline->count; i++) {
        const struct trace_result *trace = outline->chapters[i].trace;
        struct cell *name = table_add(table, CELL_PLAIN, "%s", outline->chapters[i].label);
        name->link = first_section ? first_section + i : 0;
        cell_add_detail(name, "%s", describe_processes(trace).text);
        for (enum measure measure = 0; measure < MEASURES; measure++)
            add_winner_cell(page, table, measure, trace);
    }
}

static void add_failures(struct page *page, const struct outline *outline)
{
    for (const struct chapter *chapter = outline->chapters;
         chapter < outline->chapters + outline->count; chapter++) {
        FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
            if (!allocator_ok(allocator))
                document_add(&page->document, BLOCK_ITEM, "Failed: %s on %s: %s", allocator->name,
                             chapter->label, allocator->status);
        }
    }
}

void add_answer(struct page *page, const struct outline *outline, size_t first_trace_section)
{
    document_add(&page->document, BLOCK_SECTION, "Fastest and smallest");
    add_gaps(page, outline);
    add_winners(page, outline, first_trace_section);
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "Lower is better. Memory is the heap of all replayed processes together; settled "
                 "is at the end of the last quiet stretch. Brackets hold intervals, which are 95%% "
                 "sure for the four figures at once. A tie is an interval within %d%% of 1 in "
                 "time, or %d%% in memory; a wider one that leaves the order open is "
                 "undecided. Ratios of time are of the allocations alone; the whole CPU time is "
                 "the program's while it was recorded.",
                 tie_margin_percent(QUANTITY_TIME), tie_margin_percent(QUANTITY_MEMORY));
    add_failures(page, outline);
    add_preloads(page, outline);
}
