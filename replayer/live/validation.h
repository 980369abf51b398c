/* Runs a program live under each allocator of a comparison, and sets what replay predicted beside
 * what happened. Replay knows only the heap, so it predicts differences from the baseline. */
#pragma once

#include "replayer/live/live_run.h"
#include "replayer/measure/comparison.h"

enum live_figure {
    LIVE_WALL_SECONDS,
    LIVE_CPU_SECONDS,
    LIVE_RSS_BYTES, /* the peak of the largest process */
    LIVE_PEAK_BYTES,
    LIVE_SETTLED_BYTES,
    LIVE_FIGURES,
};

struct checked_figure {
    double *runs;     /* times are paired by index across the rows */
    size_t run_count; /* 0 if it could not be measured */
    struct estimate live;
    double predicted; /* the baseline's live median, plus the replayed difference */
};

struct validation_row {
    const struct allocator_result *replayed;
    char *failure; /* NULL, or why there are no figures: in replay or live */
    struct checked_figure figures[LIVE_FIGURES];
    char **notes;
    size_t notes_count;
};

struct validation {
    const struct trace_result *trace;
    struct validation_row *rows; /* one for each of the trace's allocators */
    size_t rounds;
    /* How long a server runs is up to its load, so it is judged by its CPU time. */
    enum live_figure time;
    size_t most_processes; /* seen at once */
};

/* `trace` is the comparison's result for a recording of the program. Fails if the baseline does.
 * Free the validation either way. */
bool validation_run(struct validation *validation, struct comparison *comparison,
                    const struct trace_result *trace, const struct live_program *program,
                    struct error *error);
void validation_free(struct validation *validation);

/* Whether the row and the baseline both have that figure. */
bool validation_has(const struct validation *validation, const struct validation_row *row,
                    enum live_figure figure);

struct validation_pair {
    const struct validation_row *row, *other;
    struct ratio live, replayed; /* of row to other, in time */
};

/* Every two rows that have figures. The caller frees the array. */
struct validation_pair *validation_pairs(const struct validation *validation, size_t *count);

/* The faster of the two by one of its ratios; NULL for any other verdict. */
const struct validation_row *pair_winner(const struct validation_pair *pair, struct ratio ratio);
