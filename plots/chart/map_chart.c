#include "plots/chart/map_chart.h"

#include "plots/numbers.h"
#include "plots/text.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* In pixels. */
#define KEY_HEIGHT 30
#define NAMED_STRIP_HEIGHT (3 * MAP_COLUMN_CELLS)
#define LINE_HEIGHT (6 * MAP_COLUMN_CELLS)
#define STRIP_GAP 12
#define PROCESS_ROW_HEIGHT 14
#define PROCESS_FONT_SIZE 10
#define MARKER_COLUMN 26
#define PIXELS_PER_TICK 75

enum {
    MOST_COLUMNS_PER_LINE = 128,
};

/* Fuller is darker, also in grey. Empty pages stand apart, as they alone can be given back. */
static const uint32_t colours[FULLNESSES] = {INK_RETURNABLE, 0xd3e6f4, INK_PINNED,
                                             0x5596c8,       0x31699f, INK_LIVE};
static const char *const names[FULLNESSES] = {"no live block", "under 25% full", "under 50%",
                                              "under 75%",     "under 90%",      "90% or more"};

/* The cells of a map from `first` up to `end`. */
struct strip {
    const struct heap_map *map;
    size_t first, end;
    const char *name; /* NULL to be named by where it begins */
    struct look look;
    double top; /* in pixels */
};

struct layout {
    struct strip *strips;
    size_t count;
    double strip_height;
    struct byte_unit unit;
    struct axis x;
    struct box box;
};

static double units_of(const struct layout *layout, const struct strip *strip, size_t cell)
{
    return (double)(cell - strip->first) * (double)strip->map->cell_bytes / layout->unit.bytes;
}

static struct formatted name_start(const struct strip *strip)
{
    return strip->first ? format_round_bytes((double)strip->first * (double)strip->map->cell_bytes)
                        : format_round_number(0);
}

/* Of the column at `cell`: the share that is no fuller than `fullness`. */
static double share_up_to(const struct strip *strip, size_t cell, enum fullness fullness)
{
    size_t cells = MIN(MAP_COLUMN_CELLS, strip->end - cell);
    size_t count = 0;
    for (size_t i = 0; i < cells; i++)
        count += strip->map->cells[cell + i] <= (char)('0' + fullness);
    return (double)count / (double)cells;
}

/* One outline that hangs from the strip's top: boxes would make an SVG many times as large. */
static void write_outline(FILE *out, const struct layout *layout, const struct strip *strip,
                          enum fullness fullness)
{
    double y = strip->top;
    fprintf(out, "0 %.4g\n", y);
    for (size_t cell = strip->first;; cell = MIN(cell + MAP_COLUMN_CELLS, strip->end)) {
        double share = cell < strip->end ? share_up_to(strip, cell, fullness) : 0;
        double next_y = strip->top + layout->strip_height * share;
        double x = units_of(layout, strip, cell);
        if (next_y != y)
            fprintf(out, "%.5g %.5g\n%.5g %.5g\n", x, y, x, next_y);
        y = next_y;
        if (cell == strip->end)
            return;
    }
}

/* The fullest first, as each outline takes in all that are emptier. */
static void plot_strips(struct canvas *canvas, const struct layout *layout)
{
    for (enum fullness fullness = FULLNESSES; fullness-- > 0;) {
        bool started = false;
        for (const struct strip *strip = layout->strips; strip < layout->strips + layout->count;
             strip++) {
            if (!memchr(strip->map->cells + strip->first, '0' + (int)fullness,
                        strip->end - strip->first))
                continue;
            if (started)
                fputc('\n', canvas->data);
            else
                canvas_plot(canvas, canvas_block(canvas, names[fullness], "outlines: x, pixels"),
                            "with filledcurves closed lc '#%06x'", colours[fullness]);
            started = true;
            write_outline(canvas->data, layout, strip, fullness);
        }
    }
}

static double pixel_of(const struct layout *layout, const struct strip *strip, size_t cell)
{
    return layout->box.left + (layout->box.right - layout->box.left) *
                                  axis_position(&layout->x, units_of(layout, strip, cell));
}

static void mark_processes(struct canvas *canvas, const struct layout *layout,
                           const struct strip *strip)
{
    double y = strip->top + layout->strip_height + 3;
    for (size_t i = 0; i < strip->map->processes_count; i++) {
        const struct map_stretch *stretch = &strip->map->processes[i];
        size_t from = MAX(stretch->first_cell, strip->first);
        size_t to = MIN(stretch->first_cell + stretch->cells, strip->end);
        if (from >= to)
            continue;
        double left = pixel_of(layout, strip, from) + 1;
        double right = pixel_of(layout, strip, to) - 1;
        canvas_line(canvas, (struct box){left, y, fmax(left, right), y},
                    (struct look){.colour = INK_AXIS}, 1.5);
        struct formatted number = format_count(stretch->process);
        if (text_width(number.text, PROCESS_FONT_SIZE) + 2 <= right - left)
            canvas_text(canvas, (left + right) / 2, y + 7,
                        (struct text_style){
                            .align = "center", .colour = INK_MUTED, .size = PROCESS_FONT_SIZE},
                        number.text);
    }
}

