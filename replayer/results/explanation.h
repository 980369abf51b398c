/* What `explain` finds: one allocator's split at one time, and the blocks that pin its pages. */
#pragma once

#include "libtrace/profile/symbols.h"
#include "replayer/results/results.h"

enum {
    MOST_SITE_THREADS = 8
};

struct site_thread {
    uint64_t process, thread, pinned_bytes;
};

/* The live blocks of one call stack or, where they have none, of one band of sizes and thread. */
struct pinning_site {
    uint64_t pinned_bytes, live_bytes; /* both resident */
    uint64_t blocks, least_size, most_size;
    /* Since they were allocated or last resized: in ns, or in events if the trace has no clock. */
    double mean_age, oldest_age;
    struct site_thread threads[MOST_SITE_THREADS]; /* those that pin the most */
    uint64_t thread_count, process_count;
    struct site_frame *frames; /* the allocator's caller first */
    size_t depth;              /* 0 without a stack */
};

struct explanation {
    const struct trace_result *trace; /* with one allocator, which has the split */
    enum split_time time;
    const struct pinning_site *sites; /* the worst first */
    size_t site_count;
    uint64_t stack_every; /* above 1, the sites' figures are scaled up from a sample */
};

static inline const struct heap_split *split_of(const struct explanation *explanation)
{
    return &explanation->trace->allocators->total.splits[explanation->time];
}

static inline bool ages_are_times(const struct explanation *explanation)
{
    return explanation->trace->total.recorded_seconds > 0;
}
