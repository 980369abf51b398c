#include "replayer/results/gate.h"

#include "replayer/results/statistics.h"
#include "support/memory.h"

#include <string.h>

const struct trace_result *gate_find_trace(const struct results *earlier, const char *name,
                                           const char *host)
{
    const struct trace_result *found = NULL;
    for (size_t i = 0; i < earlier->traces_count; i++) {
        const struct trace_result *trace = &earlier->traces[i];
        if (strcmp(trace->name, name) == 0 &&
            (!found || strcmp(trace->run.machine.host, host) == 0))
            found = trace;
    }
    return found;
}

const struct allocator_result *gate_find_row(const struct trace_result *trace, const char *name)
{
    for (size_t i = 0; trace && i < trace->allocators_count; i++) {
        if (strcmp(trace->allocators[i].name, name) == 0)
            return &trace->allocators[i];
    }
    return NULL;
}

static struct estimate whole_time(const struct trace_result *trace,
                                  const struct allocator_result *row)
{
    double calls = (double)(trace->replayed_calls ? trace->replayed_calls : trace->events);
    struct estimate time = row->timing.ns_per_event;
    /* A budget that somebody wrote into the file has no interval around it. */
    if (time.low <= 0 || time.low > time.median || time.high < time.median)
        time.low = time.high = time.median;
    return (struct estimate){time.median * calls, time.low * calls, time.high * calls};
}

static size_t compare_row(const struct trace_result *old_trace, const struct trace_result *trace,
                          const struct allocator_result *row, struct change *changes)
{
    const struct allocator_result *old = gate_find_row(old_trace, row->name);
    size_t count = 0;
    if (old && has_speed(old) && has_speed(row)) {
        struct estimate before = whole_time(old_trace, old);
        struct estimate now = whole_time(trace, row);
        changes[count++] =
            (struct change){trace->name,   row->name,  false,
                            before.median, now.median, ratio_of_estimates(now, before)};
    }
    if (old && has_memory(old) && has_memory(row))
        changes[count++] = (struct change){trace->name,
                                           row->name,
                                           true,
                                           (double)old->peak_rss_bytes,
                                           (double)row->peak_rss_bytes,
                                           rss_ratio_between(row, old)};
    return count;
}

struct change *gate_compare(const struct results *earlier, const struct results *results,
                            size_t *count)
{
    struct change *changes = NULL;
    size_t capacity = 0;
    *count = 0;
    for (size_t i = 0; i < results->traces_count; i++) {
        const struct trace_result *trace = &results->traces[i];
        const struct trace_result *old =
            gate_find_trace(earlier, trace->name, trace->run.machine.host);
        changes = xgrow(changes, &capacity, *count + 2 * trace->allocators_count, sizeof *changes);
        for (size_t row = 0; row < trace->allocators_count; row++)
            *count += compare_row(old, trace, &trace->allocators[row], changes + *count);
    }
    return changes;
}

bool is_regression(const struct change *change, double most_percent)
{
    return change->ratio.verdict == VERDICT_HIGHER && change->ratio.median > 1 + most_percent / 100;
}

const char *gate_find_mismatch(const struct run *earlier, const struct run *run)
{
    const struct {
        const char *what, *before, *now;
    } facts[] = {
        {"--touch", earlier->settings.touch, run->settings.touch},
        {"--pace", earlier->settings.pace, run->settings.pace},
        {"--thp", earlier->settings.thp, run->settings.thp},
        {"processor", earlier->machine.cpu, run->machine.cpu},
        {"huge page mode", earlier->machine.thp, run->machine.thp},
    };
    for (size_t i = 0; i < COUNT_OF(facts); i++) {
        if (*facts[i].before && strcmp(facts[i].before, facts[i].now) != 0)
            return facts[i].what;
    }
    return earlier->settings.one_thread != run->settings.one_thread ? "--one-thread" : NULL;
}
