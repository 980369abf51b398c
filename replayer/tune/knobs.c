#include "replayer/tune/knobs.h"

#include "support/locate.h"
#include "support/memory.h"
#include "support/suggest.h"
#include "support/units.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define FORMAT_NAME "heapreplay-knobs"

enum {
    VERSION_PARTS = 3,
    VERSION_PART_BITS = 20,
};

struct parser {
    struct knobs *knobs;
    bool has_heading;
    struct knob above; /* what the next knob takes from the lines above it */
    char *rest;        /* of the line */
};

const char *parse_version(const char *text, uint64_t *version)
{
    *version = 0;
    for (int part = VERSION_PARTS - 1; isdigit((unsigned char)*text); part--, text++) {
        char *end;
        uint64_t number = strtoull(text, &end, 10);
        if (number >> VERSION_PART_BITS)
            return NULL;
        *version |= number << (part * VERSION_PART_BITS);
        text = end;
        if (part == 0 || *text != '.' || !isdigit((unsigned char)text[1]))
            return text;
    }
    return NULL;
}

/* NULL at the end of the line, or at a comment. */
static char *next_word(struct parser *parser)
{
    char *word = strtok_r(parser->rest, " \t\r", &parser->rest);
    if (word && *word == '#')
        parser->rest += strlen(parser->rest);
    return word && *word != '#' ? word : NULL;
}

static bool is(const char *word, const char *wanted)
{
    return word && strcmp(word, wanted) == 0;
}

static bool expect_end(const char *word, struct error *error)
{
    return !word || fail_with(error, "'%s' does not belong here", word);
}

static bool check_variable(const char *name, struct error *error)
{
    bool is_plain = !isdigit((unsigned char)*name);
    for (const char *at = name; *at; at++)
        is_plain &= isalnum((unsigned char)*at) || *at == '_';
    if (!is_plain)
        return fail_with(error, "'%s' is no variable's name; an item of a list needs a 'list' line",
                         name);
    return !is(name, "LD_PRELOAD") || fail_with(error, "LD_PRELOAD cannot be a knob");
}

static bool parse_heading(struct parser *parser, const char *first, struct error *error)
{
    const char *number = next_word(parser);
    uint64_t format;
    if (!is(first, FORMAT_NAME) || !number || !parse_count(number, 1, UINT32_MAX, &format, error))
        return fail_with(error, "a file of knobs begins with '" FORMAT_NAME " %d'", KNOBS_FORMAT);
    if (format > KNOBS_FORMAT)
        return fail_with(error, "format %s needs a newer heapreplay; this one reads up to %d",
                         number, KNOBS_FORMAT);
    parser->has_heading = true;
    return expect_end(next_word(parser), error);
}

static bool parse_limit(struct parser *parser, uint64_t *version, struct error *error)
{
    const char *word = next_word(parser);
    const char *end = word ? parse_version(word, version) : NULL;
    return (end && !*end) ||
           fail_with(error, "'%s' is not a version such as 2.1.2", word ? word : "");
}

static void forget_above(struct parser *parser)
{
    free(parser->above.allocator);
    free(parser->above.list);
    parser->above = (struct knob){0};
}

static bool parse_allocator(struct parser *parser, struct error *error)
{
    struct knob *above = &parser->above;
    const char *word = next_word(parser);
    if (!word)
        return fail_with(error, "'allocator' needs a name");
    forget_above(parser);
    above->allocator = xstrdup(word);
    while (is(word = next_word(parser), "from") || is(word, "before")) {
        if (!parse_limit(parser, is(word, "from") ? &above->from : &above->before, error))
            return false;
    }
    if (above->before && above->before <= above->from)
        return fail_with(error, "no version lies between those two");
    return expect_end(word, error);
}

static bool parse_list(struct parser *parser, struct error *error)
{
    const char *variable = next_word(parser);
    const char *separator = next_word(parser);
    const char *joiner = next_word(parser);
    if (!variable || !separator || !joiner || separator[1] || joiner[1] || *separator == *joiner)
        return fail_with(error, "'list' needs a variable, the character between its items, and "
                                "another between a name and its value");
    free(parser->above.list);
    parser->above.list = xstrdup(variable);
    parser->above.separator = *separator;
    parser->above.joiner = *joiner;
    return check_variable(variable, error) && expect_end(next_word(parser), error);
}

