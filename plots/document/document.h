/* The report's contents, apart from its markup: report.html and report.md are two renderings of one
 * document. Every text in it is plain, and is escaped only as it is rendered. */
#pragma once

#include "plots/chart/gallery.h"
#include "plots/chart/palette.h"
#include "support/string_list.h"

#define PRINTS(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

enum cell_style {
    CELL_PLAIN = 0,
    CELL_BEST = 1 << 0,
    CELL_UNBROKEN = 1 << 1,
    CELL_FAILED = 1 << 2, /* it takes up the rest of its row */
};

struct cell {
    char *text;
    struct string_list details; /* in smaller print, each on a line */
    enum cell_style style;
    uint32_t swatch; /* an allocator's colour, or 0 */
    size_t link;     /* the number of a section, from 1, or 0 */
};

struct column {
    const char *title;
    bool is_number;
};

struct table {
    struct column *columns;
    size_t column_count;
    struct cell *cells; /* row after row; a failed cell's row is filled up with empty ones */
    size_t count, capacity;
};

enum block_kind {
    BLOCK_SECTION,
    BLOCK_SUBSECTION,
    BLOCK_PARAGRAPH,
    BLOCK_SMALL_PRINT,
    BLOCK_WARNING,
    BLOCK_ITEM, /* neighbours form a list */
    BLOCK_CODE,
    BLOCK_TABLE,
    BLOCK_FOLDED_TABLE, /* for look-up: closed in HTML, and left out of Markdown */
    BLOCK_PICTURE,
};

struct block {
    enum block_kind kind;
    char *text;
    struct table *table;
    const struct picture *picture;
};

struct document {
    char *title, *subtitle;
    struct block *blocks;
    size_t count, capacity;
};

void document_add(struct document *document, enum block_kind kind, const char *format, ...)
    PRINTS(3);

/* Does nothing for NULL. */
void document_add_picture(struct document *document, const struct picture *picture);

/* `columns` ends with {0}. A table with a `fold_title` is folded. It belongs to the document. */
struct table *document_add_table(struct document *document, const struct column *columns,
                                 const char *fold_title);

void document_free(struct document *document);

/* The cell stays valid until the next is added. */
struct cell *table_add(struct table *table, enum cell_style style, const char *format, ...)
    PRINTS(3);
void table_add_text(struct table *table, const char *text);

/* An empty one is left out. */
void cell_add_detail(struct cell *cell, const char *format, ...) PRINTS(2);

void document_write_html(const struct document *document, FILE *out);
void document_write_markdown(const struct document *document, FILE *out);
