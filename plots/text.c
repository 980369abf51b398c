#include "plots/text.h"

#include "support/memory.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define REPLACEMENT "\xef\xbf\xbd"
#define WORD_JOINER "\xe2\x81\xa0" /* invisible */
#define ELLIPSIS "…"

enum {
    LONGEST_FILE_NAME = 48, /* leaves room for a host, a number, a chart's name and an ending */
    NOT_UTF8 = 0x110000,
};

struct character {
    uint32_t code;
    size_t length;
};

static struct character decode(const char *text)
{
    static const uint32_t least_code[] = {0, 0, 0x80, 0x800, 0x10000};
    const struct character invalid = {NOT_UTF8, 1};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return (struct character){bytes[0], 1};
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return invalid;
    size_t length = 2U + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return invalid;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    if (code < least_code[length] || code >= NOT_UTF8 || is_surrogate)
        return invalid;
    return (struct character){code, length};
}

static bool is_spacing(uint32_t code)
{
    return code == '\n' || code == '\r' || code == '\t' || code == 0x2028 || code == 0x2029;
}

static bool is_unshowable(uint32_t code)
{
    bool is_control = code < ' ' || (code >= 0x7f && code < 0xa0);
    bool turns_text = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    bool is_noncharacter = (code & 0xfffe) == 0xfffe; /* XML forbids some */
    return is_control || turns_text || is_noncharacter || code == NOT_UTF8;
}

/* What to write for the ASCII character at `at`, or NULL for the character itself. */
typedef const char *escape_rule(const char *text, const char *at);

static void write_escaped(FILE *out, const char *text, escape_rule *rule)
{
    for (const char *at = text; *at;) {
        struct character character = decode(at);
        const char *escaped = rule && character.code < 0x80 ? rule(text, at) : NULL;
        if (escaped)
            fputs(escaped, out);
        else if (is_spacing(character.code))
            fputc(' ', out);
        else if (is_unshowable(character.code))
            fputs(REPLACEMENT, out);
        else
            fwrite(at, 1, character.length, out);
        at += character.length;
    }
}

static void write_quoted(FILE *out, const char *text, escape_rule *rule)
{
    fputc('"', out);
    write_escaped(out, text, rule);
    fputc('"', out);
}

static const char *look_up(char character, const char *keys, const char *const *escapes)
{
    const char *key = strchr(keys, character);
    return key ? escapes[key - keys] : NULL;
}

static const char *html_rule(const char *text, const char *at)
{
    (void)text;
    return look_up(*at, "&<>\"", (const char *[]){"&amp;", "&lt;", "&gt;", "&quot;"});
}

void write_html_text(FILE *out, const char *text)
{
    write_escaped(out, text, html_rule);
}

/* Entities where some dialects know no backslash escape. */
static const char *markdown_rule(const char *text, const char *at)
{
    static const char *const anywhere[] = {"&amp;", "&lt;", "&gt;", "\\\\", "\\`",   "\\*",   "\\_",
                                           "\\[",   "\\]",  "\\|",  "\\#",  "&#36;", "&#126;"};
    const char *first = text + strspn(text, " \t\r\n");
    const char *after_digits = first + strspn(first, "0123456789");
    if (at < first)
        return ""; /* indented text is code */
    if (at == first && strchr("-+", *at))
        return *at == '-' ? "\\-" : "\\+";
    if (at == after_digits && at > first && strchr(".)", *at) && !isgraph((unsigned char)at[1]))
        return *at == '.' ? "\\." : "\\)"; /* or it would start a numbered list */
    return look_up(*at, "&<>\\`*_[]|#$~", anywhere);
}

void write_markdown_text(FILE *out, const char *text)
{
    write_escaped(out, text, markdown_rule);
}

static const char *lines_rule(const char *text, const char *at)
{
    (void)text;
    return *at == '\n' ? "\n" : NULL;
}

void write_terminal_text(FILE *out, const char *text)
{
    for (struct character character; *text; text += character.length) {
        character = decode(text);
        if (is_spacing(character.code) || is_unshowable(character.code))
            fputc('?', out);
        else
            fwrite(text, 1, character.length, out);
    }
}

void write_lines(FILE *out, const char *text)
{
    write_escaped(out, text, lines_rule);
}

static const char *html_lines_rule(const char *text, const char *at)
{
    return *at == '\n' ? "\n" : html_rule(text, at);
}

void write_html_lines(FILE *out, const char *text)
{
    write_escaped(out, text, html_lines_rule);
}

void write_one_line(FILE *out, const char *text)
{
    write_escaped(out, text, NULL);
}

static const char *csv_rule(const char *text, const char *at)
{
    return *at == '"' ? "\"\"" : lines_rule(text, at);
}

