/* What `tune` recommends, and for each allocator the front of time against memory. */
#include "plots/advice.h"
#include "plots/chart/scatter_chart.h"
#include "plots/numbers.h"
#include "plots/recipe.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_FRONTS = 64,  /* of a trace, however many a file claims */
    MOST_NUMBERS = 12, /* in a chart */
};

static void add_recommendation(struct page *page, const struct chapter *chapter,
                               const struct tuning *tuning)
{
    const struct trace_result *trace = chapter->trace;
    document_add(&page->document, BLOCK_SUBSECTION, "%s for %s", tuning->allocator, chapter->label);
    char *advice = describe_tuning(trace, tuning);
    document_add(&page->document,
                 tuning->outcome == TUNING_UNCONFIRMED ? BLOCK_WARNING : BLOCK_PARAGRAPH, "%s",
                 advice);
    free(advice);
    for (size_t i = 0; i < tuning->notes_count; i++)
        document_add(&page->document, BLOCK_ITEM, "%s", tuning->notes[i]);
    const struct allocator_result *tuned = tuned_row_of(trace, tuning);
    for (enum recipe_form form = 0; tuned && form < RECIPE_FORMS; form++) {
        char *lines = recipe_for(form, tuned, trace->own_malloc);
        document_add(&page->document, BLOCK_SMALL_PRINT, "%s:", recipe_title(form));
        document_add(&page->document, BLOCK_CODE, "%s", lines);
        free(lines);
    }
}

bool add_recommendations(struct page *page, const struct outline *outline)
{
    bool has_section = false;
    for (const struct chapter *chapter = outline->chapters;
         chapter < outline->chapters + outline->count; chapter++) {
        if (chapter->trace->tunings_count && !has_section)
            document_add(&page->document, BLOCK_SECTION, "Settings");
        has_section |= chapter->trace->tunings_count > 0;
        for (size_t i = 0; i < chapter->trace->tunings_count; i++)
            add_recommendation(page, chapter, &chapter->trace->tunings[i]);
    }
    return has_section;
}

struct point {
    const struct tried_settings *tried;
    double memory, time; /* 0 if not measured */
    double rank;
    bool is_on_front;
    char number[24];
};

static int by_rank(const void *left, const void *right)
{
    const struct point *a = left;
    const struct point *b = right;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    return a->tried < b->tried ? -1 : 1;
}

/* The best in the goal first. One is on the front if it costs visibly less than all before
 * it. */
static struct point *rank_points(const struct tuning *tuning)
{
    struct point *points = xcalloc(tuning->tried_count, sizeof *points);
    for (size_t i = 0; i < tuning->tried_count; i++) {
        const struct tried_settings *tried = &tuning->tried[i];
        double memory = tried->settled_ratio > 0 ? sqrt(tried->peak_ratio * tried->settled_ratio)
                                                 : tried->peak_ratio;
        double goal = tuning->goal == GOAL_TIME ? tried->time_ratio : memory;
        points[i] =
            (struct point){tried, memory, tried->time_ratio, .rank = goal > 0 ? goal : INFINITY};
    }
    qsort(points, tuning->tried_count, sizeof *points, by_rank);
    double least_cost = INFINITY;
    for (size_t i = 0; i < tuning->tried_count; i++) {
        struct point *point = &points[i];
        double cost = tuning->goal == GOAL_TIME ? point->memory : point->time;
        point->is_on_front = point->memory > 0 && point->time > 0 && cost < 0.99 * least_cost;
        least_cost = point->is_on_front ? cost : least_cost;
        snprintf(point->number, sizeof point->number, "%zu", i + 1);
    }
    return points;
}

static struct spot spot_of(struct page *page, const struct point *point,
                           const struct trace_result *trace, const struct tuning *tuning)
{
    struct spot spot = {.look = {.colour = INK_AXIS, .marker = 6},
                        .x = point->memory,
                        .y = point->time,
                        .is_joined = point->is_on_front};
    const struct allocator_result *tuned = tuned_row_of(trace, tuning);
    if (point->tried == tuning->tried) {
        spot.name = "default";
        spot.look = palette_look(&page->palette, tuning->allocator);
        spot.is_baseline = true;
    } else if (point->tried->is_chosen && tuned) {
        spot.name = "chosen";
        spot.look = (struct look){.colour = look_of(page, tuned).colour, .marker = 13};
    } else if (point->is_on_front) {
        spot.name = point->number;
        spot.look = (struct look){.colour = INK_MUTED, .marker = 7};
    }
    return spot;
}

