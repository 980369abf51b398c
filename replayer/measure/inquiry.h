/* What the memory pass is asked to find out beyond how much is resident. Zero asks for nothing. */
#pragma once

#include "replayer/results/split.h"
#include "replayer/worker/job.h"
#include "support/error.h"

/* One live block's part in a split, over all processes that hold it. */
struct holding {
    uint32_t image;  /* the number of the process that last allocated or resized it */
    uint64_t record; /* of that call, from 0 */
    double live_bytes, pinned_bytes;
};

/* By image, and then by record. */
struct holdings {
    struct holding *items;
    size_t count, capacity;
    uint64_t time, event; /* of the split; ns after the recording began, as an image's start_time */
};

struct inquiry {
    unsigned times; /* a bit for each enum split_time at which the heap is split */
    size_t most_map_cells;
    /* If set, there is one allocator and one time, and its holdings are put here. The trace's
     * profile and a forked chosen process's own figures are then left out. */
    struct holdings *holdings;
};

/* Of one run. */
struct findings {
    struct heap_split splits[SPLIT_TIMES];
    struct holdings holdings;
    struct error failure; /* why a split is missing; "" if none is */
};

/* A strip across the page for each allocator. */
#define REPORT_INQUIRY                                                                             \
    ((struct inquiry){.times = 1 << SPLIT_PEAK | 1 << SPLIT_SETTLED,                               \
                      .most_map_cells = (size_t)128 * MAP_COLUMN_CELLS})

static inline enum listing inquiry_listing(const struct inquiry *inquiry)
{
    if (!inquiry->times)
        return LIST_NOTHING;
    return inquiry->holdings ? LIST_BIRTHS : LIST_EXTENTS;
}
