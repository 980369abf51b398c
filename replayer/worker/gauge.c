#include "replayer/worker/gauge.h"

#include "replayer/worker/worker.h"

#include <sys/param.h>

enum {
    STEPS = 2000,
    CELLS = 64,
};

/* Calls, loads and stores that hardly depend on each other, like an allocator's fast path: a chain
 * of dependent steps would not notice a neighbour on the core. */
static __attribute__((noinline)) void step(volatile uint64_t *cells, uint64_t index)
{
    cells[index % CELLS] += index;
    cells[(index + CELLS / 4) % CELLS] ^= index;
    cells[(index + CELLS / 2) % CELLS] -= index;
}

static uint64_t time_steps(void)
{
    uint64_t cells[CELLS] = {0};
    uint64_t start = now_ns();
    for (uint64_t i = 0; i < STEPS; i++)
        step(cells, i);
    return now_ns() - start;
}

/* The middle one of three, as an interrupt may fall into one. */
uint64_t gauge_processor(void)
{
    uint64_t a = time_steps();
    uint64_t b = time_steps();
    uint64_t c = time_steps();
    return MAX(MIN(a, b), MIN(MAX(a, b), c));
}
