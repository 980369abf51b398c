#include "replayer/results/results.h"

#include "support/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const call_kind_names[CALL_KINDS] = {"malloc", "calloc", "realloc", "aligned", "free"};

const char *const tuning_goal_names[] = {"memory", "time", NULL};
const char *const tuning_outcome_names[] = {"default",    "confirmed",  "unconfirmed",
                                            "unfinished", "impossible", NULL};

void texts_add(char ***texts, size_t *count, const char *format, ...)
{
    char text[4096];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    for (size_t i = 0; i < *count; i++) {
        if (strcmp((*texts)[i], text) == 0)
            return;
    }
    *texts = xreallocarray(*texts, *count + 1, sizeof **texts);
    (*texts)[(*count)++] = xstrdup(text);
}

void results_merge(struct results *into, struct results *from)
{
    if (into->traces_count == 0)
        run_copy(&into->run, &from->run);
    into->traces =
        xreallocarray(into->traces, into->traces_count + from->traces_count, sizeof *into->traces);
    for (size_t i = 0; i < from->traces_count; i++)
        into->traces[into->traces_count++] = from->traces[i];
    from->traces_count = 0;
    for (size_t i = 0; i < from->notes_count; i++)
        texts_add(&into->notes, &into->notes_count, "%s", from->notes[i]);
    results_free(from);
}

bool allocator_ok(const struct allocator_result *allocator)
{
    return strcmp(allocator->status, "ok") == 0;
}

bool has_speed(const struct allocator_result *allocator)
{
    return allocator_ok(allocator) && allocator->total.timing.ns_per_event.median > 0;
}

bool has_latency(const struct allocator_result *allocator)
{
    for (size_t call = 0; call < CALL_KINDS; call++) {
        if (allocator->total.timing.latency[call].max > 0)
            return allocator_ok(allocator);
    }
    return false;
}

bool has_memory(const struct allocator_result *allocator)
{
    const struct total *total = &allocator->total;
    return allocator_ok(allocator) && (total->memory[MEMORY_PEAK].bytes || total->timeline_count);
}

enum call_kind commonest_allocating_call(const struct trace_result *trace)
{
    uint64_t counts[CALL_KINDS] = {0};
    enum call_kind commonest = CALL_MALLOC;
    for (enum call_kind call = 0; call < CALL_FREE; call++) {
        for (size_t i = 0; i < trace->allocators_count; i++)
            counts[call] += trace->allocators[i].total.timing.latency[call].count;
        if (counts[call] > counts[commonest])
            commonest = call;
    }
    return commonest;
}
