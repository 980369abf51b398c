/* Finds the quiet stretches of a recording, the point at which its memory has settled, and the real
 * time that a replay gives them. Times are in ns on the recording's clock.
 *
 * A stretch is quiet if each second of it has under 1% of the recording's mean rate of calls. A
 * shutdown can be as quiet as that, so memory counts as settled at the end of the last second of
 * the last stretch in which it held still: live bytes moved, and processes ended, by at most 1%. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    MOST_RESTS = 32
};

/* Totals from the recording's start to the end of a bin of its clock. A process weighs as much as
 * its peak of live bytes, since an allocator may hold that much for it. */
struct activity {
    uint64_t calls, live_bytes, started_weight, ended_weight;
};

/* A stretch of the recording that takes `real_ns` of a replay, which has taken `real_before`. */
struct rest {
    uint64_t from, to, real_before, real_ns;
};

/* Outside its rests a replay runs at full pace. */
struct replay_clock {
    struct rest rests[MOST_RESTS + 1]; /* and a lead-in */
    size_t rest_count;
};

/* Returns the settled point, or 0 if there is no quiet stretch from bin `first` on. `mean_rate` is
 * in calls a ns. The last stretch gets up to `most_real_ns`, and the longest of the earlier ones
 * share as much again. */
uint64_t find_quiet(const struct activity *bins, size_t first, size_t count, uint64_t bin_ns,
                    uint64_t duration, double mean_rate, uint64_t most_real_ns,
                    struct replay_clock *clock);

/* What an allocator has purged when it falls idle depends on its timers just before. So up to 2 s
 * before the last rest take their own time too: none before `earliest`, and `most_real_ns` at most.
 */
void replay_clock_add_lead_in(struct replay_clock *clock, uint64_t earliest, uint64_t most_real_ns);

/* The real time that the rests have taken by then. */
uint64_t replay_clock_read(const struct replay_clock *clock, uint64_t time);