void write_csv_field(FILE *out, const char *text)
{
    char first = text[strspn(text, " \t\r\n")];
    bool is_formula = first && strchr("=+-@", first);
    const char *quote = strpbrk(text, ",;\"\n") ? "\"" : "";
    fprintf(out, "%s%s", quote, is_formula ? "'" : "");
    write_escaped(out, text, csv_rule);
    fputs(quote, out);
}

/* Double quotes, as gnuplot misreads a single-quoted string that starts with a quote. Inside them
 * it would run what stands in backticks. Its SVG terminal lets "&#x" and "]]>" through, which
 * breaks the XML, and its cairo terminals expand "\U+". */
static const char *gnuplot_rule(const char *text, const char *at)
{
    if (*at == '&' && at[1] == '#')
        return "&" WORD_JOINER;
    if (*at == '>' && at > text && at[-1] == ']')
        return WORD_JOINER ">";
    if (*at == '\\' && at[1] == 'U')
        return "\\134" WORD_JOINER;
    return look_up(*at, "\"\\`@", (const char *[]){"\\\"", "\\134", "\\140", "\\100"});
}

void write_gnuplot_string(FILE *out, const char *text)
{
    write_quoted(out, text, gnuplot_rule);
}

static const char *shell_rule(const char *text, const char *at)
{
    return *at == '\'' ? "'\\''" : lines_rule(text, at);
}

void write_shell_word(FILE *out, const char *text)
{
    const char *at = text;
    while (isalnum((unsigned char)*at) || (*at && strchr("%+,-./:=@_", *at)))
        at++;
    const char *quote = *at || !*text ? "'" : "";
    fputs(quote, out);
    write_escaped(out, text, shell_rule);
    fputs(quote, out);
}

/* Environment= expands specifiers, and no variables. */
static const char *systemd_rule(const char *text, const char *at)
{
    (void)text;
    return look_up(*at, "\"\\%", (const char *[]){"\\\"", "\\\\", "%%"});
}

void write_systemd_word(FILE *out, const char *text)
{
    write_quoted(out, text, systemd_rule);
}

static const char *dockerfile_rule(const char *text, const char *at)
{
    (void)text;
    return look_up(*at, "\"\\$", (const char *[]){"\\\"", "\\\\", "\\$"});
}

void write_dockerfile_word(FILE *out, const char *text)
{
    write_quoted(out, text, dockerfile_rule);
}

char *file_name_from(const char *text, const char *fallback)
{
    char name[LONGEST_FILE_NAME + 1];
    size_t length = 0;
    for (; *text && length < LONGEST_FILE_NAME; text++) {
        if (isalnum((unsigned char)*text))
            name[length++] = (char)tolower((unsigned char)*text);
        else if (length > 0 && name[length - 1] != '-')
            name[length++] = '-';
    }
    length -= length > 0 && name[length - 1] == '-';
    name[length] = '\0';
    return xstrdup(length ? name : fallback);
}

/* In ems, by class. The charts ask for Arial, but a machine without it draws them in DejaVu Sans,
 * which is wider. */
static double character_width(uint32_t code)
{
    if (code >= 0x2e80 || code == 0x2026)
        return 1.05;
    if (code >= 0x80)
        return code < 0x250 && code != 0xd7 ? 0.66 : 0.84;
    if (strchr(" ',./:;I\\ijl|", (int)code))
        return 0.32;
    if (strchr("!()-[]frt", (int)code))
        return 0.4;
    if (strchr("%@MWm", (int)code))
        return 0.98;
    if (strchr("#&+<=>^w~", (int)code))
        return 0.84;
    return isupper((int)code) ? 0.75 : 0.63;
}

double text_width(const char *text, double font_size)
{
    double ems = 0;
    while (*text) {
        struct character character = decode(text);
        ems += character_width(character.code);
        text += character.length;
    }
    return ems * font_size;
}

/* Skips characters while they fit in `ems`. */
static const char *skip_width(const char *text, double ems)
{
    while (*text) {
        struct character character = decode(text);
        ems -= character_width(character.code);
        if (ems < 0)
            break;
        text += character.length;
    }
    return text;
}

char *text_fitted(const char *text, double font_size, double width)
{
    double whole = text_width(text, 1);
    if (whole * font_size <= width)
        return xstrdup(text);
    /* Names of one family differ at their ends, so both ends stay. */
    double room = width / font_size - text_width(ELLIPSIS, 1);
    const char *head_end = skip_width(text, room * 0.55);
    const char *tail = skip_width(text, whole - room * 0.45);
    if (*tail)
        tail += decode(tail).length;
    return xasprintf("%.*s" ELLIPSIS "%s", (int)(head_end - text), text, tail);
}
