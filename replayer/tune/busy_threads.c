#include "replayer/tune/busy_threads.h"

#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

static int by_falling_count(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a < b) - (a > b);
}

static bool count_in_image(const struct trace *trace, const struct trace_image *image,
                           uint64_t *busy, struct error *error)
{
    const struct trace_counts *counts = &image->counts;
    uint64_t *calls = xcalloc(counts->threads, sizeof *calls);
    struct trace_reader *reader = trace_reader_open(trace, image);
    struct trace_batch batch;
    bool ok;
    while ((ok = trace_read(reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++)
            calls[batch.events[i].thread] += trace_kind_is_call(batch.events[i].kind);
    }
    trace_reader_close(reader);
    qsort(calls, counts->threads, sizeof *calls, by_falling_count);
    *busy = 0;
    for (uint64_t made = 0; *busy < MIN(counts->most_threads_alive, counts->threads) &&
                            made < counts->events / 10 * 9;)
        made += calls[(*busy)++];
    free(calls);
    return ok;
}

bool count_busy_threads(const struct cast *cast, uint64_t cores, uint64_t *busy,
                        struct error *error)
{
    *busy = 0;
    for (uint32_t i = 0; i < cast->count; i++) {
        const struct trace_image *image = cast->members[i].image;
        uint64_t to_beat = MAX(cores, *busy);
        uint64_t own = 0;
        if (image->counts.most_threads_alive > to_beat &&
            !count_in_image(cast->trace, image, &own, error))
            return false;
        if (own > to_beat)
            *busy = own;
    }
    return true;
}
