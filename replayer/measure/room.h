/* How much memory a replay may take before the kernel swaps, or kills something. */
#pragma once

#include <stdint.h>

struct room {
    uint64_t bytes;
    const char *limited_by; /* "this machine" or "the cgroup's limit" */
};

struct room memory_room(void);
