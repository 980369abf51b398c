/* The outcome of comparisons, and its stored form, results.json. Everything that a
 * report shows is here, so that it can be redrawn from that file alone.
 *
 * Invariants, after results_read as after a run: no string is NULL (and once stored, each is valid
 * UTF-8); every number is finite and not negative; each array `x` has `x_count` items; every trace
 * has at least one allocator, and the first is the baseline. A part that was not measured (its pass
 * was off, or the allocator failed) is zero: see the has_* functions. All memory is freed by
 * results_free. */
#pragma once

#include "support/error.h"

#include <stddef.h>
#include <stdint.h>

enum {
    RESULTS_SCHEMA = 1
};

/* A median, and the bounds of its 95% interval. */
struct estimate {
    double median, low, high;
};

enum verdict {
    VERDICT_NONE, /* the baseline itself, or nothing to compare */
    VERDICT_TIE,  /* the difference is inside the noise */
    VERDICT_LOWER,
    VERDICT_HIGHER,
};

/* One allocator's figure over another's. Lower is better for every figure here. */
struct ratio {
    double median, low, high;
    enum verdict verdict;
};

enum call_kind {
    CALL_MALLOC,
    CALL_CALLOC,
    CALL_REALLOC,
    CALL_ALIGNED,
    CALL_FREE,
    CALL_KINDS,
};

extern const char *const call_kind_names[CALL_KINDS];

struct latency_point {
    double percentile; /* 50 to 99.999 */
    double ns;
};

/* In ns, with the timer's cost taken out, and never under the timer's step. */
struct latency {
    uint64_t count; /* of timed calls; 0 if there were none */
    double p50, p90, p99, p999, p9999, max;
    struct latency_point *curve; /* rising; ends where the calls are too few to tell */
    size_t curve_count;
};

/* Calls on blocks of from_bytes to to_bytes, both included. Bands without calls are left out. */
struct size_band {
    uint64_t from_bytes, to_bytes;
    struct latency allocate, allocate_touch, free;
};

/* The heap after `event` events; the positions are the same for every allocator of a trace.
 * Internal fragmentation is usable - live. External is resident - usable, which is negative where
 * blocks are left untouched. Huge and LazyFree bytes are parts of resident. */
struct memory_sample {
    uint64_t event;
    double seconds; /* on the recording's clock; 0 if the trace has none */
    uint64_t live_bytes, usable_bytes, resident_bytes, huge_bytes, lazy_free_bytes;
};

struct scaling_point {
    uint64_t copies;              /* of the trace, at once in one process */
    struct estimate ns_per_event; /* wall time over the events of all copies */
};

struct allocator_result {
    char *name;
    char *library;      /* the path to preload; "" for glibc */
    char *version;      /* "" if the library does not tell */
    char **environment; /* "VAR=VALUE" */
    size_t environment_count;
    char *status; /* "ok", or what went wrong; then there are no figures */

    /* The speed pass. Times and counts are medians for one replay of the trace. */
    double *rounds; /* ns per event in each round, paired by index across a trace's allocators */
    size_t rounds_count;
    struct estimate ns_per_event;
    struct ratio time_ratio; /* to the baseline */
    double user_seconds, system_seconds;
    double wait_seconds; /* for other threads, summed over the threads */
    uint64_t minor_faults, major_faults;

    /* The latency pass: each call alone, and with the first touch of its block (not for free). */
    struct latency latency[CALL_KINDS], latency_touch[CALL_KINDS];
    struct size_band *bands;
    size_t bands_count;

    /* The memory pass. Resident bytes are the heap's share, without the worker's own. */
    uint64_t peak_rss_bytes;
    uint64_t peak_rss_low_bytes, peak_rss_high_bytes; /* the range, if the pass was repeated */
    uint64_t mean_rss_bytes;                          /* weighted by time */
    uint64_t kept_rss_bytes;                          /* after everything is freed */
    uint64_t peak_huge_bytes, peak_lazy_free_bytes, kept_lazy_free_bytes;
    uint64_t library_rss_bytes; /* the library's code and files; not part of the heap's share */
    uint64_t replayed_peak_live_bytes;
    bool usable_known;      /* false without malloc_usable_size; usable is then given as live */
    struct ratio rss_ratio; /* of the peak, to the baseline */
    struct memory_sample *timeline;
    size_t timeline_count;

