/* The outcome of comparisons, and its stored form, results.json. Everything that a
 * report shows is here, so that it can be redrawn from that file alone.
 *
 * Invariants, after results_read as after a run: no string is NULL (and once stored, each is valid
 * UTF-8); every number is finite and not negative; each array `x` has `x_count` items; every trace
 * has at least one allocator, and the first is the baseline. A part that was not measured (its pass
 * was off, or the allocator failed) is zero: see the has_* functions. All memory is freed by
 * results_free. */
#pragma once

#include "replayer/results/split.h"
#include "support/error.h"

#include <stddef.h>
#include <stdint.h>

enum {
    RESULTS_SCHEMA = 1,
    MOST_LIST_ITEMS = 10000, /* a file with a longer list is refused */
};

/* A median, and the bounds of its 95% interval. */
struct estimate {
    double median, low, high;
};

enum verdict {
    VERDICT_NONE, /* the baseline itself, no interval, or a gap in the coverage */
    VERDICT_TIE,  /* the interval lies within a margin of 1 */
    VERDICT_LOWER,
    VERDICT_HIGHER,
    VERDICT_UNDECIDED, /* the interval allows both a tie and a real difference */
    VERDICTS,
};

/* One allocator's figure over another's. Lower is better for every figure here. Without an
 * interval, low and high are the median, and there is no verdict. */
struct ratio {
    double median, low, high;
    enum verdict verdict;
    uint64_t rounds_to_decide; /* an estimate, in all; 0 unless undecided */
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
    double percentile; /* from 50, as near to 100 as the count allows */
    double ns;
};

/* In ns, with the timer's cost taken out, and never under the timer's step. */
struct latency {
    uint64_t count; /* of timed calls; 0 if there were none */
    double p50, p90, p99, p999, p9999, max;
    uint64_t over_100us, over_1ms; /* calls that took longer */
    struct latency_point *curve;   /* rising; ends where the calls are too few to tell */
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
    /* Parts of huge pages that have left RSS, but that the kernel still holds. In a total's
     * timeline, resident includes them. */
    uint64_t unmapped_huge_bytes;
};

struct scaling_point {
    uint64_t copies;              /* of the trace, at once in one process */
    struct estimate ns_per_event; /* wall time over the events of all copies */
};

struct timing {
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
};

enum memory_figure {
    MEMORY_PEAK,
    MEMORY_MEAN,    /* weighted by time */
    MEMORY_SETTLED, /* at the end of the last quiet stretch; 0 if there is none */
    MEMORY_FIGURES,
};

struct memory_amount {
    uint64_t bytes; /* the median of the repeats */
    /* The bytes in each run. A single one says that the replay has no threads and is exact; none,
     * that the noise is not known. */
    double *repeats;
    size_t repeats_count;
    uint64_t resolution_bytes; /* differences below this mean nothing */
    struct ratio ratio;        /* to the baseline */
};

struct kind_memory {
    uint64_t *resident_bytes; /* one for each sample of the total's timeline */
    size_t resident_bytes_count;
};

/* All replayed processes together, a shared page counted once. */
struct total {
    struct timing timing;
    struct memory_amount memory[MEMORY_FIGURES];
    struct memory_sample *timeline;
    size_t timeline_count;
    struct kind_memory *kinds; /* parallel to the trace's kinds */
    size_t kinds_count;
    struct heap_split splits[SPLIT_TIMES]; /* each of the round with the middle figure */
};

struct allocator_result {
    char *name;
    char *library;      /* the path to preload; "" for glibc */
    char *version;      /* "" if the library does not tell */
    char **environment; /* "VAR=VALUE" */
    size_t environment_count;
    char *status; /* "ok", or what went wrong; then there are no figures */

    struct total total;

    /* The rest describes the chosen process, replayed alone. */
    struct timing timing;

    /* The memory pass. Resident bytes are the heap's share, without the worker's own. */
    uint64_t peak_rss_bytes;
    uint64_t peak_rss_low_bytes, peak_rss_high_bytes; /* the range, if the pass was repeated */
    double *peak_rss_repeats; /* the peak of each run; without them, the range stands for three */
    size_t peak_rss_repeats_count;
    uint64_t peak_rss_resolution_bytes; /* 0 if not stated */
    uint64_t mean_rss_bytes;            /* weighted by time */
    uint64_t kept_rss_bytes;            /* after everything is freed */
    uint64_t peak_huge_bytes, peak_lazy_free_bytes, kept_lazy_free_bytes;
    uint64_t library_rss_bytes; /* the library's code and files; not part of the heap's share */
    uint64_t replayed_peak_live_bytes;
    bool usable_known;      /* false without malloc_usable_size; usable is then given as live */
    struct ratio rss_ratio; /* of the peak, to the baseline */
    struct memory_sample *timeline;
    size_t timeline_count;

    struct scaling_point *scaling; /* by rising copies; empty unless asked for */
    size_t scaling_count;

    /* It used huge pages, and the kernel would not say how much of them is still held. */
    bool unmapped_huge_unknown;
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
    /* To touch one huge page just after memory was freed, and after rest; 0 if not measured. */
    double huge_page_warm_ns, huge_page_cold_ns;
};

