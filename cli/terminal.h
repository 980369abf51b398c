/* Everything said to the user. Messages and progress go to stderr, data to stdout. */
#pragma once

#include "support/error.h"

#include <stdio.h>

/* "heapreplay: ..." on one line; control characters in it cannot act on the terminal. */
void print_message(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints the error and returns STATUS_FAILED. */
int print_failure(const struct error *error);

/* Writes a user's text with '?' for controls, direction overrides and bytes that are not UTF-8. */
void print_text(FILE *out, const char *text);

/* The same to stdout, cut off after `width` bytes. */
void print_clipped(const char *text, size_t width);

/* True on a terminal, unless NO_COLOR is set or TERM is dumb. */
bool use_colour(FILE *out);

/* A status line with the time left, shown only when stderr is a terminal. `fraction` runs from 0
 * to 1; a negative one means that the end is unknown. Any message clears the line. */
void progress_show(const char *activity, double fraction);
void progress_end(void);

/* Flushes stdout. Returns `status`, or STATUS_FAILED if the data could not be written. */
int finish_output(int status);
