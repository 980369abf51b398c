/* Log-linear histograms of timer ticks: exact below 64, and within 1/32 above. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    HISTOGRAM_PRECISION_BITS = 5,
    HISTOGRAM_RANGE_BITS = 36, /* some 20 s; longer calls share the last bucket */
    HISTOGRAM_BUCKETS = (HISTOGRAM_RANGE_BITS - HISTOGRAM_PRECISION_BITS + 1)
                        << HISTOGRAM_PRECISION_BITS,
};

struct histogram {
    uint64_t count, max;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

static inline size_t histogram_bucket(uint64_t ticks)
{
    if (ticks >> HISTOGRAM_RANGE_BITS)
        return HISTOGRAM_BUCKETS - 1;
    int shift =
        63 - __builtin_clzll(ticks | 1 << HISTOGRAM_PRECISION_BITS) - HISTOGRAM_PRECISION_BITS;
    return ((size_t)shift << HISTOGRAM_PRECISION_BITS) + (ticks >> shift);
}

static inline double histogram_bucket_middle(size_t bucket)
{
    size_t octave = bucket >> HISTOGRAM_PRECISION_BITS;
    size_t shift = octave ? octave - 1 : 0;
    uint64_t lowest = (uint64_t)(bucket - (shift << HISTOGRAM_PRECISION_BITS)) << shift;
    return (double)lowest + (double)((UINT64_C(1) << shift) - 1) / 2;
}

static inline void histogram_add(struct histogram *histogram, uint64_t ticks)
{
    histogram->count++;
    histogram->buckets[histogram_bucket(ticks)]++;
    if (ticks > histogram->max)
        histogram->max = ticks;
}

static inline void histogram_merge(struct histogram *into, const struct histogram *from)
{
    if (from->count == 0)
        return;
    into->count += from->count;
    if (from->max > into->max)
        into->max = from->max;
    for (size_t i = 0; i <= histogram_bucket(from->max); i++)
        into->buckets[i] += from->buckets[i];
}

/* The smallest value that `percentile` of the values do not exceed. */
static inline double histogram_percentile(const struct histogram *histogram, double percentile)
{
    /* The nudge keeps 99.9% of 1,000 from being rounded past 999. */
    double wanted = (double)histogram->count * percentile / 100 - 1e-6;
    uint64_t seen = 0;
    for (size_t i = 0; i < histogram_bucket(histogram->max); i++) {
        seen += histogram->buckets[i];
        if (seen && (double)seen >= wanted)
            return histogram_bucket_middle(i);
    }
    double middle = histogram_bucket_middle(histogram_bucket(histogram->max));
    return middle < (double)histogram->max ? middle : (double)histogram->max;
}
