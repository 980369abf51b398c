#include "plots/stalls.h"

static struct stall_count count_over(double ns, uint64_t stated, const struct latency *latency)
{
    bool is_missing = stated == 0 && latency->max > ns;
    return (struct stall_count){is_missing ? 1 : stated, is_missing};
}

struct stalls stalls_of(const struct latency *latency)
{
    return (struct stalls){
        .timed_calls = latency->count,
        .over_100us = count_over(1e5, latency->over_100us, latency),
        .over_1ms = count_over(1e6, latency->over_1ms, latency),
        .longest_ns = latency->max,
    };
}

static void add_count(struct stall_count *sum, struct stall_count count)
{
    sum->calls += count.calls;
    sum->is_least |= count.is_least;
}

struct stalls stalls_of_all(const struct latency latencies[CALL_KINDS])
{
    struct stalls all = {0};
    for (enum call_kind call = 0; call < CALL_KINDS; call++) {
        struct stalls own = stalls_of(&latencies[call]);
        all.timed_calls += own.timed_calls;
        add_count(&all.over_100us, own.over_100us);
        add_count(&all.over_1ms, own.over_1ms);
        if (own.longest_ns > all.longest_ns) {
            all.longest_ns = own.longest_ns;
            all.longest_call = call;
        }
    }
    return all;
}
