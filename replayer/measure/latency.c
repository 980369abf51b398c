/* Latency: percentiles from the worker's histograms, corrected for the timer. */
#include "replayer/measure/rounds.h"
#include "replayer/measure/trial.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    /* A short trace is replayed until this many calls are timed: 50 then lie beyond p99.99. */
    WANTED_CALLS = 500000,
    MOST_REPEATS = 10,
};

static const double curve_percentiles[] = {
    50,        75,        90,        95,         98,         99,        99.5,
    99.8,      99.9,      99.95,     99.98,      99.99,      99.995,    99.998,
    99.999,    99.9995,   99.9998,   99.9999,    99.99995,   99.99998,  99.99999,
    99.999995, 99.999998, 99.999999, 99.9999995, 99.9999998, 99.9999999};

static size_t repeats(const struct trial *trial)
{
    if (trial->settings->paced)
        return 1;
    return MIN(MOST_REPEATS, WANTED_CALLS / (trial->survey->cast.events + 1) + 1);
}

size_t latency_replays(const struct trial *trial)
{
    return repeats(trial) * trial->result->allocators_count;
}

struct scale {
    const struct timer_facts *timer;
    int readings; /* whose cost lies inside each measurement */
};

/* In whole steps of the timer, and at least one: nothing finer was seen. */
static double to_ns(struct scale scale, double ticks)
{
    double ns = ticks * scale.timer->ns_per_tick - scale.readings * scale.timer->cost_ns;
    return fmax(1, round(ns / scale.timer->step_ns)) * scale.timer->step_ns;
}

static uint64_t calls_over(const struct histogram *histogram, struct scale scale, double ns)
{
    uint64_t calls = 0;
    for (size_t i = histogram_bucket(histogram->max) + 1; i-- > 0;) {
        if (to_ns(scale, fmin(histogram_bucket_middle(i), (double)histogram->max)) <= ns)
            break;
        calls += histogram->buckets[i];
    }
    return calls;
}

static struct latency summarise(const struct histogram *histogram, struct scale scale)
{
    if (histogram->count == 0)
        return (struct latency){0};
    return (struct latency){
        .count = histogram->count,
        .p50 = to_ns(scale, histogram_percentile(histogram, 50)),
        .p90 = to_ns(scale, histogram_percentile(histogram, 90)),
        .p99 = to_ns(scale, histogram_percentile(histogram, 99)),
        .p999 = to_ns(scale, histogram_percentile(histogram, 99.9)),
        .p9999 = to_ns(scale, histogram_percentile(histogram, 99.99)),
        .max = to_ns(scale, (double)histogram->max),
        .over_100us = calls_over(histogram, scale, 1e5),
        .over_1ms = calls_over(histogram, scale, 1e6),
    };
}

static struct latency summarise_call(const struct histogram bands[SIZE_BANDS], struct scale scale)
{
    struct histogram all = {0};
    for (size_t band = 0; band < SIZE_BANDS; band++)
        histogram_merge(&all, &bands[band]);
    struct latency latency = summarise(&all, scale);
    latency.curve = xcalloc(COUNT_OF(curve_percentiles), sizeof *latency.curve);
    for (size_t i = 0; i < COUNT_OF(curve_percentiles); i++) {
        double percentile = curve_percentiles[i];
        if ((double)all.count * (100 - percentile) / 100 >= 1)
            latency.curve[latency.curve_count++] = (struct latency_point){
                percentile, to_ns(scale, histogram_percentile(&all, percentile))};
    }
    return latency;
}

static struct latency summarise_allocations(const struct histogram calls[CALL_KINDS][SIZE_BANDS],
                                            size_t band, struct scale scale)
{
    struct histogram all = {0};
    for (size_t call = 0; call < CALL_FREE; call++)
        histogram_merge(&all, &calls[call][band]);
    return summarise(&all, scale);
}

static uint64_t band_end(size_t band)
{
    return band == SIZE_BANDS - 1 ? TRACE_MAX_BLOCK_SIZE
                                  : UINT64_C(1) << (FIRST_BAND_BITS + 2 * band);
}

static void fill_timing(struct timing *timing, const struct latency_table *table,
                        const struct timer_facts *timer)
{
    struct scale alone = {timer, 1};
    struct scale with_touch = {timer, 2};
    for (size_t call = 0; call < CALL_KINDS; call++) {
        timing->latency[call] = summarise_call(table->alone[call], alone);
        timing->latency_touch[call] = summarise_call(table->with_touch[call], with_touch);
    }
    timing->bands = xcalloc(SIZE_BANDS, sizeof *timing->bands);
    for (size_t band = 0; band < SIZE_BANDS; band++) {
        struct size_band summary = {
            .from_bytes = band ? band_end(band - 1) + 1 : 0,
            .to_bytes = band_end(band),
            .allocate = summarise_allocations(table->alone, band, alone),
            .allocate_touch = summarise_allocations(table->with_touch, band, with_touch),
            .free = summarise(&table->alone[CALL_FREE][band], alone),
        };
        if (summary.allocate.count || summary.free.count)
            timing->bands[timing->bands_count++] = summary;
    }
}

void measure_latency(struct trial *trial, const struct plan *plan)
{
    size_t rows = trial->result->allocators_count;
    struct latency_table(*tables)[SCOPES] = xcalloc(rows, sizeof *tables);
    for (size_t repeat = 0; repeat < repeats(trial); repeat++) {
        size_t order[MOST_ALLOCATORS];
        random_order(order, rows);
        for (size_t i = 0; i < rows; i++) {
            struct error in_row;
            const struct job *job = trial_replay(
                trial, (struct replay_request){TASK_LATENCY, plan, order[i], 1, NULL}, &in_row);
            for (enum scope scope = 0; job && scope < SCOPES; scope++)
                latency_table_merge(&tables[order[i]][scope], &job->latency[scope]);
        }
    }
    for (size_t i = 0; i < rows; i++) {
        for (enum scope scope = 0; scope < SCOPES; scope++)
            fill_timing(timing_in_scope(&trial->result->allocators[i], scope), &tables[i][scope],
                        &trial->comparison->timer);
    }
    free(tables);
}
