#include "plots/chart/heatmap_chart.h"

#include "plots/numbers.h"
#include "support/memory.h"

#include <math.h>
#include <sys/param.h>

/* In pixels. */
#define MOST_ROW_HEIGHT 24
#define WANTED_HEIGHT 320
#define LEAST_HEIGHT 150 /* that the y axis's title and the key need */
#define LEAST_LABEL_SPACING 20
#define KEY_WIDTH 130

/* ColorBrewer's YlGnBu: each is darker than the last, so the order holds in grey. */
static const uint32_t shades[] = {0xedf8b1, 0xb4e2b6, 0x63c3bf, 0x2498c1,
                                  0x2260a9, 0x20308c, 0x081d58};
static const char *const shade_names[COUNT_OF(shades)] = {
    "1–9", "10–99", "100–999", "1,000+", "10,000+", "100,000+", "1,000,000+",
};

/* -1 for none. */
static int shade_of(uint64_t count)
{
    int shade = -1;
    for (; count > 0 && shade + 1 < (int)COUNT_OF(shades); count /= 10)
        shade++;
    return shade;
}

/* The shades in use are spread over the whole scale, or a short trace would be all pale. */
static uint32_t colour_of(int shade, int darkest)
{
    return shades[shade * ((int)COUNT_OF(shades) - 1) / MAX(darkest, 2)];
}

static int darkest_shade(const struct trace_result *trace)
{
    int darkest = -1;
    for (size_t row = 0; row < trace->heatmap_count; row++) {
        for (size_t i = 0; i < trace->heatmap[row].columns_count; i++)
            darkest = MAX(darkest, shade_of(trace->heatmap[row].columns[i]));
    }
    return darkest;
}

/* In SVG, neighbouring cells of one shade are one thick line: boxes would make the file many times
 * as large, and viewers blur an embedded image. cairo bends thick lines, so it is given boxes. */
static void define_cells(struct canvas *canvas, double row_height)
{
    fprintf(canvas->script,
            "cells = format eq 'svg' ? 'using 1:3:($2-$1):(0) with vectors nohead lw %g' \\\n"
            "    : 'using 1:3:1:2:($3-0.5):($3+0.5) with boxxyerror'\n",
            row_height);
}

static void plot_shade(struct canvas *canvas, const struct trace_result *trace, int shade,
                       uint32_t colour)
{
    bool started = false;
    for (size_t row = 0; row < trace->heatmap_count; row++) {
        const uint64_t *counts = trace->heatmap[row].columns;
        size_t columns = trace->heatmap[row].columns_count;
        for (size_t from = 0, to = 0; from < columns; from = MAX(to, from + 1)) {
            for (to = from; to < columns && shade_of(counts[to]) == shade;)
                to++;
            if (to == from)
                continue;
            if (!started)
                canvas_plot(canvas, canvas_block(canvas, shade_names[shade], "from, to, row"),
                            "@cells lc '#%06x'", colour);
            fprintf(canvas->data, "%.4g %.4g %zu\n", 100 * (double)from / (double)columns,
                    100 * (double)to / (double)columns, row);
            started = true;
        }
    }
}

/* A tick stands on the border between two rows, as a row holds the sizes between two ticks. */
static struct axis size_axis(const struct trace_result *trace, double row_height, double height)
{
    struct axis y = {.title = "block size", .low = -0.5, .high = height / row_height - 0.5};
    size_t stride = MAX((size_t)ceil(LEAST_LABEL_SPACING / row_height),
                        howmany(trace->heatmap_count, MOST_TICKS));
    for (size_t row = 0; row < trace->heatmap_count; row += stride)
        axis_add_tick(&y, (double)row + 0.5,
                      format_round_bytes((double)trace->heatmap[row].to_bytes));
    return y;
}

struct picture *heatmap_chart_write(const struct chart_heading *heading, const struct axis *x,
                                    const struct trace_result *trace, struct gallery *gallery)
{
    int darkest = darkest_shade(trace);
    if (darkest < 0)
        return NULL;
    double rows = (double)trace->heatmap_count;
    double row_height = fmin(MOST_ROW_HEIGHT, WANTED_HEIGHT / rows);
    row_height = row_height >= 1 ? floor(row_height) : row_height; /* whole pixels leave no seams */
    double height = fmax(row_height * rows, LEAST_HEIGHT + 20);
    struct axis y = size_axis(trace, row_height, height);
    struct box box = {canvas_left_of_panel(&y), CANVAS_HEADING_HEIGHT + 4,
                      CANVAS_WIDTH - CANVAS_MARGIN - KEY_WIDTH, CANVAS_HEADING_HEIGHT + 4 + height};

    struct canvas canvas;
    canvas_open(&canvas, gallery, heading, box.bottom + CANVAS_X_AXIS_HEIGHT);
    canvas_panel(&canvas, box, x, &y, true);
    canvas_x_title(&canvas, box, x);
    canvas_y_title(&canvas, box, &y);
    canvas_text(&canvas, box.right + 22, box.top + 8, (struct text_style){0}, "allocations");
    for (int shade = 0; shade <= darkest; shade++)
        canvas_swatch(&canvas, box.right + 22, box.top + 30 + 20 * (darkest - shade),
                      colour_of(shade, darkest), shade_names[shade]);
    define_cells(&canvas, row_height);
    for (int shade = 0; shade <= darkest; shade++)
        plot_shade(&canvas, trace, shade, colour_of(shade, darkest));
    canvas_end_plot(&canvas);
    return canvas_close(&canvas);
}
