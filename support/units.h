/* Numbers as people type and read them. The harness never calls setlocale, so the decimal mark is
 * always a point. */
#pragma once

#include "support/error.h"

#include <stdint.h>

/* A whole number from `least` to `most`. */
bool parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                 struct error *error);

/* "4096", "64k", "1.5MiB", "2G": powers of 1024. */
bool parse_bytes(const char *text, uint64_t *bytes, struct error *error);

/* "250ms", "1.5s", "10m", "2h"; a bare number is seconds. */
bool parse_duration(const char *text, uint64_t *nanoseconds, struct error *error);

/* Returned by value, for printf("%s", format_bytes(n).text). */
struct formatted {
    char text[40];
};

struct formatted format_bytes(double bytes);          /* "12.3 MiB" */
struct formatted format_duration(double nanoseconds); /* "1.25 ms" */
struct formatted format_count(uint64_t count);        /* "1,234,567" */