static bool parse_knob(struct parser *parser, struct error *error)
{
    const char *name = next_word(parser);
    const char *word = next_word(parser);
    unsigned goals = 1U << GOAL_MEMORY | 1U << GOAL_TIME;
    if (is(word, "memory") || is(word, "time")) {
        goals = 1U << (is(word, "time") ? GOAL_TIME : GOAL_MEMORY);
        word = next_word(parser);
    }
    if (!name || !is(word, "="))
        return fail_with(error, "a knob is written 'knob NAME [memory|time] = VALUE...'");
    if (!parser->above.list && !check_variable(name, error))
        return false;

    struct knobs *knobs = parser->knobs;
    knobs->items = xgrow(knobs->items, &knobs->capacity, knobs->count + 1, sizeof *knobs->items);
    struct knob *knob = &knobs->items[knobs->count++];
    *knob = parser->above;
    knob->allocator = xstrdup(knob->allocator);
    knob->list = knob->list ? xstrdup(knob->list) : NULL;
    knob->name = xstrdup(name);
    knob->goals = goals;
    knob->file = knobs->files;
    while ((word = next_word(parser))) {
        if (knob->values.count == MOST_KNOB_VALUES)
            return fail_with(error, "more than %d values", MOST_KNOB_VALUES);
        string_list_add(&knob->values, xstrdup(word));
    }
    return true;
}

static bool parse_line(struct parser *parser, struct error *error)
{
    const char *first = next_word(parser);
    if (!first)
        return true;
    if (!parser->has_heading)
        return parse_heading(parser, first, error);
    if (is(first, "allocator"))
        return parse_allocator(parser, error);
    if (!is(first, "list") && !is(first, "knob")) {
        struct suggestion suggestion = {.typed = first};
        suggestion_offer(&suggestion, "allocator");
        suggestion_offer(&suggestion, "list");
        suggestion_offer(&suggestion, "knob");
        return fail_with(error, "'%s' is not one of allocator, list, knob%s", first,
                         suggestion_hint(&suggestion).text);
    }
    if (!parser->above.allocator)
        return fail_with(error, "an 'allocator' line must come first");
    return is(first, "list") ? parse_list(parser, error) : parse_knob(parser, error);
}

/* Without control characters, what a report shows of a setting is what was measured. */
static bool read_line(FILE *stream, char *line, struct error *error)
{
    size_t length = 0;
    for (int byte; (byte = getc(stream)) != EOF && byte != '\n'; line[length++] = (char)byte) {
        if (length == MOST_KNOB_LINE_BYTES)
            return fail_with(error, "longer than %d bytes", MOST_KNOB_LINE_BYTES);
        if (iscntrl(byte) && byte != '\t' && byte != '\r')
            return fail_with(error, "it holds a control character");
    }
    line[length] = '\0';
    return !ferror(stream) || fail_errno(error, "cannot read it");
}

bool knobs_parse(struct knobs *knobs, FILE *stream, struct error *error)
{
    struct parser parser = {.knobs = knobs};
    char line[MOST_KNOB_LINE_BYTES + 1];
    bool ok = true;
    for (int number = 1; ok && !feof(stream); number++) {
        parser.rest = line;
        ok = read_line(stream, line, error) && parse_line(&parser, error);
        if (ok && number > MOST_KNOB_LINES && !(feof(stream) && !*line))
            ok = fail_with(error, "a file has at most %d lines", MOST_KNOB_LINES);
        if (!ok)
            error_prepend(error, "line %d", number);
    }
    forget_above(&parser);
    knobs->files++;
    return ok && (parser.has_heading || fail_with(error, "it is empty"));
}

bool knobs_read(struct knobs *knobs, const char *path, struct error *error)
{
    FILE *stream = fopen(path, "re");
    if (!stream)
        return fail_errno(error, "cannot open %s", path);
    bool ok = knobs_parse(knobs, stream, error);
    fclose(stream);
    return ok || fail_within(error, "%s", path);
}

bool knobs_read_built_in(struct knobs *knobs, struct error *error)
{
    char *path = locate_own_file("heapreplay.knobs", error);
    bool ok = path && knobs_read(knobs, path, error);
    free(path);
    return ok;
}

void knobs_free(struct knobs *knobs)
{
    for (size_t i = 0; i < knobs->count; i++) {
        struct knob *knob = &knobs->items[i];
        free(knob->allocator);
        free(knob->list);
        free(knob->name);
        string_list_free(&knob->values);
    }
    free(knobs->items);
    *knobs = (struct knobs){0};
}
