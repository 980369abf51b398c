/* The figures of one run of the memory pass: what the workers hold under an allocator, less what
 * they hold at the same moment of the same plan under the null allocator. That takes out their
 * tables, buffers and stacks, and leaves in all that the allocator adds, from its constructor on.
 */
#pragma once

#include "replayer/measure/readings.h"

struct footprint_basis {
    const struct plan *plan;
    struct readings own; /* the null allocator's */
    size_t kind_count;
    uint64_t high_water_error;
};

/* Without the null allocator's readings. */
struct footprint_basis footprint_basis_for(const struct plan *plan,
                                           const struct trace_result *trace);

struct memory_sample sample_of_all(const struct footprint_basis *basis,
                                   const struct readings *readings, size_t moment);

/* The timeline, the kinds, and the bytes of each figure, up to the shutdown. */
void footprint_of_all(const struct footprint_basis *basis, const struct readings *readings,
                      struct total *total);

/* Samples miss a peak between two of them, such as both copies of a block that realloc moves. This
 * is the chosen process's by the kernel's mark, up to that time; or 0 if that shows no more. */
uint64_t footprint_high_water(const struct footprint_basis *basis, const struct readings *readings,
                              uint64_t until);

/* The row's own figures of memory. A peak from the high-water mark gets its error as resolution. */
void footprint_of_chosen(const struct footprint_basis *basis, const struct readings *readings,
                         struct allocator_result *row);
