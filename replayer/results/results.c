#include "replayer/results/results.h"

#include "replayer/results/statistics.h"
#include "support/memory.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* Samples are exact, but random addresses move them by a few pages from run to run. */
    SAMPLE_RESOLUTION_BYTES = 16 * 1024,
    /* The kernel's high-water mark lags by up to 32 pages on each CPU. */
    HIGH_WATER_RESOLUTION_BYTES = 128 * 1024,
};

const char *const call_kind_names[CALL_KINDS] = {"malloc", "calloc", "realloc", "aligned", "free"};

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
    return allocator_ok(allocator) && allocator->ns_per_event.median > 0;
}

bool has_latency(const struct allocator_result *allocator)
{
    for (size_t call = 0; call < CALL_KINDS; call++) {
        if (allocator->latency[call].max > 0)
            return allocator_ok(allocator);
    }
    return false;
}

bool has_memory(const struct allocator_result *allocator)
{
    return allocator_ok(allocator) && (allocator->peak_rss_bytes || allocator->timeline_count);
}

enum call_kind commonest_allocating_call(const struct trace_result *trace)
{
    uint64_t counts[CALL_KINDS] = {0};
    enum call_kind commonest = CALL_MALLOC;
    for (enum call_kind call = 0; call < CALL_FREE; call++) {
        for (size_t i = 0; i < trace->allocators_count; i++)
            counts[call] += trace->allocators[i].latency[call].count;
        if (counts[call] > counts[commonest])
            commonest = call;
    }
    return commonest;
}

struct ratio time_ratio_between(const struct allocator_result *allocator,
                                const struct allocator_result *other)
{
    if (!has_speed(allocator) || !has_speed(other))
        return (struct ratio){0};
    if (allocator->rounds_count && allocator->rounds_count == other->rounds_count)
        return ratio_of_pairs(allocator->rounds, other->rounds, other->rounds_count);
    return ratio_of_estimates(allocator->ns_per_event, other->ns_per_event);
}

static struct estimate peak_rss_of(const struct allocator_result *allocator)
{
    double peak = (double)allocator->peak_rss_bytes;
    if (allocator->peak_rss_low_bytes > allocator->peak_rss_bytes ||
        allocator->peak_rss_high_bytes < allocator->peak_rss_bytes)
        return (struct estimate){peak, peak, peak};
    return (struct estimate){peak, (double)allocator->peak_rss_low_bytes,
                             (double)allocator->peak_rss_high_bytes};
}

static double resolution_of_peak(const struct allocator_result *allocator)
{
    for (size_t i = 0; i < allocator->timeline_count; i++) {
        if (allocator->timeline[i].resident_bytes == allocator->peak_rss_bytes)
            return SAMPLE_RESOLUTION_BYTES;
    }
    return HIGH_WATER_RESOLUTION_BYTES;
}

struct ratio rss_ratio_between(const struct allocator_result *allocator,
                               const struct allocator_result *other)
{
    if (!has_memory(allocator) || !has_memory(other))
        return (struct ratio){0};
    struct estimate peak = peak_rss_of(allocator);
    struct estimate other_peak = peak_rss_of(other);
    struct ratio ratio = ratio_of_estimates(peak, other_peak);
    double resolution = fmax(resolution_of_peak(allocator), resolution_of_peak(other));
    if (ratio.verdict != VERDICT_NONE && fabs(peak.median - other_peak.median) < resolution)
        ratio.verdict = VERDICT_TIE;
    return ratio;
}
