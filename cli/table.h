/* A table for the terminal, its columns as wide as their contents. Cells may hold users' text. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum cell_style {
    CELL_RIGHT = 0,
    CELL_LEFT = 1,
    CELL_BOLD = 2,     /* only where colour is in use */
    CELL_OVERFLOW = 4, /* the last of its row, and no part of its column's width */
};

/* A zeroed table is empty. */
struct table {
    struct cell *cells;
    size_t count, capacity;
    size_t next_column;
};

/* `style` is a set of enum cell_style. */
void table_cell(struct table *table, unsigned style, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void table_end_row(struct table *table);

/* To stdout. Leaves the table empty. */
void table_print(struct table *table, const char *indent);
