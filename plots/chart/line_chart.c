#include "plots/chart/line_chart.h"

#include "plots/text.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

/* In pixels. */
#define ONLY_ROW_HEIGHT 280
#define ROW_HEIGHT 190
#define ROW_GAP 44
#define PANEL_GAP 26
#define PANEL_TITLE_HEIGHT 22
#define KEY_LINE 36
#define KEY_ROW_HEIGHT 22
#define PIXELS_PER_MARKER 110

enum {
    OTHERS_PER_ROW = 4, /* beside the baseline */
    FEW_POINTS = 3,     /* up to here each point has its marker */
};

static const struct look mark_looks[MOST_MARKS] = {{.colour = INK_MUTED, .dash = "(3,3)"},
                                                   {.colour = INK_MUTED, .dash = "(12,3)"}};

/* A point nearer than this many pixels to the line through its neighbours is left out. */
static const double unseen_pixels = 0.4;

struct series *line_chart_add(struct line_chart *chart, const char *name, struct look look)
{
    chart->series = xgrow(chart->series, &chart->capacity, chart->count + 1, sizeof *chart->series);
    chart->series[chart->count] = (struct series){.name = name, .look = look};
    return &chart->series[chart->count++];
}

void curve_add(struct curve *curve, struct point point)
{
    curve->points = xgrow(curve->points, &curve->capacity, curve->count + 1, sizeof point);
    curve->points[curve->count++] = point;
}

/* One panel being drawn. */
struct panel {
    struct canvas *canvas;
    const struct line_chart *chart;
    struct box box;
    size_t column;
};

static double x_pixels(const struct panel *panel, const struct point *point)
{
    return axis_position(&panel->chart->x, point->x) * (panel->box.right - panel->box.left);
}

static double y_pixels(const struct panel *panel, const struct point *point)
{
    return axis_position(&panel->chart->y, point->y) * (panel->box.bottom - panel->box.top);
}

/* Whether a straight line from `first` to `last` hides the points between them. */
static bool is_straight(const struct panel *panel, const struct point *first,
                        const struct point *last)
{
    double x = x_pixels(panel, first);
    double y = y_pixels(panel, first);
    double width = x_pixels(panel, last) - x;
    double height = y_pixels(panel, last) - y;
    for (const struct point *point = first + 1; point < last; point++) {
        double area = (x_pixels(panel, point) - x) * height - (y_pixels(panel, point) - y) * width;
        if (fabs(area) >= unseen_pixels * hypot(width, height))
            return false;
    }
    return true;
}

/* Markers are `phase` of their spacing apart from other curves', so that they do not pile up. */
static void write_points(const struct panel *panel, const struct curve *curve, double phase)
{
    const struct axis *y = &panel->chart->y;
    const struct point *end = curve->points + curve->count;
    const struct point *last_written = NULL;
    bool has_intervals = curve->points[0].high > 0;
    double spacing = fmin(PIXELS_PER_MARKER, (panel->box.right - panel->box.left) / 2.5);
    double next_marker = phase * spacing;
    for (const struct point *point = curve->points; point < end; point++) {
        bool is_marked =
            has_intervals || curve->count <= FEW_POINTS || x_pixels(panel, point) >= next_marker;
        while (x_pixels(panel, point) >= next_marker)
            next_marker += spacing;
        if (!is_marked && last_written && point + 1 < end &&
            is_straight(panel, last_written, point + 1))
            continue;
        last_written = point;
        fprintf(panel->canvas->data, "%.4g %.4g %d", point->x, axis_clamp(y, point->y), is_marked);
        if (has_intervals)
            fprintf(panel->canvas->data, " %.4g %.4g", axis_clamp(y, point->low),
                    axis_clamp(y, point->high));
        fputc('\n', panel->canvas->data);
    }
}

static unsigned write_curve(const struct panel *panel, const char *name, const struct curve *curve,
                            double phase)
{
    const char *title = panel->chart->panel_titles[panel->column];
    char *label = xasprintf("%s%s%s", name, title ? ", " : "", title ? title : "");
    unsigned block = canvas_block(panel->canvas, label,
                                  curve->points[0].high > 0 ? "x, y, has a marker, low, high"
                                                            : "x, y, has a marker");
    free(label);
    write_points(panel, curve, phase);
    return block;
}

