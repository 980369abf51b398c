/* report.html: one file that needs no other, and runs no script. Each chart is an image inside it,
 * which a reader can copy out, and in which nothing can act on the page. */
#include "plots/document/document.h"
#include "plots/text.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<style>\n"
    ":root{color-scheme:light dark;--text:#1f2328;--muted:#59636e;--rule:#d8dde3;--page:#fff;"
    "--tint:#f5f7f9;--link:#0b5cad;--bad:#b3261e}\n"
    "@media screen and (prefers-color-scheme:dark){:root{--text:#e6e9ed;--muted:#a2abb6;"
    "--rule:#3a414a;--page:#15181d;--tint:#20252c;--link:#7db7f5;--bad:#ff9a91}}\n"
    "body{max-width:900px;margin:0 auto;padding:24px 20px 60px;color:var(--text);"
    "background:var(--page);font:15px/1.5 Arial,Helvetica,sans-serif;overflow-wrap:break-word}\n"
    "h1{font-size:28px;margin:8px 0 0}\n"
    "h2{font-size:21px;margin:28px 0 10px;padding-top:16px;border-top:2px solid var(--rule)}\n"
    "h3{font-size:17px;margin:28px 0 8px}\n"
    "a{color:var(--link);text-decoration:none}a:hover{text-decoration:underline}\n"
    "nav{margin:10px 0;display:flex;flex-wrap:wrap;gap:2px 16px;font-size:14px}\n"
    ".small,small{color:var(--muted);font-size:13px;font-weight:normal}small{display:block}\n"
    "p{margin:8px 0}li{margin:4px 0}\n"
    ".warning{border-left:4px solid var(--bad);background:var(--tint);padding:8px 12px}\n"
    ".scroll{overflow-x:auto;margin:12px 0}\n"
    "table{border-collapse:collapse;width:100%;font-size:13.5px}\n"
    "th,td{padding:5px 7px;text-align:left;vertical-align:top;"
    "border-bottom:1px solid var(--rule)}\n"
    "th{background:var(--tint);vertical-align:bottom}\n"
    ".n+:not(.n){padding-left:18px}\n"
    "td small{white-space:normal;line-height:1.3;margin-top:4px}td.n small{white-space:nowrap}\n"
    "td{max-width:420px}.n{text-align:right}td.n,.unbroken{white-space:nowrap}\n"
    ".long{min-width:150px;max-width:200px;overflow-wrap:anywhere}.failed{color:var(--bad)}\n"
    "i{display:inline-block;width:10px;height:10px;margin-right:6px;border-radius:2px;"
    "box-shadow:0 0 0 1px #fff8;print-color-adjust:exact}\n"
    "pre{background:var(--tint);padding:10px 12px;border-radius:6px;font-size:13px;"
    "white-space:pre-wrap}\n"
    "img{display:block;width:100%;margin:16px 0;border-radius:6px;"
    "box-shadow:0 0 0 1px var(--rule)}\n"
    "summary{cursor:pointer;color:var(--link);font-size:14px}\n"
    "@media print{nav{display:none}h2,h3{break-after:avoid}img,tr{break-inside:avoid}}\n"
    "</style>\n";

static void write_element(FILE *out, const char *name, const char *attributes, const char *text)
{
    fprintf(out, "<%s%s>", name, attributes);
    write_html_text(out, text);
    fprintf(out, "</%s>", name);
}

static void write_base64(FILE *out, const char *text)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    const unsigned char *bytes = (const unsigned char *)text;
    size_t size = strlen(text);
    for (size_t at = 0; at < size; at += 3) {
        uint32_t group = 0;
        for (size_t i = 0; i < 3; i++)
            group = group << 8 | (at + i < size ? bytes[at + i] : 0);
        for (size_t i = 0; i < 4; i++)
            putc_unlocked(at + i <= size ? digits[group >> (18 - 6 * i) & 63] : '=', out);
    }
}

static void write_picture(FILE *out, const struct picture *picture)
{
    if (!picture->svg)
        return;
    fputs("<img alt=\"", out);
    write_html_text(out, picture->title);
    fputs("\" src=\"data:image/svg+xml;base64,", out);
    write_base64(out, picture->svg);
    fputs("\">", out);
}

static const char *class_of(const struct cell *cell, const struct column *column)
{
    const size_t longest_unbroken_name = 26; /* a longer one would squeeze the figures */
    if (cell->swatch || cell->link)
        return strlen(cell->text) > longest_unbroken_name ? " class=\"long\""
                                                          : " class=\"unbroken\"";
    if (cell->style & CELL_UNBROKEN)
        return " class=\"unbroken\"";
    return column->is_number ? " class=\"n\"" : "";
}

