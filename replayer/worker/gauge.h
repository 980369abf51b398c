/* How fast the processor is just now. On a shared machine that changes by half from one tenth of a
 * second to the next, with what others run on the same core. */
#pragma once

#include <stdint.h>

/* The ns that some 10 µs of fixed work take. It touches next to no memory, so that the allocator
 * under test has no part in the answer. */
uint64_t gauge_processor(void);
