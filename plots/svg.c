#include "plots/svg.h"

#include "support/memory.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Said once, on the root. A viewer without Arial takes a font of the same widths if it has one. */
#define ROOT_FONT "font-family=\"Arial,Helvetica,'Liberation Sans',sans-serif\" font-size=\"13\""

/* Defaults, and what the root says. gnuplot never sets these on a group around one that resets
 * them. */
static const char *const needless_attributes[] = {
    " stroke-linecap=\"butt\"", " stroke-linejoin=\"miter\"", " stroke-width=\"1.00\"",
    " text-anchor=\"start\"",   " class=\"gridline\"",        " font-family=\"Arial\"",
    " font-size=\"13.00\"",     " color=\"black\"",
};

struct compactor {
    FILE *out;
    char *held; /* a group's opening tag, held back until the group proves to hold something */
    char *last_group; /* the opening tag of the innermost group, while that is known */
    bool close_held;  /* its end is held back too, in case the next group is just the same */
};

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static size_t needless_length(const char *at)
{
    for (size_t i = 0; *at == ' ' && i < COUNT_OF(needless_attributes); i++) {
        if (starts_with(at, needless_attributes[i]))
            return strlen(needless_attributes[i]);
    }
    return starts_with(at, ".00") && !isdigit((unsigned char)at[3]) ? 3 : 0;
}

static char *compact_tag(const char *tag, const char *end)
{
    char *compact = xcalloc((size_t)(end - tag) + 1, 1);
    char *next = compact;
    for (const char *at = tag; at < end;) {
        size_t needless = needless_length(at);
        if (needless)
            at += needless;
        else if (!isspace((unsigned char)*at))
            *next++ = *at++;
        else if (!isspace((unsigned char)*++at) && !strchr("(,=", next[-1]) && !strchr("=/>", *at))
            *next++ = ' ';
    }
    return compact;
}

static void release_held(struct compactor *compactor)
{
    bool continues_last = compactor->close_held && compactor->held && compactor->last_group &&
                          strcmp(compactor->held, compactor->last_group) == 0;
    if (compactor->close_held && !continues_last) {
        fputs("</g>\n", compactor->out);
        free(compactor->last_group);
        compactor->last_group = NULL;
    }
    if (compactor->held) {
        if (!continues_last)
            fputs(compactor->held, compactor->out);
        free(compactor->last_group);
        compactor->last_group = compactor->held;
    }
    compactor->held = NULL;
    compactor->close_held = false;
}

static void take_tag(struct compactor *compactor, const char *tag)
{
    if (starts_with(tag, "<g ")) {
        if (compactor->held)
            release_held(compactor);
        compactor->held = xstrdup(starts_with(tag, "<g id=") ? "<g>" : tag);
    } else if (strcmp(tag, "</g>") == 0 && compactor->held) {
        free(compactor->held);
        compactor->held = NULL;
    } else {
        release_held(compactor);
        if (strcmp(tag, "</g>") == 0)
            compactor->close_held = true;
        else if (starts_with(tag, "<svg "))
            fprintf(compactor->out, "\n<svg " ROOT_FONT "%s\n", tag + strlen("<svg"));
        else
            fputs(tag, compactor->out);
    }
}

bool svg_write_compact(FILE *out, const char *svg)
{
    struct compactor compactor = {.out = out};
    bool is_whole = false;
    bool in_text = false;
    /* gnuplot escapes every '<' in text, so each one that is left starts a tag. */
    for (const char *tag, *end; (tag = strchr(svg, '<')) && (end = strchr(tag, '>')); svg = end) {
        end++;
        if (starts_with(tag, "<title>") || starts_with(tag, "</title>"))
            continue; /* tooltips such as "gnuplot_plot_1" */
        if (in_text || starts_with(tag, "</desc>"))
            fwrite(svg, 1, (size_t)(tag - svg), out);
        in_text = (in_text || starts_with(tag, "<text")) && !starts_with(tag, "</text>");
        is_whole = starts_with(tag, "</svg>");
        char *compact = compact_tag(tag, end);
        take_tag(&compactor, compact);
        free(compact);
    }
    fputc('\n', out);
    free(compactor.held);
    free(compactor.last_group);
    return is_whole;
}
