/* Allocation for the harness's bookkeeping. These never return NULL: with no memory left they
 * remove temporary files and exit with status 1. A size that comes from input is checked against a
 * stated limit first. Not for preloaded code or the replay worker. */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

void *xcalloc(size_t count, size_t size) __attribute__((malloc, returns_nonnull));
void *xreallocarray(void *items, size_t count, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((malloc, returns_nonnull));
char *xasprintf(const char *format, ...)
    __attribute__((format(printf, 1, 2), malloc, returns_nonnull));

/* Returns the array with room for `needed` items, doubling *capacity. New items are zero. */
void *xgrow(void *items, size_t *capacity, size_t needed, size_t size)
    __attribute__((returns_nonnull, warn_unused_result));
