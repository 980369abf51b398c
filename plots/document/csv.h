/* The results as tables for spreadsheets and scripts. An empty field is a figure that was not
 * measured. Columns are only ever added, at the end. */
#pragma once

#include "replayer/results/results.h"

#include <stdio.h>

/* A row for each trace and allocator. */
void write_results_csv(FILE *out, const struct results *results);

/* A row for each trace, allocator and kind of call, and for each band of sizes. */
void write_latency_csv(FILE *out, const struct results *results);
