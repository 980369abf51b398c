/* How much of the address space has ever held a recorded block. Whatever an allocator retains lies
 * there, so a process's memory beyond that much is not malloc's. */
#pragma once

#include "support/key_map.h"

/* Start from zero, with `enough`. */
struct reach {
    uint64_t bytes;
    uint64_t enough;        /* counting ends here */
    struct key_map regions; /* a bit for each granule */
    uint64_t last_granule;
};

void reach_extend(struct reach *reach, uint64_t address, uint64_t size);

static inline void reach_add(struct reach *reach, uint64_t address, uint64_t size)
{
    if (reach->bytes < reach->enough && address)
        reach_extend(reach, address, size);
}

void reach_free(struct reach *reach);
