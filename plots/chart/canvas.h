/* One chart being written as NAME.gp and NAME.dat: what every kind of chart shares. Positions are
 * in pixels from the top left corner, and the charts lay themselves out, so that SVG, PNG and PDF
 * come out alike. Users' text reaches a script only through canvas_text and canvas_block. */
#pragma once

#include "plots/chart/axis.h"
#include "plots/chart/gallery.h"
#include "plots/chart/palette.h"

/* In pixels. */
#define CANVAS_WIDTH 900
#define CANVAS_MARGIN 16
#define CANVAS_HEADING_HEIGHT 66 /* title and subtitle */
#define CANVAS_X_AXIS_HEIGHT 54  /* ticks and title, under the last panel */
#define FONT_SIZE 13
#define WIDEST_NAME 190 /* of an allocator; a longer one loses its middle */

enum ink {
    INK_TEXT = 0x1f2328,
    INK_MUTED = 0x59636e,
    INK_AXIS = 0x9aa3ad,
    INK_GRID = 0xe6e9ed,
    INK_BACKDROP = 0xdfe3e8,
};

struct box {
    double left, top, right, bottom;
};

/* What every chart is told. */
struct chart_heading {
    const char *file_prefix, *file_name; /* the files are PREFIX-NAME.*; both are safe in paths */
    const char *subject;                 /* such as the trace's name */
    const char *title;
    char subtitle[256];
};

struct canvas {
    FILE *script, *data;
    struct text_buffer script_buffer, data_buffer;
    struct staging *staging;
    struct picture *picture;
    double height;
    unsigned blocks;
    bool in_plot;
};

struct text_style {
    const char *align; /* "left" if NULL, "center" or "right" */
    uint32_t colour;   /* INK_TEXT if 0 */
    double size;       /* FONT_SIZE if 0 */
    double width;      /* the most that it may take; no limit if 0 */
    bool bold, upright;
};

/* The canvas must stay where it is until it is closed. */
void canvas_open(struct canvas *canvas, struct gallery *gallery,
                 const struct chart_heading *heading, double height);
struct picture *canvas_close(struct canvas *canvas);

/* These appear with the next plot, and go before its layers. `y` is the middle of the text. */
void canvas_text(struct canvas *canvas, double x, double y, struct text_style style,
                 const char *text);
void canvas_marker(struct canvas *canvas, double x, double y, struct look look);
void canvas_line(struct canvas *canvas, struct box from_to, struct look look, double thickness);

/* A sample of a filled area and its name, for a key, and how far on the next may start. */
double canvas_swatch_width(const char *name);
void canvas_swatch(struct canvas *canvas, double x, double y, uint32_t colour, const char *name);

/* Sets the next plot's place and axes. The titles of the axes are the caller's to write. */
void canvas_panel(struct canvas *canvas, struct box box, const struct axis *x, const struct axis *y,
                  bool with_y_labels);
void canvas_x_title(struct canvas *canvas, struct box box, const struct axis *x);
void canvas_y_title(struct canvas *canvas, struct box box, const struct axis *y);

/* Says so, beside the heading, if the axis cuts off an interval. */
void canvas_note_cut_intervals(struct canvas *canvas, const struct axis *axis);

/* Where a panel may start, right of this axis's title and labels. */
double canvas_left_of_panel(const struct axis *y);

/* Starts a block of the data file, and returns its index. It must be given at least one row. */
unsigned canvas_block(struct canvas *canvas, const char *name, const char *columns);

/* Adds a layer of that block to the plot; `format` is what follows "index N". */
void canvas_plot(struct canvas *canvas, unsigned block, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void canvas_end_plot(struct canvas *canvas);
