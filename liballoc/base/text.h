/* What set-up needs of string.h, whose functions another library may wrap. */
#pragma once

#include "liballoc/base/compiler.h"

/* The rest of `text`, or NULL if it does not start so. */
static inline const char *text_after(const char *text, const char *prefix)
{
    for (; *prefix; prefix++, text++) {
        if (*text != *prefix)
            return NULL;
    }
    return text;
}

static inline bool text_equals(const char *text, const char *other)
{
    const char *rest = text_after(text, other);
    return rest && !*rest;
}

/* The first of either character, or the end. */
static inline const char *text_until(const char *text, char one, char other)
{
    while (*text && *text != one && *text != other)
        text++;
    return text;
}