static void add_front(struct page *page, const struct chapter *chapter, const struct tuning *tuning,
                      const struct point *points)
{
    char file_name[32];
    snprintf(file_name, sizeof file_name, "front-%td", tuning - chapter->trace->tunings + 1);
    char *title = xasprintf("settings of %s", tuning->allocator);
    struct scatter_chart chart = {
        .heading = heading_of(chapter, file_name, title,
                              "Lower left is better. Each point is a candidate as the search "
                              "measured it; the line is the front, numbered as in the table."),
        .x = {.format = format_round_factor},
        .y = {.title = "time as a multiple of the default's (log scale)",
              .format = format_round_factor},
        .spots = xcalloc(tuning->tried_count, sizeof *chart.spots),
        .x_bound = tuning->goal == GOAL_TIME ? tuning->bound_ratio : 0,
        .y_bound = tuning->goal == GOAL_MEMORY ? tuning->bound_ratio : 0,
    };
    snprintf(chart.x.title, sizeof chart.x.title, "%s as a multiple of the default's (log scale)",
             tuning->tried->settled_ratio > 0 ? "geometric mean of peak and settled RSS,"
                                              : "peak RSS");
    size_t numbers = 0;
    for (const struct point *point = points; point < points + tuning->tried_count; point++) {
        if (!(point->memory > 0 && point->time > 0))
            continue;
        struct spot spot = spot_of(page, point, chapter->trace, tuning);
        bool is_numbered = spot.name == point->number;
        numbers += is_numbered;
        if (numbers > MOST_NUMBERS && (is_numbered || numbers > 2 * (size_t)MOST_NUMBERS))
            spot.name = NULL;
        chart.spots[chart.count++] = spot;
    }
    document_add_picture(&page->document, scatter_chart_write(&chart, &page->gallery));
    free(title);
}

static void add_ratio_cell(struct table *table, double ratio)
{
    table_add_text(table, ratio > 0 ? format_factor(ratio).text : NO_FIGURE);
}

static void add_tried_row(struct table *table, const struct point *point)
{
    const struct tried_settings *tried = point->tried;
    char *settings = describe_settings(tried);
    table_add_text(table, point->number);
    struct cell *cell = table_add(table, tried->is_chosen ? CELL_BEST : CELL_PLAIN, "%s", settings);
    cell_add_detail(cell, "%s",
                    tried->is_chosen       ? "chosen"
                    : tried->is_over_bound ? "over the bound"
                                           : "");
    free(settings);
    if (strcmp(tried->status, "ok") != 0) {
        table_add(table, CELL_FAILED, "failed: %s", tried->status);
        return;
    }
    add_ratio_cell(table, tried->peak_ratio);
    add_ratio_cell(table, tried->settled_ratio);
    add_ratio_cell(table, tried->time_ratio);
    table_add(table, CELL_UNBROKEN, "%s, %s", format_count(tried->memory_runs).text,
              format_count(tried->time_runs).text);
}

static void add_tried(struct page *page, const struct tuning *tuning, const struct point *points,
                      const char *fold_title)
{
    static const struct column columns[] = {
        {"No.", true},
        {"Settings", false},
        {"Peak", true},
        {"Settled", true},
        {"Time", true},
        {"Runs: memory, time", true},
        {0},
    };
    struct table *table = document_add_table(&page->document, columns, fold_title);
    for (const struct point *point = points; point < points + tuning->tried_count; point++) {
        if (fold_title || point->is_on_front || point->tried->is_chosen ||
            point->tried == tuning->tried || strcmp(point->tried->status, "ok") != 0)
            add_tried_row(table, point);
    }
}

void add_searches(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    for (size_t i = 0; i < trace->tunings_count && i < MOST_FRONTS; i++) {
        const struct tuning *tuning = &trace->tunings[i];
        if (tuning->tried_count < 2)
            continue;
        document_add(&page->document, BLOCK_SUBSECTION, "The search for %s", tuning->allocator);
        char *search = describe_search(trace, tuning);
        document_add(&page->document, BLOCK_PARAGRAPH, "%s", search);
        free(search);
        struct point *points = rank_points(tuning);
        add_front(page, chapter, tuning, points);
        add_tried(page, tuning, points, NULL);
        document_add(
            &page->document, BLOCK_SMALL_PRINT,
            "The front, the chosen candidate and any that failed, as multiples of the "
            "default. These are medians of a few runs, with no interval: part of a lead "
            "is luck. A lower one is passed over if its further settings gain too little.");
        add_tried(page, tuning, points, "Every candidate");
        free(points);
    }
}
