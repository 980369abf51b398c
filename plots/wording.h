/* The words for ratios, verdicts and coverage, which the terminal and every file share. */
#pragma once

#include "plots/stalls.h"
#include "plots/standing.h"

#define NO_FIGURE "–"

/* Holds no text of the user's. */
struct phrase {
    char text[160];
};

/* "time", "peak RSS", "mean RSS" or "settled RSS". */
const char *measure_name(enum measure measure);

/* "Fastest", "Smallest peak" and so on. */
const char *winner_title(enum measure measure);

/* "faster", "larger", "tie", "undecided" and so on; "" without a verdict. */
const char *verdict_word(enum measure measure, enum verdict verdict);

/* "12.3 ns/event" or "60.0 MiB". */
struct phrase describe_figure(enum measure measure, const struct allocator_result *allocator);

/* "0.31× (0.29–0.33)"; without the interval if there is none, or it is under 1% wide. */
struct phrase describe_ratio(struct ratio ratio);

/* "faster: 0.31× (0.29–0.33)", or "no verdict: 0.31×". */
struct phrase describe_verdict(enum measure measure, struct ratio ratio);

/* "about 40 rounds", for an undecided ratio. */
struct phrase describe_rounds_to_decide(enum measure measure, struct ratio ratio);

/* What the allocator is worth to the program against the baseline: "saves 120 ms of 1.85 s of CPU
 * time", "costs 12.0 MiB". Empty unless the two differ for sure. */
struct phrase describe_worth(enum measure measure, const struct trace_result *trace,
                             const struct allocator_result *allocator);

/* "all 47 processes", "1 of 47 processes". */
struct phrase describe_processes(const struct trace_result *trace);

/* "There is no verdict on time or memory..."; empty if the coverage undermines nothing. */
struct phrase describe_withheld(const struct trace_result *trace);

/* "at least 1" where the results have a longer call, but no count. */
struct phrase describe_stalls(struct stall_count count);

/* How sure it is that the winner is the best: "a clear lead: ...", "a tie with ...", "undecided
 * against ...". The caller frees it. */
char *describe_certainty(enum measure measure, const struct trace_result *trace);
