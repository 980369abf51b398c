/* What the regression gate prints. */
#include "cli/compare.h"

#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "plots/wording.h"
#include "replayer/results/gate.h"
#include "support/memory.h"

#include <stdlib.h>

static void add_remark(struct table *table, const struct change *change, bool fails)
{
    if (fails)
        table_cell(table, CELL_LEFT | CELL_BOLD, "regression");
    else if (change->is_undermined)
        table_cell(table, CELL_LEFT, "no verdict: a gap in the coverage");
    else if (change->ratio.verdict == VERDICT_NONE)
        table_cell(table, CELL_LEFT, "no verdict: no interval");
    else if (change->ratio.verdict == VERDICT_UNDECIDED)
        table_cell(table, CELL_LEFT, "undecided: needs %s",
                   describe_rounds_to_decide(change->measure, change->ratio).text);
    else if (change->ratio.verdict == VERDICT_TIE)
        table_cell(table, CELL_LEFT, "tie");
}

static void add_change(struct table *table, const struct change *change, bool fails)
{
    struct formatted (*format)(double) =
        change->measure == MEASURE_TIME ? format_duration : format_bytes;
    table_end_row(table);
    table_cell(table, CELL_LEFT, "%s", change->trace);
    table_cell(table, CELL_LEFT, "%s", change->allocator);
    table_cell(table, CELL_LEFT, "%s%s", measure_name(change->measure),
               change->is_of_one_process ? " of one process" : "");
    table_cell(table, CELL_RIGHT, "%s", format(change->before).text);
    table_cell(table, CELL_RIGHT, "%s", format(change->now).text);
    table_cell(table, CELL_RIGHT, "%+.1f%%",
               change->before > 0 ? 100 * (change->now / change->before - 1) : 0);
    add_remark(table, change, fails);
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
    size_t unjudged = 0;
    for (size_t i = 0; i < count; i++) {
        bool fails = most_percent >= 0 && is_regression(&changes[i], most_percent);
        regressions += fails;
        unjudged += changes[i].ratio.verdict == VERDICT_NONE;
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
    if (unjudged && most_percent >= 0)
        print_message("warning: %zu figure%s got no verdict, and so cannot fail the gate", unjudged,
                      plural(unjudged));
    if (regressions)
        print_message("regression: %zu figure%s grew by more than %g%%", regressions,
                      plural(regressions), most_percent);
    return regressions == 0;
}
