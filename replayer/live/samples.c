#include "replayer/live/samples.h"

#include <math.h>
#include <stdbool.h>

/* Less than the second that a quiet stretch lasts, by room for the samples' spacing. */
static const double window_seconds = 0.7;
/* A shutdown can free much before its CPU time shows. */
static const double guard_seconds = 0.1;
/* What an idle server's timers may add to one window and not to another. */
static const double timer_cpu_seconds = 0.005;
/* Without the tracer, and under another allocator, the tail takes another time. */
static const double least_pace = 0.25, most_pace = 2;

/* The last one up to then, or the first. */
static const struct live_sample *sample_at(const struct live_sample *first,
                                           const struct live_sample *latest, double seconds)
{
    while (latest > first && latest->seconds > seconds)
        latest--;
    return latest;
}

/* The CPU time of the window that ends here; infinite if memory grew or left with its processes.
 * It may shrink otherwise, since this is when allocators purge. */
static double unrest(const struct live_sample *first, const struct live_sample *end)
{
    const struct live_sample *start = sample_at(first, end, end->seconds - window_seconds);
    uint64_t slack = start->bytes / 100;
    bool holds_still = start < end && end->bytes <= start->bytes + slack &&
                       end->ended_bytes - start->ended_bytes <= slack;
    return holds_still ? end->cpu_seconds - start->cpu_seconds : INFINITY;
}

/* A live run counts no calls, so the recording only says about where to look. There, the stretch
 * ends with the last window that is as calm as any. */
const struct live_sample *find_settled(const struct live_sample *samples, size_t count,
                                       double end_seconds, double tail_seconds)
{
    const struct live_sample *latest =
        sample_at(samples, samples + count - 1, end_seconds - tail_seconds * least_pace);
    const struct live_sample *earliest =
        sample_at(samples, latest,
                  fmin(latest->seconds, end_seconds - tail_seconds * most_pace) - window_seconds);
    double calmest = INFINITY;
    for (const struct live_sample *sample = earliest; sample <= latest; sample++)
        calmest = fmin(calmest, unrest(samples, sample));
    if (isinf(calmest))
        return sample_at(samples, latest, end_seconds - tail_seconds - guard_seconds);
    while (unrest(samples, latest) > calmest * 1.5 + timer_cpu_seconds)
        latest--;
    return sample_at(samples, latest, latest->seconds - guard_seconds);
}
