#include "plots/chart/scatter_chart.h"

#include "plots/chart/labels.h"
#include "plots/text.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>

/* In pixels. */
#define LEAST_HEIGHT 280
#define HEIGHT_PER_SPOT 12
#define LINE_HEIGHT 16
#define REMARK_SIZE 12

enum {
    MOST_SPOTS_WITH_REMARKS = 6,
};

static double x_at(const struct scatter_chart *chart, struct box box, double x)
{
    return box.left + (box.right - box.left) * axis_position(&chart->x, x);
}

static double y_at(const struct scatter_chart *chart, struct box box, double y)
{
    return box.bottom - (box.bottom - box.top) * axis_position(&chart->y, y);
}

static const char *remark_of(const struct scatter_chart *chart, const struct spot *spot)
{
    return chart->count <= MOST_SPOTS_WITH_REMARKS ? spot->remark : "";
}

static struct label label_of(const struct scatter_chart *chart, struct box box,
                             const struct spot *spot)
{
    double x = x_at(chart, box, spot->x);
    double y = y_at(chart, box, spot->y);
    const char *remark = remark_of(chart, spot);
    double name_width = fmin(text_width(spot->name, FONT_SIZE), WIDEST_NAME);
    return (struct label){
        .x = x,
        .y = y,
        .whisker_top = y_at(chart, box, spot->y_high),
        .whisker_bottom = y_at(chart, box, spot->y_low),
        .width = fmax(name_width, text_width(remark, REMARK_SIZE)) + 4,
        .height = *remark ? 2 * LINE_HEIGHT : LINE_HEIGHT,
        .has_cross_hairs = spot->is_baseline,
    };
}

static void write_label(struct canvas *canvas, const struct scatter_chart *chart,
                        const struct label *label, const struct spot *spot)
{
    if (label->needs_leader)
        canvas_line(canvas, (struct box){label->x, label->y, label->leader_x, label->leader_y},
                    (struct look){.colour = spot->look.colour}, 0.7);
    /* The width is an estimate, so the text is held by its side that faces the point. */
    struct text_style style = {.align = "center", .width = WIDEST_NAME};
    double x = (label->box.left + label->box.right) / 2;
    if (label->box.left > label->x) {
        style.align = "left";
        x = label->box.left + 2;
    } else if (label->box.right < label->x) {
        style.align = "right";
        x = label->box.right - 2;
    }
    canvas_text(canvas, x, label->box.top + 0.5 * LINE_HEIGHT, style, spot->name);
    style.colour = INK_MUTED;
    style.size = REMARK_SIZE;
    if (*remark_of(chart, spot))
        canvas_text(canvas, x, label->box.top + 1.5 * LINE_HEIGHT, style, spot->remark);
}

static void write_labels(struct canvas *canvas, const struct scatter_chart *chart, struct box box)
{
    struct label *labels = xcalloc(chart->count, sizeof *labels);
    size_t count = 0;
    for (size_t i = 0; i < chart->count; i++) {
        if (chart->spots[i].name)
            labels[count++] = label_of(chart, box, &chart->spots[i]);
    }
    place_labels(labels, count, box);
    const struct look hair = {.colour = INK_AXIS};
    for (size_t i = 0, named = 0; i < chart->count; i++) {
        if (!chart->spots[i].name)
            continue;
        const struct label *label = &labels[named++];
        if (chart->spots[i].is_baseline) {
            canvas_line(canvas, (struct box){box.left, label->y, box.right, label->y}, hair, 1);
            canvas_line(canvas, (struct box){label->x, box.top, label->x, box.bottom}, hair, 1);
        }
        write_label(canvas, chart, label, &chart->spots[i]);
    }
    free(labels);
}

static void write_bounds(struct canvas *canvas, const struct scatter_chart *chart, struct box box)
{
    const struct look dashed = {.colour = INK_MUTED, .dash = "(6,4)"};
    struct text_style style = {.align = "right", .colour = INK_MUTED, .size = REMARK_SIZE};
    if (chart->x_bound > chart->x.low && chart->x_bound < chart->x.high) {
        double x = x_at(chart, box, chart->x_bound);
        canvas_line(canvas, (struct box){x, box.top, x, box.bottom}, dashed, 1);
        canvas_text(canvas, x - 4, box.top + 0.5 * LINE_HEIGHT, style, "bound");
    }
    if (chart->y_bound > chart->y.low && chart->y_bound < chart->y.high) {
        double y = y_at(chart, box, chart->y_bound);
        canvas_line(canvas, (struct box){box.left, y, box.right, y}, dashed, 1);
        canvas_text(canvas, box.right - 4, y - 0.5 * LINE_HEIGHT, style, "bound");
    }
}

