/* For unsigned figures from different clocks or counters, which may be out of order. */
#pragma once

#include <stdint.h>

static inline uint64_t saturating_subtract(uint64_t value, uint64_t part)
{
    return value > part ? value - part : 0;
}
