/* Reads the memory of other processes from the kernel, never from an allocator's statistics. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* In bytes. Data is what can be heap: anonymous, hugetlbfs and writable shared memory. */
struct process_memory {
    uint64_t data;
    uint64_t share;           /* of data: a page that several processes map is divided among them */
    uint64_t huge, lazy_free; /* parts of data */
    uint64_t files;           /* code and other mapped files, on a tmpfs too */
    uint64_t high_water;      /* of data and files together, so far; see high_water_error */
};

struct meter;

struct meter *meter_create(void);
void meter_free(struct meter *meter);

/* False if the process has gone, or is not ours to read. */
bool meter_add(struct meter *meter, pid_t process, struct process_memory *memory);

/* The kernel holds a huge page whole until it splits it, however much of it has left RSS. This is
 * what none of the processes added since the last call maps of their huge pages. */
uint64_t meter_take_unmapped_huge(struct meter *meter);

/* Whether there may have been such memory that could not be counted, which takes root. */
bool meter_was_blind(const struct meter *meter);

/* How far the high-water mark can be off: since Linux 6.2 each CPU keeps some pages to itself. */
uint64_t high_water_error(uint64_t cpus, uint64_t page_bytes);
