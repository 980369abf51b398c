/* One trace: time and the three memory figures of every allocator, side by side. */
#include "plots/section/page.h"

static void add_figure_cell(struct table *table, enum measure measure,
                            const struct trace_result *trace,
                            const struct allocator_result *allocator)
{
    if (!is_measured(measure, trace, allocator)) {
        table_add_text(table, NO_FIGURE);
        return;
    }
    struct cell *cell =
        table_add(table, may_be_best(measure, trace, allocator) ? CELL_BEST : CELL_PLAIN, "%s",
                  describe_figure(measure, allocator).text);
    if (allocator == trace->allocators) {
        cell_add_detail(cell, "baseline");
        return;
    }
    struct ratio ratio = ratio_between(measure, trace, allocator, trace->allocators);
    cell_add_detail(cell, "%s", describe_verdict(measure, ratio).text);
    add_rounds_to_decide(cell, measure, ratio);
    cell_add_detail(cell, "%s", describe_worth(measure, trace, allocator).text);
}

void add_glance(struct page *page, const struct chapter *chapter)
{
    static const struct column columns[] = {
        {"Allocator", false}, {"Time", false},    {"Peak", false},
        {"Mean", false},      {"Settled", false}, {0},
    };
    const struct trace_result *trace = chapter->trace;
    if (!lowest_of(MEASURE_TIME, trace) && !lowest_of(MEASURE_PEAK, trace))
        return;
    struct table *table = document_add_table(&page->document, columns, NULL);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (!start_row(page, table, allocator, allocator_ok(allocator)))
            continue;
        for (enum measure measure = 0; measure < MEASURES; measure++)
            add_figure_cell(table, measure, trace, allocator);
    }
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "Verdicts are against the baseline. Bold is the lowest, and any that is not "
                 "clearly higher. The mean is weighted by time.");
}
