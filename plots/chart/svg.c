#include "plots/chart/svg.h"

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

/* The opening tags of nested groups, outermost first. */
struct groups {
    char **tags;
    size_t count, capacity;
};

/* A group is written only once something stands in it, and is closed only once something stands
 * outside it. So empty groups vanish, and equal neighbours become one. */
struct compactor {
    FILE *out;
    struct groups read, written;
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

static void push(struct groups *groups, const char *tag)
{
    groups->tags = xgrow(groups->tags, &groups->capacity, groups->count + 1, sizeof(char *));
    groups->tags[groups->count++] = xstrdup(tag);
}

static void pop(struct groups *groups)
{
    if (groups->count > 0)
        free(groups->tags[--groups->count]);
}

static void free_groups(struct groups *groups)
{
    while (groups->count > 0)
        pop(groups);
    free(groups->tags);
}

static void catch_up(struct compactor *compactor)
{
    struct groups *read = &compactor->read;
    struct groups *written = &compactor->written;
    size_t same = 0;
    while (same < read->count && same < written->count &&
           strcmp(read->tags[same], written->tags[same]) == 0)
        same++;
    for (; written->count > same; pop(written))
        fputs(*written->tags[written->count - 1] ? "</g>\n" : "", compactor->out);
    for (; same < read->count; same++) {
        fputs(read->tags[same], compactor->out);
        push(written, read->tags[same]);
    }
}

static void take_tag(struct compactor *compactor, const char *tag)
{
    bool draws_nothing = starts_with(tag, "<path stroke=") && !strchr(tag, 'L');
    if (starts_with(tag, "<g ")) {
        push(&compactor->read, starts_with(tag, "<g id=") ? "" : tag); /* those only name a plot */
    } else if (strcmp(tag, "</g>") == 0) {
        pop(&compactor->read);
    } else if (starts_with(tag, "<svg ")) {
        fprintf(compactor->out, "\n<svg " ROOT_FONT "%s\n", tag + strlen("<svg"));
    } else if (!draws_nothing) {
        catch_up(compactor);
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
    free_groups(&compactor.read);
    free_groups(&compactor.written);
    return is_whole;
}