static void plot_series(const struct panel *panel, const struct series *series, size_t place)
{
    const struct curve *curve = &series->curves[panel->column];
    if (curve->count == 0)
        return;
    unsigned block =
        write_curve(panel, series->name, curve, ((double)place + 0.5) / (OTHERS_PER_ROW + 1));
    struct look look = series->look;
    canvas_plot(panel->canvas, block, "using 1:2 with lines lw 1.8 dt %s lc '#%06x'", look.dash,
                look.colour);
    if (curve->points[0].high > 0)
        canvas_plot(panel->canvas, block, "using 1:2:4:5 with yerrorbars pt -1 lc '#%06x'",
                    look.colour);
    canvas_plot(panel->canvas, block,
                "using 1:($3 > 0 ? $2 : NaN) with points pt %d ps 0.8*P lc '#%06x'", look.marker,
                look.colour);
}

/* The baseline, and the series from `first` up to `end`. */
struct row {
    size_t first, end;
};

static void plot_panel(const struct panel *panel, struct row row)
{
    const struct line_chart *chart = panel->chart;
    canvas_panel(panel->canvas, panel->box, &chart->x, &chart->y, panel->column == 0);
    for (size_t i = 0; i < MOST_MARKS; i++) {
        if (!chart->marks[i].name)
            continue;
        struct box line = panel->box;
        line.left = line.right =
            line.left + x_pixels(panel, &(struct point){.x = chart->marks[i].x});
        canvas_line(panel->canvas, line, mark_looks[i], 1.2);
    }
    if (chart->backdrop.count > 0)
        canvas_plot(panel->canvas,
                    write_curve(panel, chart->backdrop_name, &chart->backdrop, INFINITY),
                    "using 1:2 with filledcurves x1 lc '#%06x'", INK_BACKDROP);
    plot_series(panel, &chart->series[0], 0);
    for (size_t i = row.first; i < row.end; i++)
        plot_series(panel, &chart->series[i], i - row.first + 1);
    canvas_end_plot(panel->canvas);
}

static void write_key(struct canvas *canvas, const struct line_chart *chart, struct row row,
                      struct box box)
{
    double x = box.right + PANEL_GAP;
    double y = box.top + 8;
    for (size_t i = 0; i < row.end; i = i ? i + 1 : row.first) {
        const struct series *series = &chart->series[i];
        canvas_line(canvas, (struct box){x, y, x + KEY_LINE, y}, series->look, 1.8);
        canvas_marker(canvas, x + KEY_LINE / 2.0, y, series->look);
        canvas_text(canvas, x + KEY_LINE + 6, y, (struct text_style){.width = WIDEST_NAME},
                    series->name);
        y += KEY_ROW_HEIGHT;
    }
    if (chart->backdrop.count > 0) {
        canvas_swatch(canvas, x + KEY_LINE - 18, y, INK_BACKDROP, chart->backdrop_name);
        y += KEY_ROW_HEIGHT;
    }
    for (size_t i = 0; i < MOST_MARKS; i++) {
        if (!chart->marks[i].name)
            continue;
        double middle = x + KEY_LINE / 2.0;
        canvas_line(canvas, (struct box){middle, y - 9, middle, y + 9}, mark_looks[i], 1.2);
        canvas_text(canvas, x + KEY_LINE + 6, y, (struct text_style){0}, chart->marks[i].name);
        y += KEY_ROW_HEIGHT;
    }
}

static size_t count_panels(const struct line_chart *chart)
{
    size_t count = 1;
    while (count < MOST_PANELS && chart->panel_titles[count])
        count++;
    return count;
}

