/* The memory of a live run over time, and the figures that are taken from it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct live_sample {
    double seconds;       /* since the start */
    uint64_t bytes;       /* of the processes that the allocator serves, a shared page once */
    uint64_t stray_bytes; /* of the others */
    /* Since the start: CPU time, and what the processes that have ended held last. */
    double cpu_seconds;
    uint64_t ended_bytes;
};

/* The sample that corresponds to the recording's settled point, which came `tail_seconds` before
 * the recording's end. The run ended at `end_seconds`. There must be a sample. */
const struct live_sample *find_settled(const struct live_sample *samples, size_t count,
                                       double end_seconds, double tail_seconds);
