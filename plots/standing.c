#include "plots/standing.h"

#include <sys/param.h>

static const struct allocator_result *lowest_but(const struct allocator_result *left_out,
                                                 enum measure measure,
                                                 const struct trace_result *trace)
{
    const struct allocator_result *lowest = NULL;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (allocator != left_out && is_measured(measure, trace, allocator) &&
            (!lowest || figure_of(measure, allocator) < figure_of(measure, lowest)))
            lowest = allocator;
    }
    return lowest;
}

const struct allocator_result *lowest_of(enum measure measure, const struct trace_result *trace)
{
    return lowest_but(NULL, measure, trace);
}

const struct allocator_result *winner_of(enum measure measure, const struct trace_result *trace)
{
    return is_undermined(measure, trace) ? NULL : lowest_of(measure, trace);
}

struct ratio ratio_to_winner(enum measure measure, const struct trace_result *trace,
                             const struct allocator_result *allocator)
{
    struct ratio ratio = ratio_between(measure, trace, allocator, winner_of(measure, trace));
    /* Round by round it may be the lower one, though its median is not. */
    if (ratio.verdict == VERDICT_LOWER)
        ratio.verdict = VERDICT_UNDECIDED;
    return ratio;
}

const struct allocator_result *runner_up_of(enum measure measure, const struct trace_result *trace)
{
    return lowest_but(winner_of(measure, trace), measure, trace);
}

bool is_decided(enum measure measure, const struct trace_result *trace)
{
    const struct allocator_result *winner = winner_of(measure, trace);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (allocator == winner || !is_measured(measure, trace, allocator))
            continue;
        enum verdict verdict = ratio_to_winner(measure, trace, allocator).verdict;
        if (verdict != VERDICT_TIE && verdict != VERDICT_HIGHER)
            return false;
    }
    return true;
}

bool may_be_best(enum measure measure, const struct trace_result *trace,
                 const struct allocator_result *allocator)
{
    if (!winner_of(measure, trace))
        return false;
    enum verdict verdict = ratio_to_winner(measure, trace, allocator).verdict;
    return verdict == VERDICT_TIE || verdict == VERDICT_UNDECIDED;
}

const struct memory_sample *sample_at_live_peak(const struct memory_sample *timeline, size_t count)
{
    const struct memory_sample *peak = NULL;
    for (size_t i = 0; i < count; i++) {
        if (timeline[i].live_bytes > (peak ? peak->live_bytes : 0))
            peak = &timeline[i];
    }
    return peak;
}

struct memory_sample most_in_timeline(const struct allocator_result *allocator)
{
    struct memory_sample most = {0};
    for (size_t i = 0; i < allocator->total.timeline_count; i++) {
        const struct memory_sample *sample = &allocator->total.timeline[i];
        most.huge_bytes = MAX(most.huge_bytes, sample->huge_bytes);
        most.unmapped_huge_bytes = MAX(most.unmapped_huge_bytes, sample->unmapped_huge_bytes);
        most.lazy_free_bytes = MAX(most.lazy_free_bytes, sample->lazy_free_bytes);
    }
    return most;
}

struct fragmentation fragmentation_of(const struct memory_sample *sample)
{
    double live = (double)sample->live_bytes;
    double usable = (double)sample->usable_bytes;
    return (struct fragmentation){(usable - live) / live,
                                  ((double)sample->resident_bytes - usable) / live};
}
