#include "plots/standing.h"

bool is_measured(enum measure measure, const struct allocator_result *allocator)
{
    return measure == MEASURE_TIME ? has_speed(allocator) : has_memory(allocator);
}

double figure_of(enum measure measure, const struct allocator_result *allocator)
{
    return measure == MEASURE_TIME ? allocator->total.timing.ns_per_event.median
                                   : (double)allocator->peak_rss_bytes;
}

struct ratio ratio_between(enum measure measure, const struct allocator_result *allocator,
                           const struct allocator_result *other)
{
    return measure == MEASURE_TIME ? time_ratio_between(allocator, other)
                                   : rss_ratio_between(allocator, other);
}

static bool is_better(enum measure measure, const struct allocator_result *allocator,
                      const struct allocator_result *best_so_far)
{
    return is_measured(measure, allocator) &&
           (!best_so_far || figure_of(measure, allocator) < figure_of(measure, best_so_far));
}

const struct allocator_result *best_of(enum measure measure, const struct trace_result *trace)
{
    const struct allocator_result *best = NULL;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (is_better(measure, allocator, best))
            best = allocator;
    }
    return best;
}

static bool ties_with(enum measure measure, const struct allocator_result *allocator,
                      const struct allocator_result *best)
{
    if (!is_measured(measure, allocator))
        return false;
    /* Round by round it may even be the lower one, though its median is not. */
    enum verdict verdict = ratio_between(measure, allocator, best).verdict;
    return verdict == VERDICT_TIE || verdict == VERDICT_LOWER ||
           figure_of(measure, allocator) == figure_of(measure, best);
}

bool ties_with_best(enum measure measure, const struct trace_result *trace,
                    const struct allocator_result *allocator)
{
    const struct allocator_result *best = best_of(measure, trace);
    return best && ties_with(measure, allocator, best);
}

const struct allocator_result *runner_up_of(enum measure measure, const struct trace_result *trace)
{
    const struct allocator_result *best = best_of(measure, trace);
    const struct allocator_result *runner_up = NULL;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (is_better(measure, allocator, runner_up) && !ties_with(measure, allocator, best))
            runner_up = allocator;
    }
    return runner_up;
}

const char *verdict_word(enum measure measure, enum verdict verdict)
{
    static const char *const words[MEASURES][VERDICTS] = {
        [MEASURE_TIME] = {"", [VERDICT_TIE] = "tie", "faster", "slower"},
        [MEASURE_MEMORY] = {"", [VERDICT_TIE] = "tie", "smaller", "larger"},
    };
    return words[measure][verdict];
}

const struct memory_sample *sample_at_live_peak(const struct allocator_result *allocator)
{
    const struct memory_sample *peak = NULL;
    for (size_t i = 0; i < allocator->timeline_count; i++) {
        if (allocator->timeline[i].live_bytes > (peak ? peak->live_bytes : 0))
            peak = &allocator->timeline[i];
    }
    return peak;
}

struct fragmentation fragmentation_of(const struct memory_sample *sample)
{
    double live = (double)sample->live_bytes;
    double usable = (double)sample->usable_bytes;
    return (struct fragmentation){(usable - live) / live,
                                  ((double)sample->resident_bytes - usable) / live};
}
