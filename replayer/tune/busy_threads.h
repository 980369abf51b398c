/* How many threads of a recording could contend for an allocator's locks. */
#pragma once

#include "replayer/plan/cast.h"

/* The most in any process: the fewest threads that make nine in ten of its calls, but no more than
 * were alive at once. 0 if that is not above `cores`. */
bool count_busy_threads(const struct cast *cast, uint64_t cores, uint64_t *busy,
                        struct error *error);