/* A browser would break an interval such as "(1.11–1.17)" at its dash. */
static void write_detail(FILE *out, const char *text)
{
    const char *interval = strrchr(text, '(');
    size_t length = interval ? strspn(interval, "(0123456789,.–)") : 0;
    if (length == 0 || interval[length - 1] != ')') {
        write_element(out, "small", "", text);
        return;
    }
    char *words = xasprintf("%.*s", (int)(interval - text), text);
    fputs("<small>", out);
    write_html_text(out, words);
    fprintf(out, "<span class=\"unbroken\">%.*s</span>", (int)length, interval);
    write_html_text(out, interval + length);
    fputs("</small>", out);
    free(words);
}

static void write_cell(FILE *out, const struct cell *cell, const struct column *column,
                       size_t rest_of_row)
{
    if (cell->style & CELL_FAILED)
        fprintf(out, "<td class=\"failed\" colspan=\"%zu\">", rest_of_row);
    else
        fprintf(out, "<td%s>", class_of(cell, column));
    if (cell->swatch)
        fprintf(out, "<i style=\"background:#%06x\"></i>", cell->swatch);
    if (cell->link)
        fprintf(out, "<a href=\"#section-%zu\">", cell->link);
    if (cell->style & CELL_BEST)
        write_element(out, "b", "", cell->text);
    else
        write_html_text(out, cell->text);
    if (cell->link)
        fputs("</a>", out);
    for (size_t i = 0; i < cell->details.count; i++)
        write_detail(out, cell->details.items[i]);
    fputs("</td>", out);
}

static void write_table(FILE *out, const struct table *table)
{
    size_t width = table->column_count;
    fputs("<div class=\"scroll\"><table>\n<thead><tr>", out);
    for (const struct column *column = table->columns; column < table->columns + width; column++)
        write_element(out, "th", column->is_number ? " class=\"n\"" : "", column->title);
    fputs("</tr></thead>\n<tbody>\n", out);
    for (size_t row = 0; row < table->count; row += width) {
        fputs("<tr>", out);
        for (size_t i = 0; i < width && table->cells[row + i].text; i++)
            write_cell(out, &table->cells[row + i], &table->columns[i], width - i);
        fputs("</tr>\n", out);
    }
    fputs("</tbody></table></div>", out);
}

static void write_block(FILE *out, const struct block *block, size_t section)
{
    char id[40];
    switch (block->kind) {
    case BLOCK_SECTION:
        snprintf(id, sizeof id, " id=\"section-%zu\"", section);
        write_element(out, "h2", id, block->text);
        break;
    case BLOCK_SUBSECTION:
        write_element(out, "h3", "", block->text);
        break;
    case BLOCK_PARAGRAPH:
        write_element(out, "p", "", block->text);
        break;
    case BLOCK_SMALL_PRINT:
        write_element(out, "p", " class=\"small\"", block->text);
        break;
    case BLOCK_WARNING:
        write_element(out, "p", " class=\"warning\"", block->text);
        break;
    case BLOCK_ITEM:
        write_element(out, "li", "", block->text);
        break;
    case BLOCK_CODE:
        fputs("<pre>", out);
        write_html_lines(out, block->text);
        fputs("</pre>", out);
        break;
    case BLOCK_TABLE:
        write_table(out, block->table);
        break;
    case BLOCK_FOLDED_TABLE:
        fputs("<details>", out);
        write_element(out, "summary", "", block->text);
        write_table(out, block->table);
        fputs("</details>", out);
        break;
    case BLOCK_PICTURE:
        write_picture(out, block->picture);
        break;
    }
    fputc('\n', out);
}

static void write_contents(FILE *out, const struct document *document)
{
    /* A longer list would push the answer off the first screen; its table links to the traces. */
    const size_t most_links = 20;
    size_t sections = 0;
    for (size_t i = 0; i < document->count; i++)
        sections += document->blocks[i].kind == BLOCK_SECTION;
    fputs("<nav>", out);
    for (size_t i = 0, section = 0; i < document->count; i++) {
        if (document->blocks[i].kind != BLOCK_SECTION)
            continue;
        section++;
        if (sections > most_links && section > 2 && section + 2 <= sections)
            continue;
        char link[48];
        snprintf(link, sizeof link, " href=\"#section-%zu\"", section);
        write_element(out, "a", link, document->blocks[i].text);
    }
    fputs("</nav>\n", out);
}

void document_write_html(const struct document *document, FILE *out)
{
    fputs(head, out);
    write_element(out, "title", "", document->title);
    fputs("\n</head>\n<body>\n", out);
    write_element(out, "h1", "", document->title);
    write_element(out, "p", " class=\"small\"", document->subtitle);
    write_contents(out, document);
    size_t section = 0;
    bool in_list = false;
    for (size_t i = 0; i < document->count; i++) {
        const struct block *block = &document->blocks[i];
        if (in_list != (block->kind == BLOCK_ITEM))
            fputs(in_list ? "</ul>\n" : "<ul>\n", out);
        in_list = block->kind == BLOCK_ITEM;
        section += block->kind == BLOCK_SECTION;
        write_block(out, block, section);
    }
    fprintf(out, "%s</body>\n</html>\n", in_list ? "</ul>\n" : "");
}
