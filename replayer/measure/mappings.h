/* Another process's mappings, from /proc/PID/smaps. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* In bytes. */
struct mapping {
    uint64_t start, end;
    uint64_t resident, proportional, anonymous;
    uint64_t hugetlb;      /* in none of those three */
    bool is_shared_data;   /* and not a worker's job */
    bool has_worker_flags; /* those of a worker's own tables */
};

/* None if the process has gone. The caller frees the array. */
struct mapping *mappings_read(pid_t process, size_t *count);

/* Of its anonymous bytes: a page that several processes map is divided among them. */
uint64_t mapping_anonymous_share(const struct mapping *mapping);

/* So large and so empty that it would take seconds to scan: an allocator's table, as a rule. */
bool mapping_is_vast(const struct mapping *mapping);
