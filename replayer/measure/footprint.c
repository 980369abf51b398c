#include "replayer/measure/footprint.h"

#include "support/arithmetic.h"
#include "support/memory.h"

#include <sys/param.h>
#include <unistd.h>

struct footprint_basis footprint_basis_for(const struct plan *plan,
                                           const struct trace_result *trace)
{
    uint64_t cpus = (uint64_t)sysconf(_SC_NPROCESSORS_ONLN);
    return (struct footprint_basis){
        .plan = plan,
        .kind_count = trace->kinds_count,
        .high_water_error = high_water_error(cpus, trace->run.machine.page_bytes),
    };
}

/* By the recording's clock if it has one, and else by events. */
struct mean {
    struct memory_sample last;
    bool has_begun;
    double by_time, by_events, seconds, events;
};

static void mean_add(struct mean *mean, const struct moment *moment,
                     const struct memory_sample *sample)
{
    if (!(moment->roles & MOMENT_REGULAR))
        return;
    if (mean->has_begun) {
        double height = ((double)mean->last.resident_bytes + (double)sample->resident_bytes) / 2;
        double seconds = sample->seconds - mean->last.seconds;
        double events = (double)(sample->event - mean->last.event);
        mean->by_time += seconds * height;
        mean->by_events += events * height;
        mean->seconds += seconds;
        mean->events += events;
    }
    mean->has_begun = true;
    mean->last = *sample;
}

static uint64_t mean_of(const struct mean *mean)
{
    if (mean->seconds > 0)
        return (uint64_t)(mean->by_time / mean->seconds);
    return mean->events > 0 ? (uint64_t)(mean->by_events / mean->events)
                            : mean->last.resident_bytes;
}

uint64_t footprint_high_water(const struct footprint_basis *basis, const struct readings *readings,
                              uint64_t until)
{
    const struct moment *moments = basis->plan->survey->moments;
    uint64_t sampled = 0;
    uint64_t most_own = 0;
    size_t last = 0;
    for (size_t i = 0; i < basis->plan->sample_count && moments[i].place.time <= until &&
                       !(moments[i].roles & MOMENT_KEPT);
         i++) {
        uint64_t own = basis->own.moments[i].chosen.data;
        sampled = MAX(sampled, saturating_subtract(readings->moments[i].chosen.data, own));
        most_own = MAX(most_own, own);
        last = readings->moments[i].has_chosen ? i : last;
    }
    const struct process_memory *run = &readings->moments[last].chosen;
    const struct process_memory *own = &basis->own.moments[last].chosen;
    uint64_t marked =
        saturating_subtract(saturating_subtract(run->high_water, run->files),
                            MAX(most_own, saturating_subtract(own->high_water, own->files)));
    return marked > sampled + basis->high_water_error ? marked : 0;
}

void footprint_of_chosen(const struct footprint_basis *basis, const struct readings *readings,
                         struct allocator_result *row)
{
    const struct moment *moments = basis->plan->survey->moments;
    const struct cast *cast = &basis->plan->survey->cast;
    row->timeline = xcalloc(basis->plan->sample_count, sizeof *row->timeline);
    struct mean mean = {0};
    for (size_t i = 0; i < basis->plan->sample_count; i++) {
        const struct reading *reading = &readings->moments[i];
        const struct process_memory *own = &basis->own.moments[i].chosen;
        if (moments[i].roles & MOMENT_KEPT) {
            row->kept_rss_bytes = saturating_subtract(reading->chosen.data, own->data);
            row->kept_lazy_free_bytes = reading->chosen.lazy_free;
            row->library_rss_bytes = saturating_subtract(reading->chosen.files, own->files);
            break;
        }
        if (!reading->has_chosen)
            continue;
        const struct heap_level *level = &basis->plan->samples[i].chosen;
        struct memory_sample *sample = &row->timeline[row->timeline_count++];
        *sample = (struct memory_sample){
            .event = level->events,
            .seconds = (double)saturating_subtract(moments[i].place.time,
                                                   cast->members[cast->chosen].start) /
                       1e9,
            .live_bytes = level->live_bytes,
            .usable_bytes = level->live_bytes + reading->chosen_rounding,
            .resident_bytes = saturating_subtract(reading->chosen.data, own->data),
            .huge_bytes = saturating_subtract(reading->chosen.huge, own->huge),
            .lazy_free_bytes = reading->chosen.lazy_free,
        };
        mean_add(&mean, &moments[i], sample);
        row->peak_rss_bytes = MAX(row->peak_rss_bytes, sample->resident_bytes);
        row->peak_huge_bytes = MAX(row->peak_huge_bytes, sample->huge_bytes);
        row->peak_lazy_free_bytes = MAX(row->peak_lazy_free_bytes, sample->lazy_free_bytes);
    }
    row->mean_rss_bytes = mean_of(&mean);
    uint64_t marked = footprint_high_water(basis, readings, UINT64_MAX);
    if (marked) {
        row->peak_rss_bytes = marked;
        row->peak_rss_resolution_bytes = basis->high_water_error;
    }
}

struct memory_sample sample_of_all(const struct footprint_basis *basis,
                                   const struct readings *readings, size_t moment)
{
    const struct reading *reading = &readings->moments[moment];
    const struct reading *own = &basis->own.moments[moment];
    const struct heap_level *level = &basis->plan->samples[moment].all;
    return (struct memory_sample){
        .event = level->events,
        .seconds = (double)basis->plan->survey->moments[moment].place.time / 1e9,
        .live_bytes = level->live_bytes,
        .usable_bytes = level->live_bytes + reading->rounding,
        .resident_bytes =
            saturating_subtract(reading->resident, own->resident) + reading->unmapped_huge,
        .huge_bytes = saturating_subtract(reading->huge, own->huge),
        .lazy_free_bytes = reading->lazy_free,
        .unmapped_huge_bytes = reading->unmapped_huge,
    };
}

void footprint_of_all(const struct footprint_basis *basis, const struct readings *readings,
                      struct total *total)
{
    const struct moment *moments = basis->plan->survey->moments;
    size_t room = basis->plan->sample_count;
    total->timeline = xcalloc(room, sizeof *total->timeline);
    total->kinds_count = basis->kind_count;
    total->kinds = xcalloc(total->kinds_count, sizeof *total->kinds);
    for (size_t kind = 0; kind < total->kinds_count; kind++)
        total->kinds[kind].resident_bytes = xcalloc(room, sizeof(uint64_t));
    struct mean mean = {0};
    for (size_t i = 0; i < room && moments[i].place.time <= basis->plan->survey->cast.shutdown;
         i++) {
        const struct reading *reading = &readings->moments[i];
        const struct reading *own = &basis->own.moments[i];
        if (moments[i].roles & MOMENT_KEPT)
            continue;
        for (size_t kind = 0; kind < total->kinds_count; kind++)
            total->kinds[kind].resident_bytes[total->kinds[kind].resident_bytes_count++] =
                saturating_subtract(reading->resident_by_kind[kind], own->resident_by_kind[kind]);
        struct memory_sample *sample = &total->timeline[total->timeline_count++];
        *sample = sample_of_all(basis, readings, i);
        if (moments[i].place.time < basis->plan->survey->cast.past.length)
            continue;
        mean_add(&mean, &moments[i], sample);
        total->memory[MEMORY_PEAK].bytes =
            MAX(total->memory[MEMORY_PEAK].bytes, sample->resident_bytes);
        if (moments[i].roles & MOMENT_SETTLED)
            total->memory[MEMORY_SETTLED].bytes = sample->resident_bytes;
    }
    total->memory[MEMORY_MEAN].bytes = mean_of(&mean);
}
