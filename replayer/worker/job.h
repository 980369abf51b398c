/* What heapreplay asks of the workers of one run, and what they answer. All share this structure
 * through a memory file, whose descriptor is a worker's first argument; the second is its seat.
 * heapreplay writes the order before the first starts, and reads the outcome after the last. */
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
};

enum touch {
    TOUCH_NONE,
    TOUCH_PAGE, /* one byte on each page of a new block */
    TOUCH_ALL,
};

/* A block list is a process's tables by slot, one after another: the addresses, 0 for an empty
 * slot; a struct block_extent for each; and with LIST_BIRTHS, a birth for each. */
enum listing {
    LIST_NOTHING,
    LIST_EXTENTS,
    LIST_BIRTHS, /* needs a numbered plan */
};

struct block_extent {
    uint64_t size;
    uint32_t rounding; /* usable less size, as far as it fits */
    uint32_t unused_kib;
};

static inline uint64_t listed_bytes_per_slot(enum listing listing)
{
    return sizeof(void *) + (listing >= LIST_EXTENTS ? sizeof(struct block_extent) : 0) +
           (listing == LIST_BIRTHS ? sizeof(uint64_t) : 0);
}

enum {
    BIRTH_RECORD_BITS = 44 /* leaves room for TRACE_MAX_IMAGES seats */
};

/* Names the call that last allocated or resized a block. */
static inline uint64_t birth_of(uint32_t seat, uint64_t record)
{
    return (uint64_t)seat << BIRTH_RECORD_BITS | record;
}

struct job_order {
    uint64_t job_size; /* tells a worker of another build */
    enum task task;
    enum touch touch;
    bool null_allocator;
    bool paced;
    enum listing listing; /* the memory pass's */
    uint32_t copies;
    uint32_t seat_count, chosen_seat;
    int bell; /* an eventfd, which tells heapreplay that a turn is finished */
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
    char family[16]; /* whose interface it exports, as `heapreplay allocators` names it; or "" */
};

struct speed_outcome {
    uint64_t wall_ns, user_ns, system_ns, wait_ns;
    uint64_t minor_faults, major_faults;
    double gauged_wall; /* each segment's wall_ns times gauge_processor just before it, summed */
};

struct job_outcome {
    atomic_flag has_failed; /* picks the one worker that writes the next two */
    char failure[512];      /* its own account of why it stopped */
    uint32_t failed_seat;
    struct probe_outcome probe;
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

/* One process's. Its turns are counted from 1. Each count is stored with release and loaded with
 * acquire, and passes all else in the seat, and the job's clock, to the other side. */
struct seat {
    _Alignas(64) _Atomic uint32_t offered; /* a futex */
    _Atomic uint32_t finished;
    struct turn turn;
    struct plan_layout layout;
    int pid; /* written by whoever starts the process */

    struct speed_outcome speed; /* of its calls so far */
    int64_t rounding_bytes;     /* the memory pass's: usable less live */
    uint64_t peak_live_bytes;   /* likewise, as the threads really ran */
    int64_t unused_bytes;       /* of the live ones, left untouched; 0 with LIST_NOTHING */
    int listing_error;          /* errno of its last TURN_LIST, or 0 */
};

enum scope {
    SCOPE_ALL,
    SCOPE_CHOSEN,
    SCOPES
};

struct job {
    struct job_order order;
    uint64_t clock_origin_ns; /* what marks of pace count from; moved only while all are at rest */
    /* Both are hints that order nothing, so relaxed. Workers set the first as they get on, and
     * heapreplay clears it. The second is the event that the check pass began last. */
    _Alignas(64) atomic_bool heartbeat;
    _Alignas(64) _Atomic uint64_t current_event;
    struct job_outcome outcome;
    struct latency_table latency[SCOPES]; /* added to in clean-up turns, which never overlap */
    struct seat seats[];
};
