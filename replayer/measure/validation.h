/* Runs a program live under each allocator of a comparison, and sets what replay predicted beside
 * what happened. Replay knows only the heap, so it predicts differences from the baseline. */
#pragma once

#include "replayer/measure/comparison.h"

struct validation_row {
    const struct allocator_result *replayed;
    char *failure; /* NULL, or why there are no figures: in replay or live */

    double *rounds; /* live seconds */
    struct estimate live_seconds;
    double live_rss_bytes; /* the median of the peaks */

    /* The baseline's live figure, plus the replayed difference. */
    double predicted_seconds, predicted_rss_bytes;
};

struct validation {
    const struct trace_result *trace;
    struct validation_row *rows; /* one for each of the trace's allocators */
    size_t rounds;
};

/* `trace` is the comparison's result for a recording of `command`. `input` is a file that each run
 * reads from its start, or -1. Fails if the baseline does. Free the validation either way. */
bool validation_run(struct validation *validation, struct comparison *comparison,
                    const struct trace_result *trace, const char *const *command, int input,
                    struct error *error);
void validation_free(struct validation *validation);

struct validation_pair {
    const struct validation_row *row, *other;
    struct ratio live, replayed; /* of row to other, in time */
};

/* Every two rows that have figures. The caller frees the array. */
struct validation_pair *validation_pairs(const struct validation *validation, size_t *count);

/* Whether the live times differ beyond the noise. */
bool pair_is_decided(const struct validation_pair *pair);

/* Whether replay names that winner too; a tie in replay is a miss. */
bool pair_agrees(const struct validation_pair *pair);
