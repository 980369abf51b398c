/* What one run of the memory pass reads from the kernel, at each of the plan's moments. */
#pragma once

#include "replayer/measure/kinds.h"
#include "replayer/measure/meter.h"
#include "replayer/measure/trial.h"

struct reading {
    /* Of all processes, a shared page counted once. */
    uint64_t resident, huge, lazy_free, unmapped_huge, rounding;
    uint64_t resident_by_kind[MOST_KINDS];
    int64_t unused; /* live bytes that the replay leaves untouched; known if there is an inquiry */

    bool has_chosen; /* it is alive */
    struct process_memory chosen;
    uint64_t chosen_rounding;
};

struct readings {
    struct reading *moments;
    uint64_t chosen_peak_live_bytes;
    bool was_blind;           /* see meter_was_blind */
    struct findings findings; /* zero unless the trial has a basis; the caller frees them */
};

/* False as trial_replay gives NULL. Free `moments` either way. */
bool take_readings(struct readings *readings, struct trial *trial, const struct plan *plan,
                   size_t row, struct error *error);
