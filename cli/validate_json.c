#include "cli/validate.h"

#include "replayer/results/schema.h"

#include <jansson.h>
#include <stdlib.h>

enum {
    VALIDATION_SCHEMA = 1
};

static json_t *text_json(const char *text)
{
    return shape_write(&text_shape, &text);
}

static json_t *texts_json(char *const *texts, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, text_json(texts[i]));
    return list;
}

/* For each figure: live, predicted, and for memory the error. */
static const char *const figure_keys[LIVE_FIGURES][3] = {
    [LIVE_WALL_SECONDS] = {"live_seconds", "predicted_seconds"},
    [LIVE_CPU_SECONDS] = {"live_cpu_seconds", "predicted_cpu_seconds"},
    [LIVE_RSS_BYTES] = {"live_rss_bytes", "predicted_rss_bytes", "rss_error"},
    [LIVE_PEAK_BYTES] = {"live_peak_bytes", "predicted_peak_bytes", "peak_error"},
    [LIVE_SETTLED_BYTES] = {"live_settled_bytes", "predicted_settled_bytes", "settled_error"},
};

static json_t *figure_json(const struct checked_figure *figure, const char *const keys[3])
{
    const struct estimate *live = &figure->live;
    if (keys[2])
        return json_pack("{sI sI sf}", keys[0], (json_int_t)live->median, keys[1],
                         (json_int_t)figure->predicted, keys[2],
                         live->median > 0 ? figure->predicted / live->median - 1 : 0);
    return json_pack("{s{sf sf sf} sf}", keys[0], "median", live->median, "low", live->low, "high",
                     live->high, keys[1], figure->predicted);
}

static json_t *row_json(const struct validation *validation, const struct validation_row *row)
{
    json_t *json = json_pack("{so so so}", "name", text_json(row->replayed->name), "status",
                             text_json(row->failure ? row->failure : "ok"), "notes",
                             texts_json(row->notes, row->notes_count));
    for (enum live_figure figure = 0; figure < LIVE_FIGURES; figure++) {
        if (validation_has(validation, row, figure))
            json_object_update_new(json, figure_json(&row->figures[figure], figure_keys[figure]));
    }
    return json;
}

static json_t *winner_json(const struct validation_pair *pair, struct ratio ratio)
{
    const struct validation_row *winner = pair_winner(pair, ratio);
    return winner ? text_json(winner->replayed->name) : json_null();
}

static json_t *pair_json(const struct validation_pair *pair)
{
    return json_pack("{s[oo] so so sf sf so so}", "names", text_json(pair->row->replayed->name),
                     text_json(pair->other->replayed->name), "faster_in_replay",
                     winner_json(pair, pair->replayed), "faster_live",
                     winner_json(pair, pair->live), "replayed_ratio", pair->replayed.median,
                     "live_ratio", pair->live.median, "replayed_verdict",
                     shape_write(&verdict_shape, &pair->replayed.verdict), "live_verdict",
                     shape_write(&verdict_shape, &pair->live.verdict));
}

void print_validation_json(const struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    json_t *rows = json_array();
    for (size_t i = 0; i < trace->allocators_count; i++)
        json_array_append_new(rows, row_json(validation, &validation->rows[i]));
    size_t count;
    struct validation_pair *pairs = validation_pairs(validation, &count);
    json_t *pair_list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(pair_list, pair_json(&pairs[i]));
    free(pairs);
    json_t *json = json_pack("{si sI sI sI sI ss so so so}", "schema", VALIDATION_SCHEMA, "events",
                             (json_int_t)trace->events, "threads", (json_int_t)trace->threads,
                             "rounds", (json_int_t)validation->rounds, "live_processes",
                             (json_int_t)validation->most_processes, "time",
                             validation->time == LIVE_CPU_SECONDS ? "cpu" : "wall", "gaps",
                             texts_json(trace->coverage.gaps, trace->coverage.gaps_count),
                             "allocators", rows, "pairs", pair_list);
    json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(json);
}
