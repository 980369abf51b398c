#include "plots/document/document.h"

#include "support/memory.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

__attribute__((format(printf, 1, 0))) static char *formatted(const char *format, va_list values)
{
    struct text_buffer buffer;
    vfprintf(text_buffer_open(&buffer), format, values);
    return text_buffer_close(&buffer);
}

static void append(struct document *document, struct block block)
{
    document->blocks =
        xgrow(document->blocks, &document->capacity, document->count + 1, sizeof block);
    document->blocks[document->count++] = block;
}

void document_add(struct document *document, enum block_kind kind, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    append(document, (struct block){.kind = kind, .text = formatted(format, values)});
    va_end(values);
}

void document_add_picture(struct document *document, const struct picture *picture)
{
    if (picture)
        append(document, (struct block){.kind = BLOCK_PICTURE, .picture = picture});
}

struct table *document_add_table(struct document *document, const struct column *columns,
                                 const char *fold_title)
{
    struct table *table = xcalloc(1, sizeof *table);
    while (columns[table->column_count].title)
        table->column_count++;
    table->columns = xcalloc(table->column_count, sizeof *columns);
    memcpy(table->columns, columns, table->column_count * sizeof *columns);
    append(document, (struct block){
                         .kind = fold_title ? BLOCK_FOLDED_TABLE : BLOCK_TABLE,
                         .text = fold_title ? xstrdup(fold_title) : NULL,
                         .table = table,
                     });
    return table;
}

static void free_table(struct table *table)
{
    for (size_t i = 0; i < table->count; i++) {
        free(table->cells[i].text);
        string_list_free(&table->cells[i].details);
    }
    free(table->cells);
    free(table->columns);
    free(table);
}

void document_free(struct document *document)
{
    for (size_t i = 0; i < document->count; i++) {
        free(document->blocks[i].text);
        if (document->blocks[i].table)
            free_table(document->blocks[i].table);
    }
    free(document->blocks);
    free(document->title);
    free(document->subtitle);
    *document = (struct document){0};
}

struct cell *table_add(struct table *table, enum cell_style style, const char *format, ...)
{
    size_t rest_of_row = table->column_count - table->count % table->column_count;
    size_t index = table->count;
    table->count += style & CELL_FAILED ? rest_of_row : 1;
    table->cells = xgrow(table->cells, &table->capacity, table->count, sizeof *table->cells);
    va_list values;
    va_start(values, format);
    table->cells[index] = (struct cell){.text = formatted(format, values), .style = style};
    va_end(values);
    return &table->cells[index];
}

void table_add_text(struct table *table, const char *text)
{
    table_add(table, CELL_PLAIN, "%s", text);
}

void cell_add_detail(struct cell *cell, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *detail = formatted(format, values);
    va_end(values);
    if (*detail)
        string_list_add(&cell->details, xstrdup(detail));
    free(detail);
}