static void write_texts(struct canvas *canvas, const struct layout *layout)
{
    double x = CANVAS_MARGIN;
    for (enum fullness fullness = 0; fullness < FULLNESSES; fullness++) {
        canvas_swatch(canvas, x, CANVAS_HEADING_HEIGHT + 8, colours[fullness], names[fullness]);
        x += canvas_swatch_width(names[fullness]);
    }
    for (const struct strip *strip = layout->strips; strip < layout->strips + layout->count;
         strip++) {
        double y = strip->top + layout->strip_height / 2;
        if (strip->name || layout->count > 1)
            canvas_text(canvas, layout->box.left - (strip->name ? MARKER_COLUMN : 8), y,
                        (struct text_style){.align = "right", .width = WIDEST_NAME},
                        strip->name ? strip->name : name_start(strip).text);
        if (strip->name)
            canvas_marker(canvas, layout->box.left - MARKER_COLUMN / 2.0, y, strip->look);
        mark_processes(canvas, layout, strip);
    }
}

/* Returns whether any strip has a row of processes. */
static bool place_strips(struct layout *layout)
{
    double widest = 0;
    double top = CANVAS_HEADING_HEIGHT + KEY_HEIGHT;
    bool has_processes = false;
    layout->box.top = top;
    for (struct strip *strip = layout->strips; strip < layout->strips + layout->count; strip++) {
        widest =
            fmax(widest, text_width(strip->name ? strip->name : name_start(strip).text, FONT_SIZE));
        has_processes |= strip->map->processes_count > 0;
        strip->top = top;
        top += layout->strip_height + STRIP_GAP +
               (strip->map->processes_count ? PROCESS_ROW_HEIGHT : 0);
    }
    layout->box.left = CANVAS_MARGIN + ceil(fmin(widest, WIDEST_NAME)) + MARKER_COLUMN;
    layout->box.right = CANVAS_WIDTH - 2 * CANVAS_MARGIN;
    layout->box.bottom = top - STRIP_GAP / 2.0;
    return has_processes;
}

/* The longest strip fills the width. */
static void fit_axis(struct layout *layout)
{
    double longest = 1;
    for (const struct strip *strip = layout->strips; strip < layout->strips + layout->count;
         strip++)
        longest =
            fmax(longest, (double)(strip->end - strip->first) * (double)strip->map->cell_bytes);
    layout->unit = byte_unit_for(longest);
    struct axis fitted = {0};
    axis_include(&fitted, longest / layout->unit.bytes);
    axis_fit(&fitted, (int)((layout->box.right - layout->box.left) / PIXELS_PER_TICK));
    layout->x = (struct axis){.high = longest / layout->unit.bytes};
    for (size_t i = 0; i < fitted.tick_count && fitted.ticks[i].value <= layout->x.high; i++)
        axis_add_tick(&layout->x, fitted.ticks[i].value, fitted.ticks[i].label);
}

/* Frees the strips. */
static struct picture *write_chart(const struct chart_heading *heading, struct layout *layout,
                                   struct gallery *gallery)
{
    bool has_processes = place_strips(layout);
    fit_axis(layout);
    snprintf(layout->x.title, sizeof layout->x.title, "resident pages %s (%s%s)",
             has_processes ? "by process, numbered below, and by address" : "by address",
             layout->unit.name,
             layout->count > 1 && !layout->strips->name ? " from the start of the line" : "");
    struct canvas canvas;
    canvas_open(&canvas, gallery, heading, layout->box.bottom + CANVAS_X_AXIS_HEIGHT);
    const struct axis pixels = {.low = layout->box.bottom, .high = layout->box.top};
    canvas_panel(&canvas, layout->box, &layout->x, &pixels, false);
    canvas_x_title(&canvas, layout->box, &layout->x);
    write_texts(&canvas, layout);
    plot_strips(&canvas, layout);
    canvas_end_plot(&canvas);
    free(layout->strips);
    return canvas_close(&canvas);
}

struct picture *map_chart_write_each(const struct chart_heading *heading,
                                     const struct named_map *maps, size_t count,
                                     struct gallery *gallery)
{
    struct layout layout = {xcalloc(count, sizeof(struct strip)), count,
                            .strip_height = NAMED_STRIP_HEIGHT};
    for (size_t i = 0; i < count; i++)
        layout.strips[i] = (struct strip){maps[i].map, .end = strlen(maps[i].map->cells),
                                          .name = maps[i].name, .look = maps[i].look};
    return write_chart(heading, &layout, gallery);
}

struct picture *map_chart_write_in_lines(const struct chart_heading *heading,
                                         const struct heap_map *map, struct gallery *gallery)
{
    const size_t step = (size_t)16 * MAP_COLUMN_CELLS; /* so that lines begin at round sizes */
    size_t cells = strlen(map->cells);
    size_t count = MAX(howmany(cells, (size_t)MOST_COLUMNS_PER_LINE * MAP_COLUMN_CELLS), 1);
    size_t line_cells = howmany(cells, count * step) * step;
    struct layout layout = {xcalloc(count, sizeof(struct strip)), count,
                            .strip_height = LINE_HEIGHT};
    for (size_t i = 0; i < count; i++)
        layout.strips[i] =
            (struct strip){map, .first = i * line_cells, .end = MIN((i + 1) * line_cells, cells)};
    return write_chart(heading, &layout, gallery);
}
