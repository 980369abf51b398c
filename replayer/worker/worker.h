/* The worker: one process of one job under one allocator, and links only libc.
 *
 * Its own memory comes from mmap, never from the allocator under test, and what the timed passes
 * use is resident before the clock starts. It has no way back from a failure, so it leaves its
 * account in the job and ends. */
#pragma once

#include "replayer/worker/job.h"

/* Set once in each process, before any thread starts. */
extern struct job *job;
extern struct seat *seat;
extern size_t page_size;

_Noreturn void worker_fail(const char *format, ...) __attribute__((format(printf, 1, 2), cold));

/* Zeroed, and kept to the end. A forked child gets no copy of the first. */
void *map_resident(size_t count, size_t size);
void *map_on_demand(size_t count, size_t size);

/* A table by slot, of which this process's own part is resident. `inherited` may be NULL. */
void *map_by_slot(void *inherited, size_t size);

/* Brings the code of every loaded library into memory, as a running program would have it. */
void prefault_code(void);

uint64_t now_ns(void);

/* Shows heapreplay that the worker is not hung. Mostly a read, so threads can share the line. */
static inline void beat(void)
{
    if (!atomic_load_explicit(&job->heartbeat, memory_order_relaxed))
        atomic_store_explicit(&job->heartbeat, true, memory_order_relaxed);
}