static void plot_joined(struct canvas *canvas, const struct scatter_chart *chart)
{
    unsigned block = 0;
    size_t count = 0;
    for (const struct spot *spot = chart->spots; spot < chart->spots + chart->count; spot++) {
        if (!spot->is_joined)
            continue;
        if (count++ == 0)
            block = canvas_block(canvas, "line", "x, y");
        fprintf(canvas->data, "%.5g %.5g\n", axis_clamp(&chart->x, spot->x),
                axis_clamp(&chart->y, spot->y));
    }
    if (count)
        canvas_plot(canvas, block, "using 1:2 with lines lw 1.5 lc '#%06x'", INK_AXIS);
}

static void plot_spot(struct canvas *canvas, const struct scatter_chart *chart,
                      const struct spot *spot)
{
    unsigned block = canvas_block(canvas, spot->name ? spot->name : "unnamed", "x, y, low, high");
    fprintf(canvas->data, "%.5g %.5g %.5g %.5g\n", axis_clamp(&chart->x, spot->x),
            axis_clamp(&chart->y, spot->y), axis_clamp(&chart->y, spot->y_low),
            axis_clamp(&chart->y, spot->y_high));
    /* Half transparent, so that wide intervals do not hide other points. */
    canvas_plot(canvas, block, "using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99%06x'",
                spot->look.colour);
    canvas_plot(canvas, block, "using 1:2 with points pt %d ps 1.1*P lc '#%06x'", spot->look.marker,
                spot->look.colour);
}

static struct picture *write_spots(struct scatter_chart *chart, struct gallery *gallery)
{
    double named = 0;
    for (struct spot *spot = chart->spots; spot < chart->spots + chart->count; spot++) {
        named += spot->name != NULL;
        if (!(spot->y_low > 0))
            spot->y_low = spot->y_high = spot->y;
        axis_include(&chart->x, spot->x);
        axis_include_estimate(&chart->y, spot->y, spot->y_low, spot->y_high);
    }
    /* Room for names beside the outermost points. */
    double room = pow(chart->x.high / chart->x.low, 0.06);
    axis_include(&chart->x, chart->x.low / room);
    axis_include(&chart->x, chart->x.high * room);
    axis_fit(&chart->x, 9);
    axis_fit(&chart->y, 7);
    struct box box = {canvas_left_of_panel(&chart->y), CANVAS_HEADING_HEIGHT,
                      CANVAS_WIDTH - 2 * CANVAS_MARGIN,
                      CANVAS_HEADING_HEIGHT + LEAST_HEIGHT + HEIGHT_PER_SPOT * named};

    struct canvas canvas;
    canvas_open(&canvas, gallery, &chart->heading, box.bottom + CANVAS_X_AXIS_HEIGHT);
    canvas_panel(&canvas, box, &chart->x, &chart->y, true);
    canvas_x_title(&canvas, box, &chart->x);
    canvas_y_title(&canvas, box, &chart->y);
    canvas_note_cut_intervals(&canvas, &chart->y);
    write_bounds(&canvas, chart, box);
    write_labels(&canvas, chart, box);
    plot_joined(&canvas, chart);
    for (int on_top = 0; on_top <= 1; on_top++) {
        for (size_t i = 0; i < chart->count; i++) {
            if ((chart->spots[i].name != NULL) == on_top)
                plot_spot(&canvas, chart, &chart->spots[i]);
        }
    }
    canvas_end_plot(&canvas);
    return canvas_close(&canvas);
}

struct picture *scatter_chart_write(struct scatter_chart *chart, struct gallery *gallery)
{
    chart->x.is_log = chart->y.is_log = true;
    struct picture *picture = chart->count ? write_spots(chart, gallery) : NULL;
    free(chart->spots);
    return picture;
}
