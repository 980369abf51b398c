/* The words for what tuning found, which the terminal and the report share. */
#pragma once

#include "replayer/results/results.h"

/* The row with the settings that it recommends; NULL if it recommends none. */
const struct allocator_result *tuned_row_of(const struct trace_result *trace,
                                            const struct tuning *tuning);

/* A sentence or two. The caller frees them. */
char *describe_tuning(const struct trace_result *trace, const struct tuning *tuning);

/* What was minimised, within what bound, among how many. The caller frees it. */
char *describe_search(const struct trace_result *trace, const struct tuning *tuning);

/* With spaces between them, or "the default". The caller frees it. */
char *describe_settings(const struct tried_settings *tried);
