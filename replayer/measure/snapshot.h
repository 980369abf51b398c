/* The resident pages and the live blocks of all processes at one moment, copied and no more:
 * allocators purge by the clock, so the replay is held up for as short a time as can be.
 *
 * It takes no privilege. Pages come from /proc/PID/pagemap, which tells anybody whether a page is
 * present and whether others map it, and the workers write their block lists to a file. */
#pragma once

#include "replayer/measure/conductor.h"

/* A mapping that has anonymous or shared data. */
struct region {
    uint64_t share_bytes; /* the kernel's figure, with each page divided among its processes */
    bool has_worker_flags;
};

/* Present pages in a row. */
struct page_run {
    uint64_t first, count; /* in pages */
    uint64_t index;        /* of the first, among the process's present pages */
    uint32_t region;
    bool is_shared; /* not the process's alone: inherited, or the kernel's page of zeros */
};

struct process_snapshot {
    uint32_t process;
    struct region *regions;
    struct page_run *runs; /* by address */
    size_t region_count, run_count, run_capacity;
    uint64_t page_count;
    uint64_t list_offset;
};

/* Zero is none. */
struct snapshot {
    const struct plan *plan;
    enum listing listing;
    uint64_t page_bytes;
    int file;
    bool is_whole; /* the rest holds a moment */
    size_t moment;
    struct process_snapshot *processes; /* in the cast's order */
    size_t count;
    struct error failure; /* why it is not whole, if that was tried */
};

/* Before the workers start, which inherit the file. A failure is kept in the snapshot. */
void snapshot_open(struct snapshot *snapshot, const struct plan *plan, enum listing listing,
                   const char *folder);
void snapshot_close(struct snapshot *snapshot);

/* Replaces what it held. False only if a worker was lost; other failures are kept in it. */
bool snapshot_take(struct snapshot *snapshot, size_t moment, struct company company,
                   struct error *error);

struct listed_block {
    uint64_t address, size, usable;
    uint64_t unused;   /* the last bytes of `size`, which the replay did not touch */
    uint64_t birth;    /* with LIST_BIRTHS */
    bool is_inherited; /* or resized from a block that was */
};

bool snapshot_visit_blocks(const struct snapshot *snapshot, const struct process_snapshot *process,
                           void (*visit)(void *context, const struct listed_block *block),
                           void *context, struct error *error);
