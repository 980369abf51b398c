/* A process's title as ps shows it, from the words that the kernel keeps. */
#pragma once

#include "libtrace/spool/format.h"

#include <string.h>

/* Each word ends in NUL. Programs pad a title with NULs or with spaces. */
static inline void title_from_words(char title[SPOOL_TITLE_BYTES], const char *words, size_t bytes)
{
    size_t length = bytes < SPOOL_TITLE_BYTES ? bytes : SPOOL_TITLE_BYTES - 1;
    while (length > 0 && (words[length - 1] == '\0' || words[length - 1] == ' '))
        length--;
    for (size_t i = 0; i < length; i++)
        title[i] = (char)(words[i] ? words[i] : ' ');
    memset(title + length, 0, SPOOL_TITLE_BYTES - length);
}
