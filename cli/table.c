#include "cli/table.h"

#include "cli/terminal.h"
#include "support/memory.h"

#include <stdarg.h>
#include <stdlib.h>

enum {
    COLUMN_GAP = 2
};

struct cell {
    char *text;
    size_t column;
    unsigned style;
};

void table_cell(struct table *table, unsigned style, const char *format, ...)
{
    char text[2048];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    table->cells = xgrow(table->cells, &table->capacity, table->count + 1, sizeof *table->cells);
    table->cells[table->count++] = (struct cell){xstrdup(text), table->next_column++, style};
}

void table_end_row(struct table *table)
{
    table->next_column = 0;
}

/* Characters of UTF-8, each taken as one column wide. */
static int width_of(const char *text)
{
    int width = 0;
    for (; *text; text++)
        width += ((unsigned char)*text & 0xc0) != 0x80;
    return width;
}

static void print_cell(const struct cell *cell)
{
    bool bold = cell->style & CELL_BOLD && use_colour(stdout);
    fputs(bold ? "\033[1m" : "", stdout);
    print_text(stdout, cell->text);
    fputs(bold ? "\033[0m" : "", stdout);
}

void table_print(struct table *table, const char *indent)
{
    if (!table->cells)
        return;
    int *widths = xcalloc(table->count, sizeof *widths);
    const struct cell *end = table->cells + table->count;
    for (const struct cell *cell = table->cells; cell < end; cell++) {
        if (!(cell->style & CELL_OVERFLOW) && width_of(cell->text) > widths[cell->column])
            widths[cell->column] = width_of(cell->text);
    }
    int owed = 0; /* spaces, held back so that no line ends with any */
    for (const struct cell *cell = table->cells; cell < end; cell++) {
        int padding = widths[cell->column] - width_of(cell->text);
        bool is_left = cell->style & (CELL_LEFT | CELL_OVERFLOW);
        fputs(cell->column ? "" : indent, stdout);
        owed = (cell->column ? owed + COLUMN_GAP : 0) + (is_left ? 0 : padding);
        if (*cell->text) {
            printf("%*s", owed, "");
            print_cell(cell);
            owed = 0;
        }
        owed += is_left ? padding : 0;
        if (cell + 1 == end || cell[1].column == 0)
            putchar('\n');
        free(cell->text);
    }
    free(widths);
    free(table->cells);
    *table = (struct table){0};
}
