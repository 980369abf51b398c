#include "plots/chart/bar_chart.h"

#include "plots/text.h"

#include <math.h>
#include <stdlib.h>

/* In pixels. */
#define ROW_HEIGHT 28
#define KEY_HEIGHT 26
#define WIDEST_PART_NAME 380
#define MARKER_COLUMN 26
#define WIDEST_NOTE 290
#define PIXELS_PER_TICK 75

#define HALF_BAR "0.33" /* of a row */

/* Light, dark, middle: neighbours differ in grey too. None is an allocator's colour. */
static const uint32_t part_colours[MOST_BAR_PARTS] = {
    INK_BACKDROP, 0x2d3b55, 0x8496b5, 0x6b3f2a, 0xd9b98c, 0x3f6652, 0xa9cdb8, 0x6d4a7c, 0xd3a6b4};

static uint32_t colour_of_part(const struct bar_chart *chart, size_t part)
{
    return (chart->part_colours ? chart->part_colours : part_colours)[part];
}

static bool comes_before(const struct bar *bar, const struct bar *other, enum bar_order order)
{
    if (bar->is_missing || other->is_missing || order == BARS_AS_GIVEN)
        return !bar->is_missing && other->is_missing;
    return order == BARS_RISING ? bar->value < other->value : bar->value > other->value;
}

/* By insertion, which keeps equal bars in their order. */
static void sort_bars(struct bar_chart *chart)
{
    for (size_t i = 1; i < chart->count; i++) {
        struct bar bar = chart->bars[i];
        size_t place = i;
        for (; place > 0 && comes_before(&bar, &chart->bars[place - 1], chart->order); place--)
            chart->bars[place] = chart->bars[place - 1];
        chart->bars[place] = bar;
    }
}

static double widest_name(const struct bar_chart *chart)
{
    return chart->widest_name > 0 ? chart->widest_name : WIDEST_NAME;
}

/* The key runs in rows from the left margin. Draws it unless `canvas` is NULL; returns its height.
 */
static double place_key(struct canvas *canvas, const struct bar_chart *chart)
{
    double x = CANVAS_WIDTH;
    double height = 0;
    for (size_t i = 0; i < MOST_BAR_PARTS && chart->part_names[i]; i++) {
        char *name = text_fitted(chart->part_names[i], FONT_SIZE, WIDEST_PART_NAME);
        if (x + canvas_swatch_width(name) > CANVAS_WIDTH) {
            x = CANVAS_MARGIN;
            height += KEY_HEIGHT;
        }
        if (canvas)
            canvas_swatch(canvas, x, CANVAS_HEADING_HEIGHT + height - KEY_HEIGHT + 8,
                          colour_of_part(chart, i), name);
        x += canvas_swatch_width(name);
        free(name);
    }
    return height;
}

static struct box lay_out(const struct bar_chart *chart)
{
    double names = 0;
    double notes = 0;
    for (const struct bar *bar = chart->bars; bar < chart->bars + chart->count; bar++) {
        names = fmax(names, text_width(bar->name, FONT_SIZE));
        notes = fmax(notes, bar->is_missing ? 0 : text_width(bar->note, FONT_SIZE));
    }
    double top = CANVAS_HEADING_HEIGHT + place_key(NULL, chart);
    return (struct box){
        .left = CANVAS_MARGIN + ceil(fmin(names, widest_name(chart))) + MARKER_COLUMN,
        .top = top,
        .right = CANVAS_WIDTH - 2 * CANVAS_MARGIN - ceil(fmin(notes, WIDEST_NOTE)),
        .bottom = top + ROW_HEIGHT * (double)chart->count,
    };
}

static void fit_axis(struct bar_chart *chart, struct box box)
{
    axis_include(&chart->axis, chart->axis.is_log);
    for (const struct bar *bar = chart->bars; bar < chart->bars + chart->count; bar++) {
        axis_include_estimate(&chart->axis, bar->value, bar->low, bar->high);
        for (size_t i = 0; i < bar->dot_count; i++)
            axis_include(&chart->axis, bar->dots[i]);
    }
    axis_fit(&chart->axis, (int)((box.right - box.left) / PIXELS_PER_TICK));
}

