/* Each allocator's ratios to the baseline, averaged over traces by their geometric mean. */
#pragma once

#include "plots/section/outline.h"
#include "plots/standing.h"

struct mean_ratio {
    /* One for each trace on which it and the baseline were both measured, and whose coverage does
     * not undermine the figure. */
    double *ratios;
    size_t count;

    /* Its interval is the noise of measuring these traces, and says nothing of other programs.
     * If one of them has no interval, the mean has none. */
    struct ratio mean;
    size_t fewest_rounds;      /* of any of these traces; 0 if none says */
    size_t verdicts[VERDICTS]; /* how many traces had each */
};

struct summary_row {
    const char *name;
    struct mean_ratio of[MEASURES];
};

struct summary {
    const char *baseline;     /* that of the first trace; its own row is the first */
    size_t traces;            /* on which that baseline ran; others are left out */
    size_t undermined;        /* of those, how many have a figure left out for a gap */
    struct summary_row *rows; /* in the order in which the names first appear */
    size_t count;
};

struct summary summary_of(const struct chapter *chapters, size_t count);
void summary_free(struct summary *summary);
