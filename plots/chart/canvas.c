#include "plots/chart/canvas.h"

#include "plots/text.h"
#include "support/memory.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

/* The terminals size fonts, lines and points differently; the factors make them agree. PNG has
 * twice the pixels, for sharp slides. The background is opaque, for dark viewers. */
static const char terminals[] =
    "if (!exists('format')) { format = 'svg' }\n"
    "set encoding utf8\n"
    "if (format eq 'svg') {\n"
    "    set terminal svg size W, H dynamic noenhanced font 'Arial,13' background '#ffffff'\n"
    "    P = 1.0\n"
    "}\n"
    "if (format eq 'png') {\n"
    "    set terminal pngcairo size 2*W, 2*H noenhanced font 'Arial,13' background '#ffffff' \\\n"
    "        fontscale 1.5 linewidth 2 dashlength 1.5\n"
    "    P = 2.9\n"
    "}\n"
    "if (format eq 'pdf') {\n"
    "    set terminal pdfcairo size W/144., H/144. noenhanced font 'Arial,13' \\\n"
    "        background '#ffffff' fontscale 0.375 linewidth 1 dashlength 1.5\n"
    "    P = 0.72\n"
    "}\n";

static const char common_settings[] = "X(pixels) = pixels / real(W)\n"
                                      "Y(pixels) = 1 - pixels / real(H)\n"
                                      "unset key\n"
                                      "set style fill solid noborder\n"
                                      "set errorbars 0.8\n"
                                      "set xtics offset 0, 0.3\n";

static void write_preamble(const struct canvas *canvas)
{
    const char *stem = canvas->picture->stem;
    FILE *out = canvas->script;
    fprintf(out, "# To redraw, in this folder: gnuplot %s.gp\n", stem);
    fprintf(out, "# As PNG (or PDF): gnuplot -e \"format='png'\" %s.gp\n", stem);
    fprintf(out, "W = %d; H = %.0f\n%s", CANVAS_WIDTH, canvas->height, terminals);
    fprintf(out, "set output '%s.' . format\ndata = '%s.dat'\n%s", stem, stem, common_settings);
    fprintf(out, "set border 1 back linecolor '#%06x'\n", INK_AXIS);
    fprintf(out, "set grid back linetype 1 linecolor '#%06x'\n", INK_GRID);
    fprintf(out, "set tics nomirror scale 0 textcolor '#%06x'\nset multiplot\n\n", INK_MUTED);
}

void canvas_open(struct canvas *canvas, struct gallery *gallery,
                 const struct chart_heading *heading, double height)
{
    char *stem = xasprintf("%s-%s", heading->file_prefix, heading->file_name);
    char *subject = text_fitted(heading->subject, 16, CANVAS_WIDTH / 2.5);
    char *title = xasprintf("%s: %s", subject, heading->title);
    *canvas = (struct canvas){
        .staging = gallery->staging,
        .picture = gallery_add(gallery, stem, title),
        .height = height,
    };
    canvas->script = text_buffer_open(&canvas->script_buffer);
    canvas->data = text_buffer_open(&canvas->data_buffer);
    write_preamble(canvas);
    canvas_text(canvas, CANVAS_MARGIN, 22, (struct text_style){.size = 16, .bold = true}, title);
    canvas_text(canvas, CANVAS_MARGIN, 44,
                (struct text_style){.colour = INK_MUTED, .width = CANVAS_WIDTH - CANVAS_MARGIN},
                heading->subtitle);
    free(stem);
    free(subject);
    free(title);
}

struct picture *canvas_close(struct canvas *canvas)
{
    fputs("unset multiplot\nunset output\n", canvas->script);
    staging_put(canvas->staging, canvas->picture->stem, ".gp", &canvas->script_buffer);
    staging_put(canvas->staging, canvas->picture->stem, ".dat", &canvas->data_buffer);
    return canvas->picture;
}

void canvas_text(struct canvas *canvas, double x, double y, struct text_style style,
                 const char *text)
{
    FILE *out = canvas->script;
    double size = style.size > 0 ? style.size : FONT_SIZE;
    char *fitted = text_fitted(text, size, style.width > 0 ? style.width : CANVAS_WIDTH);
    fputs("set label ", out);
    write_gnuplot_string(out, fitted);
    free(fitted);
    fprintf(out, " at screen X(%.0f), Y(%.0f) %s front tc '#%06x'", x, y,
            style.align ? style.align : "left", style.colour ? style.colour : INK_TEXT);
    if (style.bold || style.size > 0)
        fprintf(out, " font 'Arial%s,%.0f'", style.bold ? " Bold" : "", size);
    fputs(style.upright ? " rotate by 90\n" : "\n", out);
}

