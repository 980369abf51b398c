/* How a comparison is run. The same settings hold for every allocator in it. */
#pragma once

#include "replayer/worker/job.h"

#include <sched.h>

enum pass_flag {
    PASS_SPEED = 1,
    PASS_LATENCY = 2,
    PASS_MEMORY = 4,
    PASS_CHECK = 8,
};

enum {
    MOST_ROUNDS = 10000,
    MOST_MEMORY_ROUNDS = 100,
    MOST_COPIES = 1024,
};

struct settings {
    unsigned passes; /* enum pass_flag */
    enum touch touch;
    bool paced, thp_off, one_thread, cold;
    bool overlaps_rests;            /* see memory_runs.h */
    uint64_t rounds, memory_rounds; /* 0 chooses for each trace */
    uint64_t most_quiet_ns;         /* see find_quiet */
    uint64_t most_copies;           /* 0 leaves scaling out */
    double timeout_seconds; /* for one replay; 0 ends only one that has stopped getting on */
    const char *pin;        /* as typed, or NULL */
    cpu_set_t cpus;
};

/* jemalloc, the slowest of the known allocators to purge, takes 10 s. */
#define DEFAULT_QUIET_NS UINT64_C(15000000000)

#define DEFAULT_SETTINGS                                                                           \
    ((struct settings){.passes = PASS_SPEED | PASS_LATENCY | PASS_MEMORY,                          \
                       .touch = TOUCH_PAGE,                                                        \
                       .most_quiet_ns = DEFAULT_QUIET_NS})

/* NULL-terminated, in the order of their values. */
extern const char *const touch_names[], *const pace_names[], *const thp_names[];

/* "speed,memory" */
bool settings_parse_passes(struct settings *settings, const char *text, struct error *error);

/* "0-3,8". Each must be a CPU that this process may use. */
bool settings_parse_pin(struct settings *settings, const char *text, struct error *error);

/* In a child, before exec, so that an allocator's constructor already finds the CPUs and the huge
 * pages. Ends the process if it fails. */
void settings_apply(const struct settings *settings);

/* That the replay may use. */
uint64_t settings_cores(const struct settings *settings, const struct machine *machine);

void settings_describe(const struct settings *settings, struct run_settings *description);
