/* The state of the machine's free memory. A virtual machine that hands free memory back to its host
 * has two prices for a huge page: one that was freed a moment ago is at hand, and any other must
 * first come from the host. A timed run would pay whichever its predecessor happened to leave. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    /* Linux reports free pages to the host 2 s after they were freed. */
    COOLING_SECONDS = 3
};

/* Touches and releases that much, but no more than half of the room. */
void warm_up(uint64_t bytes);

void cool_down(void);

/* To touch one, in ns. Both are 0 without huge pages, and equal if no dearer ones were found. */
struct huge_page_prices {
    double warm_ns, cold_ns;
};

struct huge_page_prices measure_huge_page_prices(void);
