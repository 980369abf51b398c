/* A line of a log, taken apart from the left. It is not NUL-terminated and may hold any bytes.
 * Each take_ function skips blanks first, and on failure leaves the text as it was. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct text {
    const char *next, *end;
};

static inline size_t text_length(struct text text)
{
    return (size_t)(text.end - text.next);
}

static inline bool text_is(struct text text, const char *word)
{
    return text_length(text) == strlen(word) && memcmp(text.next, word, strlen(word)) == 0;
}

static inline bool text_starts_with(struct text text, const char *prefix)
{
    return text_length(text) >= strlen(prefix) && memcmp(text.next, prefix, strlen(prefix)) == 0;
}

static inline bool is_blank(char character)
{
    return character == ' ' || character == '\t';
}

static inline struct text skip_blanks(struct text text)
{
    while (text.next < text.end && is_blank(*text.next))
        text.next++;
    return text;
}

static inline bool text_is_done(struct text text)
{
    return text_length(skip_blanks(text)) == 0;
}

/* Nothing is left, or a blank comes next. */
static inline bool text_is_at_break(struct text text)
{
    return text.next == text.end || is_blank(*text.next);
}

static inline bool take_literal(struct text *text, const char *literal)
{
    struct text rest = skip_blanks(*text);
    if (!text_starts_with(rest, literal))
        return false;
    text->next = rest.next + strlen(literal);
    return true;
}

/* One character that stands alone, or '\0'. */
char take_letter(struct text *text);

/* Letters, digits and underscores, starting with no digit. Empty if there are none. */
struct text take_name(struct text *text);

/* These fail past 64 bits. */
bool take_decimal(struct text *text, uint64_t *number);
bool take_hex(struct text *text, uint64_t *number);

/* As printf's %p and %#x write them: "0x1f", and for zero also "0" and "(nil)". */
bool take_pointer(struct text *text, uint64_t *pointer);