/* As the options of `compare` spell them. */
struct run_settings {
    char *passes, *touch, *pace, *thp;
    char *pin;       /* "" if not pinned */
    uint64_t rounds; /* 0 if chosen per trace */
    bool one_thread;
    char *start;              /* "warm" or "cold"; "" if the results do not say */
    double max_quiet_seconds; /* of real time that the memory pass gives to a quiet stretch */
};

/* Where and how figures were measured. */
struct run {
    char *version; /* of heapreplay */
    char *date;    /* ISO 8601, UTC */
    char *command; /* repeats the run; quoted for a shell */
    struct machine machine;
    struct run_settings settings;
};

/* Processes that have the same name. */
struct process_kind {
    char *name;
    uint64_t processes, events;
};

struct coverage {
    uint64_t processes; /* that the program is known to have had; 0 if the results do not say */
    uint64_t replayed_processes;
    char **gaps; /* whole sentences */
    size_t gaps_count;
    /* Such figures are shown, and get no verdict anywhere. */
    bool undermines_memory, undermines_time, undermines_settled;
};

/* All replayed processes together. */
struct trace_total {
    uint64_t events, replayed_calls, threads, peak_live_bytes;
    double recorded_seconds;
    double cpu_seconds;     /* of the recorded program, under the tracer; 0 if unknown */
    double settled_seconds; /* where "settled" is taken; 0 if there is no quiet stretch */
    /* Both are 0 without a past. On the clock of all other seconds here it is squeezed to the
     * first; the second is its real length. */
    double window_start_seconds, past_seconds;
    struct estimate null_ns_per_event;
};

enum tuning_goal {
    GOAL_MEMORY, /* the geometric mean of peak and settled */
    GOAL_TIME,
};

enum tuning_outcome {
    TUNING_DEFAULT,     /* no setting earned its place */
    TUNING_CONFIRMED,   /* the tuned row beat the default in rounds of its own */
    TUNING_UNCONFIRMED, /* the tuned row is the best so far, with the search's own figures */
    TUNING_UNFINISHED,  /* none was shown to, but one may */
    TUNING_IMPOSSIBLE,  /* the notes say why */
};

/* NULL-terminated, in the order of their values. */
extern const char *const tuning_goal_names[], *const tuning_outcome_names[];

/* Settings that a search tried. Its ratios are to the allocator's default, and 0 if not measured.
 */
struct tried_settings {
    char **settings; /* "KNOB=VALUE"; none for the default */
    size_t settings_count;
    char *status; /* "ok", or what went wrong */
    double time_ratio, peak_ratio, settled_ratio;
    uint64_t time_runs, memory_runs;
    bool is_over_bound, is_chosen;
};

/* What `tune` did for one allocator. */
struct tuning {
    char *allocator; /* its row; the tuned one has TUNED_SUFFIX after that */
    enum tuning_goal goal;
    enum tuning_outcome outcome;
    double bound_percent;         /* of the program's CPU time, or of its memory */
    double bound_ratio;           /* what that allows of the replay's time, or of memory */
    struct tried_settings *tried; /* the default first */
    size_t tried_count;
    char **notes;
    size_t notes_count;
};

#define TUNED_SUFFIX "-tuned"

struct trace_result {
    char *name;
    struct run run;   /* that measured this trace: merged results hold many */
    char *command;    /* that was recorded; "" if unknown */
    char *own_malloc; /* the library that the program itself links for malloc; "" if none */
    struct coverage coverage;
    struct trace_total total;
    struct process_kind *kinds; /* the largest first */
    size_t kinds_count;

    /* The chosen process, which the heatmap and the sites describe too. */
    uint64_t process;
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
    struct tuning *tunings; /* empty unless `tune` made the results */
    size_t tunings_count;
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

/* Clears the rows that failed and sets every ratio to the baseline, withholding verdicts as the
 * coverage says. */
void trace_result_conclude(struct trace_result *trace);

/* For results that describe only the chosen process: makes it the total. */
void trace_result_total_from_process(struct trace_result *trace);

void total_free(struct total *total);
void timing_copy(struct timing *copy, const struct timing *timing);

/* Moves the traces and the new notes of `from` to `into`, which may be zero, and frees the rest. */
void results_merge(struct results *into, struct results *from);

void run_copy(struct run *copy, const struct run *run);

/* Appends a formatted text to a list such as `notes`, unless it is there already. */
void texts_add(char ***texts, size_t *count, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

bool allocator_ok(const struct allocator_result *allocator);

/* These ask about the total. */
bool has_speed(const struct allocator_result *allocator);
bool has_latency(const struct allocator_result *allocator);
bool has_memory(const struct allocator_result *allocator);

/* Some programs allocate with nothing but realloc. */
enum call_kind commonest_allocating_call(const struct trace_result *trace);

/* The totals of any two allocators of one trace, whatever its coverage. */
struct ratio time_ratio_between(const struct allocator_result *allocator,
                                const struct allocator_result *other);
struct ratio memory_ratio_between(enum memory_figure figure,
                                  const struct allocator_result *allocator,
                                  const struct allocator_result *other);