    struct scaling_point *scaling; /* by rising copies; empty unless asked for */
    size_t scaling_count;

    bool checked; /* it passed --check */
    char **notes;
    size_t notes_count;
};

/* Allocations of from_bytes to to_bytes. The columns split the trace's events evenly. */
struct heatmap_row {
    uint64_t from_bytes, to_bytes;
    uint64_t *columns; /* as many in every row */
    size_t columns_count;
};

struct site_result {
    char **frames; /* the innermost first, as "function (file:line)" */
    size_t frames_count;
    uint64_t calls, bytes, peak_bytes;
};

struct machine {
    char *host, *cpu, *architecture, *kernel, *system, *libc;
    char *thp; /* the system's mode for transparent huge pages */
    uint64_t cores, memory_bytes, page_bytes;
    char *timer; /* the latency pass's clock */
    double timer_cost_ns, timer_step_ns;
};

/* As the options of `compare` spell them. */
struct run_settings {
    char *passes, *touch, *pace, *thp;
    char *pin;       /* "" if not pinned */
    uint64_t rounds; /* 0 if chosen per trace */
    bool one_thread;
};

/* Where and how figures were measured. */
struct run {
    char *version; /* of heapreplay */
    char *date;    /* ISO 8601, UTC */
    char *command; /* repeats the run; quoted for a shell */
    struct machine machine;
    struct run_settings settings;
};

struct trace_result {
    char *name;
    struct run run; /* that measured this trace: merged results hold many */
    char *command;  /* that was recorded; "" if unknown */
    uint64_t events, threads, peak_live_bytes;
    uint64_t replayed_calls; /* what times are divided by: frees of unknown blocks are left out */
    double recorded_seconds; /* 0 if the trace has no clock */
    struct estimate null_ns_per_event; /* the harness alone; not taken out of any figure */
    struct allocator_result *allocators;
    size_t allocators_count;
    struct heatmap_row *heatmap; /* by rising size, without gaps */
    size_t heatmap_count;
    struct site_result *sites; /* most bytes first; empty without stacks */
    size_t sites_count;
    char **notes;
    size_t notes_count;
};

struct results {
    struct run run; /* of merged results, the first */
    struct trace_result *traces;
    size_t traces_count;
    char **notes;
    size_t notes_count;
};

/* Refuses a newer schema, a wrong type and anything past the limits. On failure *results is zero.
 */
bool results_read(const char *path, struct results *results, struct error *error);
bool results_write(const char *path, const struct results *results, struct error *error);
void results_free(struct results *results);
void trace_result_free(struct trace_result *trace);

/* Leaves what names the allocator, its status and its notes. */
void allocator_clear_figures(struct allocator_result *allocator);

/* Moves the traces and the new notes of `from` to `into`, which may be zero, and frees the rest. */
void results_merge(struct results *into, struct results *from);

void run_copy(struct run *copy, const struct run *run);

/* Appends a formatted text to a list such as `notes`, unless it is there already. */
void texts_add(char ***texts, size_t *count, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

bool allocator_ok(const struct allocator_result *allocator);
bool has_speed(const struct allocator_result *allocator);
bool has_latency(const struct allocator_result *allocator);
bool has_memory(const struct allocator_result *allocator);

/* Some programs allocate with nothing but realloc. */
enum call_kind commonest_allocating_call(const struct trace_result *trace);

/* Any two allocators of one trace, by the rule that gives time_ratio and rss_ratio. */
struct ratio time_ratio_between(const struct allocator_result *allocator,
                                const struct allocator_result *other);
struct ratio rss_ratio_between(const struct allocator_result *allocator,
                               const struct allocator_result *other);
