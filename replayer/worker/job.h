/* What heapreplay asks of one worker process, and what it answers. The two share this structure
 * through a memory file, whose descriptor is the worker's first argument. heapreplay writes the
 * order before the worker starts, and reads the outcome after it has ended. */
#pragma once

#include "replayer/plan/format.h"
#include "replayer/results/results.h"
#include "replayer/worker/histogram.h"

#include <limits.h>
#include <stdatomic.h>

enum task {
    TASK_PROBE, /* only finds out what the allocator supplies */
    TASK_SPEED,
    TASK_LATENCY,
    TASK_MEMORY,
    TASK_CHECK,
    TASK_LIVE, /* runs the program that the other arguments name: CHANGE... -- WORD... */
};

enum touch {
    TOUCH_NONE,
    TOUCH_PAGE, /* one byte on each page of a new block */
    TOUCH_ALL,
};

struct job_order {
    uint64_t job_size; /* tells a worker of another build */
    enum task task;
    enum touch touch;
    bool null_allocator;
    bool paced;
    uint32_t copies;
    struct plan_layout layout;
    char plan_path[PATH_MAX];
    char library[PATH_MAX]; /* as in LD_PRELOAD; "" for glibc */
};

enum entry_point {
    ENTRY_CALLOC = 1,
    ENTRY_REALLOC = 2,
    ENTRY_ALIGNED = 4,
    ENTRY_USABLE_SIZE = 8,
};

enum refusal {
    REFUSAL_NONE,
    REFUSAL_NOT_LOADED,
    REFUSAL_NO_MALLOC,
};

struct probe_outcome {
    enum refusal refusal;
    unsigned lacking; /* enum entry_point */
    char path[PATH_MAX];
    char version[64];
};

struct speed_outcome {
    uint64_t wall_ns, user_ns, system_ns, wait_ns;
    uint64_t minor_faults, major_faults;
};

/* The whole process, in bytes, as the kernel counts it. */
struct kernel_sample {
    uint64_t data;  /* anonymous, shared and hugetlbfs memory */
    uint64_t files; /* code and other mapped files */
    uint64_t huge, lazy_free;
    uint64_t high_water; /* of data and files together, so far; approximate */
    uint64_t usable;     /* the one figure that comes from the allocator */
};

struct memory_outcome {
    uint64_t peak_live_bytes;
    uint64_t sample_count;
    struct kernel_sample samples[PLAN_MOST_SAMPLES];
};

struct live_outcome {
    int status; /* as from waitpid */
    uint64_t wall_ns, peak_rss_bytes;
};

struct job_outcome {
    bool finished;
    char failure[512]; /* the worker's own account of why it stopped */
    struct probe_outcome probe;
    struct speed_outcome speed;
    struct memory_outcome memory;
    struct live_outcome live;
};

/* Band 0 ends at 16 bytes, each further one at four times as many, and the last never. */
enum {
    SIZE_BANDS = 11,
    FIRST_BAND_BITS = 4,
};

static inline size_t size_band(uint64_t size)
{
    if (size <= 1 << FIRST_BAND_BITS)
        return 0;
    size_t band = (size_t)(64 - __builtin_clzll(size - 1) - FIRST_BAND_BITS + 1) / 2;
    return band < SIZE_BANDS ? band : SIZE_BANDS - 1;
}

struct latency_table {
    struct histogram alone[CALL_KINDS][SIZE_BANDS];
    struct histogram with_touch[CALL_KINDS][SIZE_BANDS]; /* spans two readings of the timer */
};

static inline void latency_table_merge(struct latency_table *into, const struct latency_table *from)
{
    for (size_t call = 0; call < CALL_KINDS; call++) {
        for (size_t band = 0; band < SIZE_BANDS; band++) {
            histogram_merge(&into->alone[call][band], &from->alone[call][band]);
            histogram_merge(&into->with_touch[call][band], &from->with_touch[call][band]);
        }
    }
}

struct job {
    struct job_order order;
    /* Both are hints that order nothing, so relaxed. The worker sets the first as it gets on, and
     * heapreplay clears it. The second is the event that the check pass began last. */
    _Alignas(64) atomic_bool heartbeat;
    _Alignas(64) _Atomic uint64_t current_event;
    struct job_outcome outcome;
    struct latency_table latency;
};
