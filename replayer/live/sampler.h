/* Samples the processes of a live run. Those that another malloc serves are summed apart: they are
 * the same under every allocator, and are not in the recording either.
 *
 * A census walks every page table, which is exact but slow. Between two, glances at the kernel's
 * counters give a lower bound, which can only raise the peak. */
#pragma once

#include "replayer/live/proof.h"
#include "replayer/live/samples.h"
#include "replayer/measure/meter.h"
#include "support/family.h"
#include "support/string_list.h"

struct roll {
    struct member *members;
    size_t count, capacity;
    struct key_map place_of_pid;
};

struct sampler {
    struct proof *proof;
    struct meter *meter;
    double start;

    struct live_sample *samples;
    size_t sample_count, sample_capacity;
    uint64_t peak_bytes;
    uint64_t largest_rss_bytes; /* of any one process that the allocator serves */
    size_t most_processes;      /* of those, at once */
    struct string_list doubts;  /* about the largest stray of each sample; "" for none */

    double next_census;
    bool census_is_slow;
    uint64_t glanced_bytes; /* by the last glance */
    uint64_t counter_error; /* of what /proc/PID/status says */
    struct pid_list pids;
    struct roll roll; /* as of the last census, with those that glances have met since */
};

void sampler_begin(struct sampler *sampler, struct proof *proof);
void sampler_free(struct sampler *sampler);

/* Leaves out the starter. Returns the seconds until the next is due. */
double sampler_take(struct sampler *sampler, const struct family *family);

struct stray_memory {
    uint64_t bytes;
    const char *doubt; /* NULL if there was no stray */
    bool matters;      /* the run's figures would not be the allocator's */
};

/* The most that strays held, in the part of the run that matters if they did. With
 * `allows_preparation` they may hold any amount until the allocator is near its peak. */
struct stray_memory sampler_strays(const struct sampler *sampler, bool allows_preparation);