static void write_texts(struct canvas *canvas, const struct bar_chart *chart, struct box box)
{
    const struct text_style name_style = {.align = "right", .width = widest_name(chart)};
    for (size_t i = 0; i < chart->count; i++) {
        const struct bar *bar = &chart->bars[i];
        double y = box.top + ROW_HEIGHT * ((double)i + 0.5);
        canvas_text(canvas, box.left - MARKER_COLUMN, y, name_style, bar->name);
        if (bar->look.marker)
            canvas_marker(canvas, box.left - MARKER_COLUMN / 2.0, y, bar->look);
        double x = bar->is_missing ? box.left + 6 : box.right + CANVAS_MARGIN;
        canvas_text(canvas, x, y,
                    (struct text_style){.colour = bar->is_missing ? INK_MUTED : INK_TEXT,
                                        .width = CANVAS_WIDTH - CANVAS_MARGIN - x + 1},
                    bar->note);
    }
    place_key(canvas, chart);
}

static void write_span(struct canvas *canvas, const struct bar_chart *chart, size_t row,
                       double from, double to, uint32_t colour)
{
    fprintf(canvas->data, "%zu %.5g %.5g 0x%06x # ", row + 1, axis_clamp(&chart->axis, from),
            axis_clamp(&chart->axis, to), colour);
    char *name = text_fitted(chart->bars[row].name, FONT_SIZE, CANVAS_WIDTH);
    write_one_line(canvas->data, name);
    fputc('\n', canvas->data);
    free(name);
}

static void plot_bars(struct canvas *canvas, const struct bar_chart *chart)
{
    unsigned block = canvas_block(canvas, "bars", "row, from, to, colour");
    for (size_t row = 0; row < chart->count && !chart->bars[row].is_missing; row++) {
        const struct bar *bar = &chart->bars[row];
        double from = chart->axis.is_log;
        if (!chart->part_names[0])
            write_span(canvas, chart, row, from, bar->value, bar->look.colour);
        for (size_t i = 0; i < MOST_BAR_PARTS && chart->part_names[i]; i++) {
            write_span(canvas, chart, row, from, from + bar->parts[i], colour_of_part(chart, i));
            from += bar->parts[i];
        }
    }
    canvas_plot(canvas, block,
                "using 2:1:2:3:($1-" HALF_BAR "):($1+" HALF_BAR "):4 with boxxyerror "
                "fs solid %s noborder lc rgb variable",
                chart->part_names[0] ? "1" : "0.8");
}

static void plot_intervals(struct canvas *canvas, const struct bar_chart *chart)
{
    bool started = false;
    for (size_t row = 0; row < chart->count; row++) {
        const struct bar *bar = &chart->bars[row];
        if (bar->is_missing || !(bar->high > bar->low))
            continue;
        if (!started)
            canvas_plot(canvas, canvas_block(canvas, "95% intervals", "row, value, low, high"),
                        "using 2:1:3:4 with xerrorbars pt -1 lw 1.5 lc '#000000'");
        started = true;
        fprintf(canvas->data, "%zu %.5g %.5g %.5g\n", row + 1, axis_clamp(&chart->axis, bar->value),
                axis_clamp(&chart->axis, bar->low), axis_clamp(&chart->axis, bar->high));
    }
}

static void plot_dots(struct canvas *canvas, const struct bar_chart *chart)
{
    bool started = false;
    for (size_t row = 0; row < chart->count; row++) {
        for (size_t i = 0; i < chart->bars[row].dot_count; i++) {
            if (!started)
                canvas_plot(canvas, canvas_block(canvas, "single values", "row, value"),
                            "using 2:1 with points pt 6 ps 0.6*P lc '#000000'");
            started = true;
            fprintf(canvas->data, "%zu %.4g\n", row + 1, chart->bars[row].dots[i]);
        }
    }
}

struct picture *bar_chart_write(struct bar_chart *chart, struct gallery *gallery)
{
    sort_bars(chart);
    struct box box = lay_out(chart);
    fit_axis(chart, box);

    struct canvas canvas;
    canvas_open(&canvas, gallery, &chart->heading, box.bottom + CANVAS_X_AXIS_HEIGHT);
    const struct axis rows = {.low = (double)chart->count + 0.5, .high = 0.5};
    canvas_panel(&canvas, box, &chart->axis, &rows, false);
    canvas_x_title(&canvas, box, &chart->axis);
    canvas_note_cut_intervals(&canvas, &chart->axis);
    write_texts(&canvas, chart, box);
    double start =
        box.left + (box.right - box.left) * axis_position(&chart->axis, chart->axis.is_log);
    size_t present = 0;
    while (present < chart->count && !chart->bars[present].is_missing)
        present++;
    canvas_line(&canvas,
                (struct box){start, box.top, start, box.top + ROW_HEIGHT * (double)present},
                (struct look){.colour = INK_MUTED}, 1);
    if (present > 0)
        plot_bars(&canvas, chart);
    plot_intervals(&canvas, chart);
    plot_dots(&canvas, chart);
    canvas_end_plot(&canvas);
    free(chart->bars);
    return canvas_close(&canvas);
}