static void plot_row(struct canvas *canvas, const struct line_chart *chart, struct row row,
                     struct box box)
{
    write_key(canvas, chart, row, box);
    canvas_y_title(canvas, box, &chart->y);
    if (row.end == chart->count)
        canvas_x_title(canvas, box, &chart->x);
    size_t panels = count_panels(chart);
    double step = (box.right - box.left + PANEL_GAP) / (double)panels;
    for (size_t column = 0; column < panels; column++) {
        double left = box.left + step * (double)column;
        struct panel panel = {
            canvas, chart, {left, box.top, left + step - PANEL_GAP, box.bottom}, column};
        if (chart->panel_titles[column] && row.first == 1)
            canvas_text(canvas, left, box.top - 14,
                        (struct text_style){.bold = true, .width = step - PANEL_GAP},
                        chart->panel_titles[column]);
        plot_panel(&panel, row);
    }
}

static void include_curve(struct axis *y, const struct curve *curve)
{
    for (size_t i = 0; i < curve->count; i++)
        axis_include_estimate(y, curve->points[i].y, curve->points[i].low, curve->points[i].high);
}

static double key_width(const struct line_chart *chart)
{
    double widest = chart->backdrop.count ? text_width(chart->backdrop_name, FONT_SIZE) : 0;
    for (size_t i = 0; i < MOST_MARKS; i++)
        widest =
            fmax(widest, chart->marks[i].name ? text_width(chart->marks[i].name, FONT_SIZE) : 0);
    for (size_t i = 0; i < chart->count; i++)
        widest = fmax(widest, fmin(text_width(chart->series[i].name, FONT_SIZE), WIDEST_NAME));
    return PANEL_GAP + KEY_LINE + 6 + ceil(widest);
}

/* Where long names leave the panels narrow, a label that would touch the one before it goes. */
static void thin_labels(struct axis *x, double width)
{
    double free_from = -INFINITY;
    for (struct tick *tick = x->ticks; tick < x->ticks + x->tick_count; tick++) {
        double middle = axis_position(x, tick->value) * width;
        double half = text_width(tick->label.text, FONT_SIZE) / 2;
        if (middle - half < free_from)
            tick->label.text[0] = '\0';
        else
            free_from = middle + half + 2;
    }
}

static struct picture *write_rows(struct line_chart *chart, struct gallery *gallery)
{
    size_t others = chart->count - 1;
    size_t rows = MAX(1, howmany(others, OTHERS_PER_ROW));
    double height = rows == 1 ? ONLY_ROW_HEIGHT : ROW_HEIGHT;
    include_curve(&chart->y, &chart->backdrop);
    axis_fit(&chart->y, rows == 1 ? 7 : 6);

    double left = canvas_left_of_panel(&chart->y);
    double right = CANVAS_WIDTH - CANVAS_MARGIN - key_width(chart);
    thin_labels(&chart->x, (right - left + PANEL_GAP) / (double)count_panels(chart) - PANEL_GAP);
    double top = CANVAS_HEADING_HEIGHT + (chart->panel_titles[0] ? PANEL_TITLE_HEIGHT : 0);
    struct canvas canvas;
    canvas_open(&canvas, gallery, &chart->heading,
                top + (height + ROW_GAP) * (double)rows - ROW_GAP + CANVAS_X_AXIS_HEIGHT);
    canvas_note_cut_intervals(&canvas, &chart->y);
    for (size_t i = 0; i < rows; i++) {
        struct row row = {1 + howmany(others * i, rows), 1 + howmany(others * (i + 1), rows)};
        plot_row(&canvas, chart, row, (struct box){left, top, right, top + height});
        top += height + ROW_GAP;
    }
    return canvas_close(&canvas);
}

struct picture *line_chart_write(struct line_chart *chart, struct gallery *gallery)
{
    for (size_t i = 0; i < chart->count; i++) {
        for (size_t column = 0; column < MOST_PANELS; column++)
            include_curve(&chart->y, &chart->series[i].curves[column]);
    }
    struct picture *picture =
        chart->count && chart->y.has_values ? write_rows(chart, gallery) : NULL;
    for (size_t i = 0; i < chart->count; i++) {
        for (size_t column = 0; column < MOST_PANELS; column++)
            free(chart->series[i].curves[column].points);
    }
    free(chart->series);
    free(chart->backdrop.points);
    return picture;
}
