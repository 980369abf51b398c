/* The rare long calls, which no percentile shows. */
#pragma once

#include "replayer/results/results.h"

struct stall_count {
    uint64_t calls;
    bool is_least; /* the results lack a count, and the longest call is all that tells */
};

struct stalls {
    uint64_t timed_calls;
    struct stall_count over_100us, over_1ms;
    double longest_ns;
    enum call_kind longest_call;
};

/* Of one kind of call. */
struct stalls stalls_of(const struct latency *latency);

struct stalls stalls_of_all(const struct latency latencies[CALL_KINDS]);
