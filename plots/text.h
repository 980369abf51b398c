/* Users' text, made safe for each place that it is written to, and measured for the charts.
 *
 * Invariant: whatever the bytes, a write_* function emits valid UTF-8 that its reader takes as text
 * and nothing else. Bytes that are not UTF-8, and characters that act instead of showing (controls,
 * direction overrides), come out as U+FFFD. A line break is kept where the place can hold one, and
 * is a space elsewhere. */
#pragma once

#include <stdio.h>

/* For element contents and quoted attributes. */
void write_html_text(FILE *out, const char *text);

/* For <pre>: line breaks stay. */
void write_html_lines(FILE *out, const char *text);

/* For paragraphs, headings, link text and table cells. */
void write_markdown_text(FILE *out, const char *text);

/* One RFC 4180 field. What a spreadsheet would take for a formula gets an apostrophe in front. */
void write_csv_field(FILE *out, const char *text);

/* A string constant, with its quotes. */
void write_gnuplot_string(FILE *out, const char *text);

/* For a comment that ends with its line. */
void write_one_line(FILE *out, const char *text);

/* For a terminal, whatever its encoding: '?' stands for U+FFFD and for line breaks. */
void write_terminal_text(FILE *out, const char *text);

/* For a block of code: line breaks stay. */
void write_lines(FILE *out, const char *text);

/* One word of a POSIX shell. */
void write_shell_word(FILE *out, const char *text);

/* One word of a systemd unit's Environment=, and one value of a Dockerfile's ENV, with quotes. */
void write_systemd_word(FILE *out, const char *text);
void write_dockerfile_word(FILE *out, const char *text);

/* ASCII letters, digits and single hyphens; `fallback` if the text has none. The caller frees it.
 */
char *file_name_from(const char *text, const char *fallback);

/* An estimate, in pixels, for the charts' font at `font_size`. It errs on the wide side. */
double text_width(const char *text, double font_size);

/* The text, with its middle left out if it is wider than `width`. The caller frees it. */
char *text_fitted(const char *text, double font_size, double width);
