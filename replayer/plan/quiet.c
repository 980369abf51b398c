#include "replayer/plan/quiet.h"

#include <stdbool.h>
#include <string.h>
#include <sys/param.h>

enum {
    /* A second, less two ticks of the coarse clock that times a process without threads. */
    WINDOW_NS = 980000000,
    PERCENT = 100,
    LEAD_IN_NS = 2000000000, /* twice the purge delay of mimalloc 3, the longest but jemalloc's */
    /* A small heap holds still in spite of a request that is under way. */
    LEAST_MOVEMENT_BYTES = 256 * 1024,
};

static bool holds_still(const struct activity *before, const struct activity *after)
{
    uint64_t movement =
        MAX(before->live_bytes, after->live_bytes) - MIN(before->live_bytes, after->live_bytes);
    return movement <= MAX(before->live_bytes / PERCENT, LEAST_MOVEMENT_BYTES) &&
           after->ended_weight - before->ended_weight <=
               (before->started_weight - before->ended_weight) / PERCENT;
}

static uint64_t length_of(const struct rest *rest)
{
    return rest->to - rest->from;
}

/* The newest is always kept; the shortest of the others makes room for it. */
static struct rest *add_rest(struct replay_clock *clock, uint64_t from)
{
    if (clock->rest_count == MOST_RESTS) {
        struct rest *shortest = clock->rests;
        for (struct rest *rest = clock->rests; rest < clock->rests + MOST_RESTS; rest++) {
            if (length_of(rest) < length_of(shortest))
                shortest = rest;
        }
        clock->rest_count--;
        memmove(shortest, shortest + 1,
                (size_t)(clock->rests + clock->rest_count - shortest) * sizeof *shortest);
    }
    clock->rests[clock->rest_count] = (struct rest){.from = from};
    return &clock->rests[clock->rest_count++];
}

static void grant_real_time(struct replay_clock *clock, uint64_t most_real_ns)
{
    uint64_t earlier = 0;
    for (size_t i = 0; i + 1 < clock->rest_count; i++)
        earlier += length_of(&clock->rests[i]);
    uint64_t granted = 0;
    for (size_t i = 0; i < clock->rest_count; i++) {
        struct rest *rest = &clock->rests[i];
        uint64_t claim = i + 1 < clock->rest_count ? earlier : length_of(rest);
        double part = claim > most_real_ns ? (double)most_real_ns / (double)claim : 1;
        rest->real_before = granted;
        rest->real_ns = (uint64_t)((double)length_of(rest) * part);
        granted += rest->real_ns;
    }
}

uint64_t find_quiet(const struct activity *bins, size_t first, size_t count, uint64_t bin_ns,
                    uint64_t duration, double mean_rate, uint64_t most_real_ns,
                    struct replay_clock *clock)
{
    *clock = (struct replay_clock){0};
    size_t window = (WINDOW_NS + bin_ns - 1) / bin_ns;
    if (duration < (first + window) * bin_ns)
        return 0;
    double most_calls = mean_rate / (double)PERCENT * (double)(window * bin_ns);
    struct rest *rest = NULL;
    uint64_t settled = 0;
    for (size_t end = first + window; end <= count; end++) {
        const struct activity *before =
            end > window ? &bins[end - window - 1] : &(struct activity){0};
        const struct activity *after = &bins[end - 1];
        if ((double)(after->calls - before->calls) >= most_calls)
            continue;
        uint64_t from = (end - window) * bin_ns;
        if (!rest || from > rest->to) {
            rest = add_rest(clock, from);
            settled = 0;
        }
        rest->to = MIN(end * bin_ns - 1, duration);
        if (holds_still(before, after))
            settled = rest->to;
    }
    if (!rest)
        return 0;
    if (settled)
        rest->to = settled;
    grant_real_time(clock, most_real_ns);
    return rest->to;
}

void replay_clock_add_lead_in(struct replay_clock *clock, uint64_t earliest, uint64_t most_real_ns)
{
    if (clock->rest_count == 0)
        return;
    struct rest *last = &clock->rests[clock->rest_count - 1];
    uint64_t busy = last->from - (last > clock->rests ? last[-1].to : MIN(earliest, last->from));
    uint64_t length = MIN(busy, MIN(LEAD_IN_NS, most_real_ns));
    if (length == 0)
        return;
    last[1] = *last;
    last[1].real_before += length;
    *last = (struct rest){last->from - length, last->from, last->real_before, length};
    clock->rest_count++;
}

uint64_t replay_clock_read(const struct replay_clock *clock, uint64_t time)
{
    for (size_t i = clock->rest_count; i-- > 0;) {
        const struct rest *rest = &clock->rests[i];
        if (time >= rest->to)
            return rest->real_before + rest->real_ns;
        if (time > rest->from)
            return rest->real_before + (uint64_t)((double)(time - rest->from) *
                                                  (double)rest->real_ns / (double)length_of(rest));
    }
    return 0;
}
