/* Sorts a recording's processes into kinds by their names, as ps would show them. */
#pragma once

#include "replayer/plan/cast.h"
#include "replayer/results/results.h"

enum {
    MOST_KINDS = 8 /* the last then stands for all the others */
};

/* Fills in the result's kinds, and returns each process's. The caller frees the array. */
uint8_t *sort_into_kinds(const struct cast *cast, struct trace_result *result);
