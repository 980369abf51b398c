#include "cli/validate.h"

#include "cli/compare.h"
#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "replayer/results/schema.h"
#include "support/memory.h"

#include <jansson.h>
#include <math.h>
#include <stdlib.h>

enum {
    VALIDATION_SCHEMA = 1
};

static double rss_error(const struct validation_row *row)
{
    return row->predicted_rss_bytes / row->live_rss_bytes - 1;
}

static void add_difference(struct table *table, double difference,
                           struct formatted (*format)(double))
{
    table_cell(table, CELL_RIGHT, "%c%s", difference < 0 ? '-' : '+',
               format(fabs(difference)).text);
}

static void add_row(struct table *table, const struct validation_row *row,
                    const struct validation_row *baseline)
{
    table_end_row(table);
    table_cell(table, CELL_LEFT, "%s", row->replayed->name);
    if (row->failure) {
        table_cell(table, CELL_OVERFLOW, "failed %s", row->failure);
        return;
    }
    table_cell(table, CELL_RIGHT, "%s", format_bytes(row->live_rss_bytes).text);
    if (row == baseline) {
        for (int i = 0; i < 3; i++)
            table_cell(table, CELL_RIGHT, "%s", "");
    } else {
        add_difference(table, row->predicted_rss_bytes - baseline->live_rss_bytes, format_bytes);
        add_difference(table, row->live_rss_bytes - baseline->live_rss_bytes, format_bytes);
        table_cell(table, CELL_RIGHT, "%+.1f%%", 100 * rss_error(row));
    }
    table_cell(table, CELL_RIGHT, "%s", format_duration(row->live_seconds.median * 1e9).text);
    if (row != baseline) {
        add_difference(table, (row->predicted_seconds - baseline->live_seconds.median) * 1e9,
                       format_duration);
        add_difference(table, (row->live_seconds.median - baseline->live_seconds.median) * 1e9,
                       format_duration);
    }
}

static const char *winner(const struct validation_pair *pair, struct ratio ratio)
{
    if (ratio.verdict == VERDICT_LOWER)
        return pair->row->replayed->name;
    return ratio.verdict == VERDICT_HIGHER ? pair->other->replayed->name : NULL;
}

static void print_pairs(const struct validation *validation)
{
    size_t count;
    struct validation_pair *pairs = validation_pairs(validation, &count);
    struct table table = {0};
    static const char *const headings[] = {"pair", "faster in replay", "faster live"};
    for (size_t i = 0; count && i < COUNT_OF(headings); i++)
        table_cell(&table, CELL_LEFT, "%s", headings[i]);
    size_t decided = 0;
    size_t agreed = 0;
    for (const struct validation_pair *pair = pairs; pair < pairs + count; pair++) {
        const char *predicted = winner(pair, pair->replayed);
        const char *measured = winner(pair, pair->live);
        decided += pair_is_decided(pair);
        agreed += pair_agrees(pair);
        table_end_row(&table);
        table_cell(&table, CELL_LEFT, "%s, %s", pair->other->replayed->name,
                   pair->row->replayed->name);
        table_cell(&table, CELL_LEFT, "%s", predicted ? predicted : "(tie)");
        table_cell(&table, CELL_LEFT, "%s", measured ? measured : "(tie)");
        table_cell(&table, CELL_LEFT, "%s",
                   pair_is_decided(pair) && !pair_agrees(pair) ? "miss" : "");
    }
    free(pairs);
    if (count == 0)
        return;
    putchar('\n');
    table_print(&table, "  ");
    if (decided)
        printf("\nReplay names the same winner in %zu of the %zu pair%s whose live times differ.\n",
               agreed, decided, plural(decided));
    else
        puts("\nNo live times differ beyond the noise; more rounds (-n) may tell them apart.");
}

void print_validation(const struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    printf("%s events, %s thread%s, %zu live round%s; differences are from ",
           format_count(trace->events).text, format_count(trace->threads).text,
           plural(trace->threads), validation->rounds, plural(validation->rounds));
    print_text(stdout, trace->allocators[0].name);
    putchar('\n');
    static const char *const headings[] = {"allocator", "live RSS",  "predicted", "measured",
                                           "error",     "live time", "predicted", "measured"};
    struct table table = {0};
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        table_cell(&table, i ? CELL_RIGHT : CELL_LEFT, "%s", headings[i]);
    for (size_t i = 0; i < trace->allocators_count; i++)
        add_row(&table, &validation->rows[i], validation->rows);
    table_print(&table, "  ");
    print_row_notes(trace);
    print_pairs(validation);
}

static json_t *text_json(const char *text)
{
    return shape_write(&text_shape, &text);
}

static json_t *row_json(const struct validation_row *row)
{
    json_t *json = json_pack("{so so}", "name", text_json(row->replayed->name), "status",
                             text_json(row->failure ? row->failure : "ok"));
    if (row->failure)
        return json;
    const struct estimate *seconds = &row->live_seconds;
    json_object_update_new(
        json,
        json_pack("{sI sI sf s{sf sf sf} sf}", "live_rss_bytes", (json_int_t)row->live_rss_bytes,
                  "predicted_rss_bytes", (json_int_t)row->predicted_rss_bytes, "rss_error",
                  rss_error(row), "live_seconds", "median", seconds->median, "low", seconds->low,
                  "high", seconds->high, "predicted_seconds", row->predicted_seconds));
    return json;
}

static json_t *winner_json(const struct validation_pair *pair, struct ratio ratio)
{
    return winner(pair, ratio) ? text_json(winner(pair, ratio)) : json_null();
}

static json_t *pair_json(const struct validation_pair *pair)
{
    return json_pack("{s[oo] so so sf sf}", "names", text_json(pair->row->replayed->name),
                     text_json(pair->other->replayed->name), "faster_in_replay",
                     winner_json(pair, pair->replayed), "faster_live",
                     winner_json(pair, pair->live), "replayed_ratio", pair->replayed.median,
                     "live_ratio", pair->live.median);
}

void print_validation_json(const struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    json_t *rows = json_array();
    for (size_t i = 0; i < trace->allocators_count; i++)
        json_array_append_new(rows, row_json(&validation->rows[i]));
    size_t count;
    struct validation_pair *pairs = validation_pairs(validation, &count);
    json_t *pair_list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(pair_list, pair_json(&pairs[i]));
    free(pairs);
    json_t *json =
        json_pack("{si sI sI sI so so}", "schema", VALIDATION_SCHEMA, "events",
                  (json_int_t)trace->events, "threads", (json_int_t)trace->threads, "rounds",
                  (json_int_t)validation->rounds, "allocators", rows, "pairs", pair_list);
    json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(json);
}
