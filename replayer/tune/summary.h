/* Puts what a search found into the results. */
#pragma once

#include "replayer/tune/contest.h"

/* Its outcome is that without a confirmation. */
void summarise_contest(struct tuning *tuning, const struct contest *contest, double bound_percent);

/* Replaces the trace's rows by those of each default and each best candidate, with the search's own
 * figures. They were picked for being low, so they get no intervals and no verdicts. */
void take_search_rows(struct trace_result *trace, const struct contest *contests, size_t count);

/* Closes the gap. */
void remove_row(struct trace_result *trace, size_t index);