void canvas_marker(struct canvas *canvas, double x, double y, struct look look)
{
    fprintf(canvas->script,
            "set label at screen X(%.0f), Y(%.0f) front point pt %d ps 0.8*P lc '#%06x'\n", x, y,
            look.marker, look.colour);
}

void canvas_line(struct canvas *canvas, struct box from_to, struct look look, double thickness)
{
    fprintf(canvas->script,
            "set arrow from screen X(%.0f), Y(%.0f) to screen X(%.0f), Y(%.0f) nohead "
            "lw %g dt %s lc '#%06x'\n",
            from_to.left, from_to.top, from_to.right, from_to.bottom, thickness,
            look.dash ? look.dash : "solid", look.colour);
}

double canvas_swatch_width(const char *name)
{
    return 24 + text_width(name, FONT_SIZE) + 14;
}

void canvas_swatch(struct canvas *canvas, double x, double y, uint32_t colour, const char *name)
{
    canvas_line(canvas, (struct box){x, y, x + 18, y}, (struct look){.colour = colour}, 12);
    canvas_text(canvas, x + 24, y, (struct text_style){0}, name);
}

static void write_axis(FILE *out, char name, const struct axis *axis, bool with_labels)
{
    fprintf(out, "set %crange [%.6g:%.6g]; %sset logscale %c\n", name, axis->low, axis->high,
            axis->is_log ? "" : "un", name);
    if (axis->tick_count == 0) {
        fprintf(out, "unset %ctics\n", name);
        return;
    }
    fprintf(out, "set %ctics (", name);
    for (size_t i = 0; i < axis->tick_count; i++) {
        fputs(i ? ", " : "", out);
        write_gnuplot_string(out, with_labels ? axis->ticks[i].label.text : "");
        fprintf(out, " %.6g", axis->ticks[i].value);
    }
    fputs(")\n", out);
}

void canvas_panel(struct canvas *canvas, struct box box, const struct axis *x, const struct axis *y,
                  bool with_y_labels)
{
    fprintf(canvas->script,
            "set lmargin at screen X(%.0f); set rmargin at screen X(%.0f)\n"
            "set tmargin at screen Y(%.0f); set bmargin at screen Y(%.0f)\n",
            box.left, box.right, box.top, box.bottom);
    write_axis(canvas->script, 'x', x, true);
    write_axis(canvas->script, 'y', y, with_y_labels);
}

void canvas_x_title(struct canvas *canvas, struct box box, const struct axis *x)
{
    canvas_text(canvas, (box.left + box.right) / 2, box.bottom + 36,
                (struct text_style){.align = "center"}, x->title);
}

void canvas_y_title(struct canvas *canvas, struct box box, const struct axis *y)
{
    canvas_text(canvas, CANVAS_MARGIN + 6, (box.top + box.bottom) / 2,
                (struct text_style){.align = "center", .upright = true}, y->title);
}

void canvas_note_cut_intervals(struct canvas *canvas, const struct axis *axis)
{
    if (axis_cuts_an_interval(axis))
        canvas_text(canvas, CANVAS_WIDTH - CANVAS_MARGIN, 22,
                    (struct text_style){.align = "right", .colour = INK_MUTED},
                    "Intervals at the edge are cut off.");
}

double canvas_left_of_panel(const struct axis *y)
{
    double widest = 0;
    for (size_t i = 0; i < y->tick_count; i++)
        widest = fmax(widest, text_width(y->ticks[i].label.text, FONT_SIZE));
    return CANVAS_MARGIN + 32 + ceil(widest);
}

unsigned canvas_block(struct canvas *canvas, const char *name, const char *columns)
{
    char *fitted = text_fitted(name, FONT_SIZE, CANVAS_WIDTH);
    fprintf(canvas->data, "%s# block %u: ", canvas->blocks ? "\n\n" : "", canvas->blocks);
    write_one_line(canvas->data, fitted);
    fprintf(canvas->data, " (%s)\n", columns);
    free(fitted);
    return canvas->blocks++;
}

void canvas_plot(struct canvas *canvas, unsigned block, const char *format, ...)
{
    fprintf(canvas->script, "%s data index %u ", canvas->in_plot ? ", \\\n    " : "plot", block);
    canvas->in_plot = true;
    va_list arguments;
    va_start(arguments, format);
    vfprintf(canvas->script, format, arguments);
    va_end(arguments);
}

void canvas_end_plot(struct canvas *canvas)
{
    /* A panel without data still shows its axes and labels. */
    fprintf(canvas->script, "%s\nunset label; unset arrow\n\n", canvas->in_plot ? "" : "plot NaN");
    canvas->in_plot = false;
}
