#include "cli/validate.h"

#include "cli/compare.h"
#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char *const live_headings[LIVE_FIGURES] = {
    [LIVE_WALL_SECONDS] = "live time",     [LIVE_CPU_SECONDS] = "live CPU time",
    [LIVE_RSS_BYTES] = "live RSS",         [LIVE_PEAK_BYTES] = "live peak",
    [LIVE_SETTLED_BYTES] = "live settled",
};

static bool is_memory(enum live_figure figure)
{
    return figure != LIVE_WALL_SECONDS && figure != LIVE_CPU_SECONDS;
}

static struct formatted format_value(enum live_figure figure, double value)
{
    return is_memory(figure) ? format_bytes(value) : format_duration(value * 1e9);
}

static void add_difference(struct table *table, enum live_figure figure, double difference)
{
    table_cell(table, CELL_RIGHT, "%c%s", difference < 0 ? '-' : '+',
               format_value(figure, fabs(difference)).text);
}

static void add_figure(struct table *table, const struct validation *validation,
                       const struct validation_row *row, enum live_figure which)
{
    const struct checked_figure *figure = &row->figures[which];
    bool is_known = validation_has(validation, row, which);
    table_cell(table, CELL_RIGHT, "%s",
               is_known ? format_value(which, figure->live.median).text : "-");
    if (!is_known || row == validation->rows) {
        for (int i = 0; i < (is_memory(which) ? 3 : 2); i++)
            table_cell(table, CELL_RIGHT, "%s", "");
        return;
    }
    double baseline = validation->rows[0].figures[which].live.median;
    add_difference(table, which, figure->predicted - baseline);
    add_difference(table, which, figure->live.median - baseline);
    if (is_memory(which))
        table_cell(table, CELL_RIGHT, "%+.1f%%",
                   100 * (figure->predicted / figure->live.median - 1));
}

/* Failures stand in the first table only. */
static void print_figures(const struct validation *validation, const enum live_figure *figures,
                          size_t count, bool is_first)
{
    struct table table = {0};
    table_cell(&table, CELL_LEFT, "allocator");
    for (size_t i = 0; i < count; i++) {
        table_cell(&table, CELL_RIGHT, "%s", live_headings[figures[i]]);
        table_cell(&table, CELL_RIGHT, "predicted");
        table_cell(&table, CELL_RIGHT, "measured");
        if (is_memory(figures[i]))
            table_cell(&table, CELL_RIGHT, "error");
    }
    const struct validation_row *end = validation->rows + validation->trace->allocators_count;
    for (const struct validation_row *row = validation->rows; row < end; row++) {
        if (row->failure && !is_first)
            continue;
        table_end_row(&table);
        table_cell(&table, CELL_LEFT, "%s", row->replayed->name);
        if (row->failure)
            table_cell(&table, CELL_OVERFLOW, "failed %s", row->failure);
        for (size_t i = 0; i < count && !row->failure; i++)
            add_figure(&table, validation, row, figures[i]);
    }
    table_print(&table, "  ");
}

static void print_totals(const struct validation *validation, bool is_first)
{
    bool has_settled = validation_has(validation, validation->rows, LIVE_SETTLED_BYTES);
    printf("%sThe data of all processes together (up to %zu at once), a shared page counted once\n",
           is_first ? "" : "\n", validation->most_processes);
    print_figures(validation, (enum live_figure[]){LIVE_PEAK_BYTES, LIVE_SETTLED_BYTES},
                  has_settled ? 2 : 1, is_first);
}

static void print_note(const char *name, const char *note)
{
    fputs("  ", stdout);
    if (name) {
        print_text(stdout, name);
        fputs(": ", stdout);
    }
    print_text(stdout, note);
    putchar('\n');
}

static bool has_note(const struct validation_row *row, const char *note)
{
    for (size_t i = 0; i < row->notes_count; i++) {
        if (strcmp(row->notes[i], note) == 0)
            return true;
    }
    return false;
}

