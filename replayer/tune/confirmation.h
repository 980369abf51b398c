/* The last step of tuning: an ordinary comparison of each default with the search's winner. Its
 * rounds had no part in choosing the winner, so its verdicts mean what they do in any other. */
#pragma once

#include "replayer/tune/contest.h"

struct confirmation {
    uint64_t rounds, memory_rounds;
    double seconds; /* that it is expected to take */
};

/* The most thorough that fits into `seconds`, and else the least that can give a verdict. Unless it
 * is to be `thorough`, no more than is usually enough. `planning_seconds` is what bench_open took.
 */
struct confirmation plan_confirmation(const struct bench *bench, enum tuning_goal goal, size_t rows,
                                      double planning_seconds, double seconds, bool thorough);

/* The trace's row `index` is the contest's default, and the next its winner. Returns whether that
 * holds up; if not, it removes the row, and says why in the tuning. */
bool judge_winner(struct trace_result *trace, size_t index, const struct contest *contest,
                  struct tuning *tuning);
