/* Takes the runs of a memory pass, one after another.
 *
 * A service's run spends most of its time asleep, in the rest after its load. If the settings let
 * rests overlap, the next run starts as soon as the last has made its calls, and each is conducted
 * by a forked copy of heapreplay. No two loads run at once, so each has the cores to itself. */
#pragma once

#include "replayer/measure/readings.h"

struct memory_run {
    size_t row;
    struct readings *readings; /* zero at first; the caller frees `moments` either way */

    bool succeeded;      /* if not, it was never started, or its row says why */
    double seconds;      /* in all */
    double busy_seconds; /* until the next could start */
};

/* Starts none after `last_start`, on the monotonic clock. */
void take_memory_runs(struct memory_run *runs, size_t count, struct trial *trial,
                      const struct plan *plan, double last_start);