/* What holds for every row is said once. */
static void print_notes(const struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    const struct validation_row *end = validation->rows + trace->allocators_count;
    for (size_t i = 0; i < trace->coverage.gaps_count; i++)
        print_note(NULL, trace->coverage.gaps[i]);
    for (const struct validation_row *row = validation->rows; row < end; row++) {
        for (size_t i = 0; i < row->notes_count; i++) {
            bool is_common = true;
            for (const struct validation_row *other = validation->rows; other < end; other++)
                is_common &= other->failure || has_note(other, row->notes[i]);
            if (!is_common || row == validation->rows)
                print_note(is_common ? NULL : row->replayed->name, row->notes[i]);
        }
    }
    print_row_notes(trace);
}

static const char *outcome(const struct validation_pair *pair, struct ratio ratio)
{
    if (pair_winner(pair, ratio))
        return pair_winner(pair, ratio)->replayed->name;
    if (ratio.verdict == VERDICT_NONE)
        return "(no verdict)";
    return ratio.verdict == VERDICT_TIE ? "(tie)" : "(undecided)";
}

struct tally {
    size_t differing, agreed, open; /* of the pairs whose live times differ */
    size_t tied;                    /* live */
};

static void print_tally(struct tally tally, size_t pairs)
{
    putchar('\n');
    if (tally.differing)
        printf("Replay names the same winner in %zu of the %zu pair%s whose live times differ",
               tally.agreed, tally.differing, plural(tally.differing));
    else
        fputs("No live times are shown to differ", stdout);
    if (tally.open)
        printf(", and leaves %zu open", tally.open);
    puts(tally.differing + tally.tied < pairs ? "; more rounds (-n) may decide the rest." : ".");
}

static void print_pairs(const struct validation *validation)
{
    size_t count;
    struct validation_pair *pairs = validation_pairs(validation, &count);
    struct table table = {0};
    static const char *const headings[] = {"pair", "faster in replay", "faster live"};
    for (size_t i = 0; count && i < COUNT_OF(headings); i++)
        table_cell(&table, CELL_LEFT, "%s", headings[i]);
    struct tally tally = {0};
    for (const struct validation_pair *pair = pairs; pair < pairs + count; pair++) {
        bool differs = pair_winner(pair, pair->live) != NULL;
        bool is_open =
            pair->replayed.verdict == VERDICT_NONE || pair->replayed.verdict == VERDICT_UNDECIDED;
        bool agrees = pair->replayed.verdict == pair->live.verdict;
        tally.differing += differs;
        tally.agreed += differs && agrees;
        tally.open += differs && is_open;
        tally.tied += pair->live.verdict == VERDICT_TIE;
        table_end_row(&table);
        table_cell(&table, CELL_LEFT, "%s, %s", pair->other->replayed->name,
                   pair->row->replayed->name);
        table_cell(&table, CELL_LEFT, "%s", outcome(pair, pair->replayed));
        table_cell(&table, CELL_LEFT, "%s", outcome(pair, pair->live));
        table_cell(&table, CELL_LEFT, "%s", differs && !is_open && !agrees ? "miss" : "");
    }
    free(pairs);
    if (count == 0)
        return;
    putchar('\n');
    table_print(&table, "  ");
    print_tally(tally, count);
}

void print_validation(const struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    printf("%s events, %s thread%s, %zu live round%s; differences are from ",
           format_count(trace->total.events).text, format_count(trace->total.threads).text,
           plural(trace->total.threads), validation->rounds, plural(validation->rounds));
    print_text(stdout, trace->allocators[0].name);
    putchar('\n');
    if (validation->time == LIVE_CPU_SECONDS) {
        print_totals(validation, true);
        putchar('\n');
        print_figures(validation, &validation->time, 1, false);
    } else {
        print_figures(validation, (enum live_figure[]){LIVE_RSS_BYTES, LIVE_WALL_SECONDS}, 2, true);
        if (validation->most_processes > 1 ||
            validation_has(validation, validation->rows, LIVE_SETTLED_BYTES))
            print_totals(validation, false);
    }
    print_notes(validation);
    print_pairs(validation);
}
