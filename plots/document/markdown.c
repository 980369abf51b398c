/* report.md: CommonMark with GitHub's tables, and no HTML, so that it pastes anywhere. Charts are
 * links to the .svg files beside it. */
#include "plots/document/document.h"
#include "plots/text.h"

#include <string.h>

static void write_cell(FILE *out, const struct cell *cell)
{
    const char *strong = cell->style & CELL_BEST && *cell->text ? "**" : "";
    fprintf(out, " %s", strong);
    write_markdown_text(out, cell->text ? cell->text : "");
    fputs(strong, out);
    for (size_t i = 0; i < cell->details.count; i++) {
        fputs(i ? "; " : " — ", out);
        write_markdown_text(out, cell->details.items[i]);
    }
    fputs(" |", out);
}

static void write_table(FILE *out, const struct table *table)
{
    fputc('|', out);
    for (size_t i = 0; i < table->column_count; i++)
        fprintf(out, " %s |", table->columns[i].title);
    fputs("\n|", out);
    for (size_t i = 0; i < table->column_count; i++)
        fputs(table->columns[i].is_number ? "---:|" : "---|", out);
    for (size_t row = 0; row < table->count; row += table->column_count) {
        fputs("\n|", out);
        for (size_t i = 0; i < table->column_count; i++)
            write_cell(out, &table->cells[row + i]);
    }
}

static void write_fence(FILE *out, size_t length)
{
    for (size_t i = 0; i < length; i++)
        fputc('`', out);
}

/* A fence longer than any run of backticks inside cannot be closed from there. */
static void write_code(FILE *out, const char *code)
{
    size_t fence = 3;
    for (const char *run = code; (run = strchr(run, '`')); run += strspn(run, "`")) {
        if (strspn(run, "`") >= fence)
            fence = strspn(run, "`") + 1;
    }
    write_fence(out, fence);
    fputs("sh\n", out);
    write_lines(out, code);
    fputc('\n', out);
    write_fence(out, fence);
}

static void write_line(FILE *out, const char *start, const char *text)
{
    fputs(start, out);
    write_markdown_text(out, text);
}

static void write_block(FILE *out, const struct block *block)
{
    static const char *const line_starts[] = {
        [BLOCK_SECTION] = "## ",  [BLOCK_SUBSECTION] = "### ", [BLOCK_PARAGRAPH] = "",
        [BLOCK_SMALL_PRINT] = "", [BLOCK_ITEM] = "- ",         [BLOCK_WARNING] = "**Gap** in ",
    };
    if (block->kind == BLOCK_CODE) {
        write_code(out, block->text);
    } else if (block->table) {
        write_table(out, block->table);
    } else if (block->picture) {
        write_line(out, "![", block->picture->title);
        fprintf(out, "](%s.svg)", block->picture->stem);
    } else {
        write_line(out, line_starts[block->kind], block->text);
    }
}

void document_write_markdown(const struct document *document, FILE *out)
{
    write_line(out, "# ", document->title);
    write_line(out, "\n\n", document->subtitle);
    bool in_list = false;
    for (size_t i = 0; i < document->count; i++) {
        const struct block *block = &document->blocks[i];
        if (block->kind == BLOCK_FOLDED_TABLE || (block->picture && !block->picture->svg))
            continue;
        fputs(in_list && block->kind == BLOCK_ITEM ? "\n" : "\n\n", out);
        in_list = block->kind == BLOCK_ITEM;
        write_block(out, block);
    }
    fputc('\n', out);
}
