/* What `compare` prints: the summary of a comparison, and the verdict of the regression gate. */
#pragma once

#include "plots/standing.h"

/* One line of a summary, which may hold users' text. */
void print_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

void print_trace_summary(const struct trace_result *trace);

/* What each allocator lacks, or printed. */
void print_row_notes(const struct trace_result *trace);

/* The geometric means of the ratios, if there are several traces. */
void print_overall_summary(const struct results *results);

/* To stderr, a line for each. Returns true if any allocator failed. */
bool print_failed_rows(const struct trace_result *trace);

/* `most_percent` is negative if nothing is to fail. Returns true if the gate is passed. */
bool print_gate(const struct results *earlier, const struct results *results, double most_percent);
