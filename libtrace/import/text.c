#include "libtrace/import/text.h"

char take_letter(struct text *text)
{
    struct text rest = skip_blanks(*text);
    if (rest.next == rest.end || !text_is_at_break((struct text){rest.next + 1, rest.end}))
        return '\0';
    text->next = rest.next + 1;
    return *rest.next;
}

/* 0 to 35 for a digit or a letter, whatever the locale. */
static unsigned digit_value(char character)
{
    unsigned digit = (unsigned char)character - (unsigned)'0';
    unsigned letter = ((unsigned char)character | 0x20U) - (unsigned)'a';
    if (digit < 10)
        return digit;
    return letter < 26 ? letter + 10 : UINT8_MAX;
}

struct text take_name(struct text *text)
{
    const char *start = skip_blanks(*text).next;
    const char *end = start;
    if (start == text->end || digit_value(*start) < 10)
        return (struct text){start, start};
    while (end < text->end && (*end == '_' || digit_value(*end) != UINT8_MAX))
        end++;
    if (end > start)
        text->next = end;
    return (struct text){start, end};
}

static inline bool take_digits(struct text *text, unsigned base, uint64_t *number)
{
    const char *start = skip_blanks(*text).next;
    const char *next = start;
    uint64_t value = 0;
    for (; next < text->end && digit_value(*next) < base; next++) {
        if (__builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, digit_value(*next), &value))
            return false;
    }
    if (next == start)
        return false;
    text->next = next;
    *number = value;
    return true;
}

bool take_decimal(struct text *text, uint64_t *number)
{
    return take_digits(text, 10, number);
}

bool take_hex(struct text *text, uint64_t *number)
{
    return take_digits(text, 16, number);
}

bool take_pointer(struct text *text, uint64_t *pointer)
{
    struct text rest = *text;
    uint64_t value = 0;
    bool is_pointer = take_literal(&rest, "0x") || take_literal(&rest, "0X")
                          ? !text_is_at_break(rest) && take_hex(&rest, &value)
                          : take_literal(&rest, "(nil)") || (take_hex(&rest, &value) && value == 0);
    if (is_pointer) {
        *text = rest;
        *pointer = value;
    }
    return is_pointer;
}
