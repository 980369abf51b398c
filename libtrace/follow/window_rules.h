/* How much of a recording a follower keeps whole. All zero keeps everything. */
#pragma once

#include <stdint.h>

struct window_rules {
    uint64_t length;    /* in nanoseconds; 0 for no limit */
    uint64_t max_bytes; /* for the whole spool; 0 for no limit */
};
