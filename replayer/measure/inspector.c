#include "replayer/measure/inspector.h"

#include "replayer/measure/census.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

struct inspector {
    const struct inquiry *inquiry;
    const struct footprint_basis *basis;
    const struct readings *readings;
    bool touches;
    size_t end_moment;
    uint64_t *later_floors;    /* by moment: the highest floor of those after it */
    struct memory_sample peak; /* as its snapshot stands */
    struct snapshot snapshots[SPLIT_TIMES];
};

/* As in the total's timeline. */
static bool counts_in_total(const struct survey *survey, size_t moment)
{
    return !(survey->moments[moment].roles & MOMENT_KEPT) &&
           survey->moments[moment].place.time <= survey->cast.shutdown;
}

/* The last sample; but a shell or another wrapper that outlives the program by an instant has no
 * heap to explain. */
static size_t find_end(const struct survey *survey)
{
    const struct cast *cast = &survey->cast;
    const uint64_t instant_ns = 100000000;
    uint64_t end = MIN(cast->duration, cast->shutdown);
    uint64_t chosen_end = cast->members[cast->chosen].end;
    if (cast->shutdown >= cast->duration && end - chosen_end <= MAX(end / 100, instant_ns))
        end = chosen_end;
    size_t last = 0;
    for (size_t i = 0; i < survey->moment_count && survey->moments[i].place.time <= end; i++)
        last = counts_in_total(survey, i) ? i : last;
    return last;
}

/* What any allocator has resident at a moment: the live bytes that were written to. */
static uint64_t floor_at(const struct inspector *inspector, size_t moment)
{
    const struct footprint_basis *basis = inspector->basis;
    if (!inspector->touches || !counts_in_total(basis->plan->survey, moment))
        return 0;
    uint64_t live = basis->plan->samples[moment].all.live_bytes;
    return live - MIN(live, (uint64_t)MAX(basis->own.moments[moment].unused, 0));
}

struct inspector *inspector_create(const struct comparison *comparison,
                                   const struct footprint_basis *basis,
                                   const struct readings *readings)
{
    const struct plan *plan = basis->plan;
    struct inspector *inspector = xcalloc(1, sizeof *inspector);
    inspector->inquiry = &comparison->inquiry;
    inspector->basis = basis;
    inspector->readings = readings;
    inspector->touches = comparison->settings.touch != TOUCH_NONE;
    inspector->end_moment = find_end(plan->survey);
    uint64_t *floors = inspector->later_floors = xcalloc(plan->sample_count, sizeof *floors);
    for (size_t i = plan->sample_count - 1; i > 0; i--)
        floors[i - 1] = MAX(floors[i], floor_at(inspector, i));
    for (enum split_time time = 0; time < SPLIT_TIMES; time++) {
        if (comparison->inquiry.times & 1U << time)
            snapshot_open(&inspector->snapshots[time], plan, inquiry_listing(inspector->inquiry),
                          comparison->launcher.scratch);
    }
    return inspector;
}

void inspector_free(struct inspector *inspector)
{
    if (!inspector)
        return;
    for (enum split_time time = 0; time < SPLIT_TIMES; time++)
        snapshot_close(&inspector->snapshots[time]);
    free(inspector->later_floors);
    free(inspector);
}

/* A heap that has shed its live bytes and grown by a few pages would be a higher peak, but would
 * not show what made it. */
static bool is_better_peak(const struct inspector *inspector, const struct memory_sample *sample)
{
    const struct memory_sample *held = &inspector->peak;
    uint64_t margin = sample->live_bytes < held->live_bytes ? held->resident_bytes / 100 : 0;
    return sample->resident_bytes > held->resident_bytes + margin;
}

/* The moment with the highest floor is never ruled out, so there is a snapshot whatever happens. */
static bool takes_as_peak(struct inspector *inspector, size_t moment)
{
    struct memory_sample sample = sample_of_all(inspector->basis, inspector->readings, moment);
    if (!counts_in_total(inspector->basis->plan->survey, moment) ||
        inspector->later_floors[moment] > MAX(sample.resident_bytes, floor_at(inspector, moment)) ||
        (inspector->snapshots[SPLIT_PEAK].is_whole && !is_better_peak(inspector, &sample)))
        return false;
    inspector->peak = sample;
    return true;
}

bool inspector_look(struct inspector *inspector, size_t moment, struct company company,
                    struct error *error)
{
    const bool is_due[SPLIT_TIMES] = {
        [SPLIT_PEAK] = takes_as_peak(inspector, moment),
        [SPLIT_SETTLED] = inspector->basis->plan->survey->moments[moment].roles & MOMENT_SETTLED,
        [SPLIT_END] = moment == inspector->end_moment,
    };
    for (enum split_time time = 0; time < SPLIT_TIMES; time++) {
        if (is_due[time] && inspector->inquiry->times & 1U << time &&
            !snapshot_take(&inspector->snapshots[time], moment, company, error))
            return false;
    }
    return true;
}

void inspector_conclude(const struct inspector *inspector, struct findings *findings)
{
    const struct inquiry *inquiry = inspector->inquiry;
    for (enum split_time time = 0; time < SPLIT_TIMES; time++) {
        const struct snapshot *snapshot = &inspector->snapshots[time];
        if (*snapshot->failure.message)
            findings->failure = snapshot->failure;
        if (!snapshot->is_whole)
            continue;
        struct memory_sample sample =
            sample_of_all(inspector->basis, inspector->readings, snapshot->moment);
        if (!take_census(snapshot, &sample, inquiry->most_map_cells, &findings->splits[time],
                         inquiry->holdings ? &findings->holdings : NULL, &findings->failure))
            heap_split_free(&findings->splits[time]);
    }
}

void findings_free(struct findings *findings)
{
    for (enum split_time time = 0; time < SPLIT_TIMES; time++)
        heap_split_free(&findings->splits[time]);
    free(findings->holdings.items);
}
