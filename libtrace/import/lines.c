#include "libtrace/import/lines.h"

#include "support/units.h"

static const char byte_order_mark[] = "\xef\xbb\xbf";
static const char no_break_space[] = "\xc2\xa0";

struct text lines_sample(const struct lines *lines)
{
    const char *start = (const char *)source_data(lines->source);
    return (struct text){start, start + source_size(lines->source)};
}

static bool refuse_long_line(uint64_t number, struct error *error)
{
    return fail_with(error, "line %s is over the limit of %s", format_count(number).text,
                     format_bytes(LINE_MAX_LENGTH).text);
}

bool lines_open(struct lines *lines, struct source *source, struct error *error)
{
    *lines = (struct lines){.source = source, .terminator = '\n'};
    if (!source_need(source, LINE_MAX_LENGTH + 1, error))
        return false;
    /* A lone CR ends lines only where there is no LF, as progress bars write it too. */
    if (memchr(source_data(source), '\n', source_size(source)))
        return true;
    if (memchr(source_data(source), '\r', source_size(source)))
        lines->terminator = '\r';
    else if (source_size(source) > LINE_MAX_LENGTH)
        return refuse_long_line(1, error);
    return true;
}

static size_t colour_code_length(struct text text)
{
    if (!text_starts_with(text, "\033["))
        return 0;
    const char *next = text.next + 2;
    while (next < text.end && (*next == ';' || (*next >= '0' && *next <= '9')))
        next++;
    return next < text.end && (*next == 'm' || *next == 'K') ? (size_t)(next + 1 - text.next) : 0;
}

/* What a terminal or a web page adds to a log: colour codes go, and no-break spaces become plain
 * ones. The line is rewritten in the source's buffer, and padded to its old length. */
static void clean(struct text line)
{
    if (!memchr(line.next, '\033', text_length(line)) &&
        !memchr(line.next, no_break_space[0], text_length(line)))
        return;
    char *out = (char *)line.next;
    while (line.next < line.end) {
        size_t code_length = colour_code_length(line);
        if (code_length > 0) {
            line.next += code_length;
        } else if (text_starts_with(line, no_break_space)) {
            line.next += strlen(no_break_space);
            *out++ = ' ';
        } else {
            *out++ = *line.next++;
        }
    }
    memset(out, ' ', (size_t)(line.end - out));
}

/* Control characters go too: CR, a form feed, the Ctrl-Z that DOS ends files with. */
static struct text trim(struct text line)
{
    clean(line);
    if (text_starts_with(line, byte_order_mark))
        line.next += strlen(byte_order_mark);
    while (line.next < line.end && (unsigned char)*line.next <= ' ')
        line.next++;
    while (line.next < line.end && (unsigned char)line.end[-1] <= ' ')
        line.end--;
    return line;
}

struct text lines_take_from_sample(const struct lines *lines, struct text *sample)
{
    const char *end = memchr(sample->next, lines->terminator, text_length(*sample));
    struct text line = {sample->next, end ? end : sample->end};
    sample->next = end ? end + 1 : sample->end;
    return trim(line);
}

bool lines_read(struct lines *lines, struct text *line, struct error *error)
{
    struct source *source = lines->source;
    const uint8_t *end;
    size_t searched = 0;
    while (!(end = memchr(source_data(source) + searched, lines->terminator,
                          source_size(source) - searched)) &&
           !source->at_end && source_size(source) <= LINE_MAX_LENGTH) {
        searched = source_size(source);
        if (!source_need(source, searched + 1, error))
            return false;
    }
    size_t length = end ? (size_t)(end - source_data(source)) : source_size(source);
    if (length > LINE_MAX_LENGTH)
        return refuse_long_line(lines->number + 1, error);
    const char *start = (const char *)source_data(source);
    *line = end || length > 0 ? trim((struct text){start, start + length}) : (struct text){0};
    lines->is_unterminated = !end;
    lines->number++;
    lines->bytes += length + 1;
    source->taken += length + (end != NULL);
    return true;
}
