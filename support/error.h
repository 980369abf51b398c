/* Errors as values. A function that can fail returns false (or NULL) and leaves one sentence that
 * names the cause in its last argument. Only cli/ prints it. */
#pragma once

#include <stdbool.h>

struct error {
    char message[1024];
};

/* Replaces the message. */
void error_format(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same, followed by ": " and the text for errno. */
void error_format_errno(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Puts context and ": " in front of the message. */
void error_prepend(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline bool error_result(void)
{
    return false;
}

/* For `return fail_with(error, ...)`. Macros, so that static analysis sees the false. */
#define fail_with(...) (error_format(__VA_ARGS__), error_result())
#define fail_errno(...) (error_format_errno(__VA_ARGS__), error_result())
#define fail_within(...) (error_prepend(__VA_ARGS__), error_result())
