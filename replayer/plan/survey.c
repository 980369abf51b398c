#include "replayer/plan/survey.h"

#include "support/arithmetic.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    SAMPLE_STEPS = 100, /* by events, and as many again by time */
    /* An allocator's peak need not be that of the live bytes. The kernel's high-water mark finds it
     * in one process, but not in a sum, so that is sampled at the peak of each of these parts. */
    PEAK_PARTS = 20,
    LEAST_BIN_NS = 1000000, /* about a tick of the clock that times most processes */
    MOST_BINS = 1 << 18,
    MOST_SHORTFALLS = 1 << 22, /* 64 MiB of them; further blocks count as used in full */
};

/* Of each process, the most that it rose over its level at the start of the bin. */
struct rise {
    uint64_t sum, largest;
    struct place place; /* where the largest was reached */
    uint64_t processes_started, processes_ended, allocations;
};

struct surveyor {
    struct survey *survey;
    struct activity *bins; /* changes at first, and then totals */
    struct rise *rises;
    size_t bin_count;
    uint64_t bin_ns;
};

static void add_moment(struct survey *survey, struct place place, unsigned roles)
{
    survey->moments = xgrow(survey->moments, &survey->moment_capacity, survey->moment_count + 1,
                            sizeof *survey->moments);
    survey->moments[survey->moment_count++] = (struct moment){place, roles};
}

static void add_moment_at(struct survey *survey, uint64_t time, unsigned roles)
{
    add_moment(survey, (struct place){time, AFTER_CALLS, EPILOGUE_AS_LEFT}, roles);
}

/* One process's way through the bins. */
struct walk {
    struct place place, highest_place, peak_place;
    struct place window_peak_place;
    uint64_t events, live, released_inheritance, window_peak;
    size_t bin;
    uint64_t bin_end, events_before, live_before, highest;
    uint64_t
        *births; /* by slot: the record that made a block, unless that is too small to matter */
};

static void leave_bin(struct surveyor *surveyor, struct walk *walk)
{
    struct activity *bin = &surveyor->bins[walk->bin];
    struct rise *rise = &surveyor->rises[walk->bin];
    bin->calls += walk->events - walk->events_before;
    bin->live_bytes += walk->live - walk->live_before;
    rise->sum += walk->highest - walk->live_before;
    if (walk->highest - walk->live_before > rise->largest) {
        rise->largest = walk->highest - walk->live_before;
        rise->place = walk->highest_place;
    }
    walk->events_before = walk->events;
    walk->highest = walk->live_before = walk->live;
    walk->bin = walk->place.time / surveyor->bin_ns;
    walk->bin_end = (walk->bin + 1) * surveyor->bin_ns;
}

/* The trace tells at a block's release what a replay must know at its allocation. */
static void note_shortfall(struct survey *survey, struct walk *walk,
                           const struct trace_event *event)
{
    if (event->unused_kib && survey->shortfall_count < MOST_SHORTFALLS) {
        survey->shortfalls = xgrow(survey->shortfalls, &survey->shortfall_capacity,
                                   survey->shortfall_count + 1, sizeof *survey->shortfalls);
        survey->shortfalls[survey->shortfall_count++] =
            (struct shortfall){walk->births[event->slot], walk->place.process, event->unused_kib};
    }
    if (trace_kind_has_size(event->kind) && event->size >= 1024)
        walk->births[event->slot] = walk->place.record - 1;
}

static int by_birth(const void *left, const void *right)
{
    uint64_t a = ((const struct shortfall *)left)->record;
    uint64_t b = ((const struct shortfall *)right)->record;
    return (a > b) - (a < b);
}

static void walk_event(struct surveyor *surveyor, struct walk *walk,
                       const struct trace_event *event)
{
    if (walk->place.time >= walk->bin_end)
        leave_bin(surveyor, walk);
    note_shortfall(surveyor->survey, walk, event);
    surveyor->rises[walk->bin].allocations += trace_kind_has_size(event->kind);
    walk->events += trace_kind_is_call(event->kind);
    walk->live += trace_kind_has_size(event->kind) ? event->size : 0;
    if (event->generation)
        walk->released_inheritance += event->old_size;
    else
        walk->live -= event->old_size;
    if (walk->live > walk->highest) {
        walk->highest = walk->live;
        walk->highest_place = walk->place;
    }
    if (walk->live > walk->window_peak && walk->place.time >= surveyor->survey->cast.past.length) {
        walk->window_peak = walk->live;
        walk->window_peak_place = walk->place;
    }
}

static bool walk_events(struct surveyor *surveyor, struct walk *walk, struct error *error)
{
    struct survey *survey = surveyor->survey;
    const struct cast_member *member = &survey->cast.members[walk->place.process];
    /* By records, which the reader never hands out more of, so the moments cannot be too many. */
    uint64_t step = survey->cast.records / SAMPLE_STEPS + 1;
    uint64_t next_sample = step;
    struct trace_reader *reader = trace_reader_open(survey->cast.trace, member->image);
    struct trace_batch batch;
    bool ok;
    while ((ok = trace_read(reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++) {
            walk->place.time = cast_time(member, &batch.events[i]);
            walk->place.record++;
            walk_event(surveyor, walk, &batch.events[i]);
            if (walk->place.record == member->image->counts.peak_record)
                walk->peak_place = walk->place;
            if (walk->events == next_sample) {
                add_moment(survey, walk->place, MOMENT_REGULAR);
                next_sample += step;
            }
        }
    }
    trace_reader_close(reader);
    leave_bin(surveyor, walk);
    return ok;
}

static struct legacy legacy_of(const struct survey *survey, uint32_t process, uint64_t released)
{
    const struct cast_member *member = &survey->cast.members[process];
    if (member->parent == NO_PROCESS || survey->cast.members[member->parent].heir != process)
        return (struct legacy){member->start, 0};
    const struct cast_member *parent = &survey->cast.members[member->parent];
    uint64_t bytes = saturating_subtract(member->image->origin.inherited_bytes,
                                         parent->image->origin.inherited_bytes) +
                     survey->legacies[member->parent].bytes;
    return (struct legacy){MAX(parent->end, member->start),
                           MIN(saturating_subtract(bytes, released), TRACE_MAX_LIVE_BYTES)};
}

static bool walk_process(struct surveyor *surveyor, uint32_t process, struct error *error)
{
    struct survey *survey = surveyor->survey;
    const struct cast_member *member = &survey->cast.members[process];
    const struct trace_counts *counts = &member->image->counts;
    struct walk walk = {.place = {member->start, process, 0},
                        .births = xcalloc(counts->slots, sizeof *walk.births)};
    size_t first_shortfall = survey->first_shortfalls[process] = survey->shortfall_count;
    bool ok = walk_events(surveyor, &walk, error);
    free(walk.births);
    if (!ok)
        return false;
    if (survey->shortfall_count > first_shortfall)
        qsort(survey->shortfalls + first_shortfall, survey->shortfall_count - first_shortfall,
              sizeof *survey->shortfalls, by_birth);
    struct legacy legacy = legacy_of(survey, process, walk.released_inheritance);
    survey->legacies[process] = legacy;
    surveyor->bins[legacy.time / surveyor->bin_ns].live_bytes += legacy.bytes;
    size_t first = member->start / surveyor->bin_ns;
    size_t last = member->end / surveyor->bin_ns;
    surveyor->bins[first].started_weight += counts->peak_live_bytes;
    surveyor->rises[first].processes_started++;
    if (member->end < survey->cast.duration) {
        surveyor->bins[last].live_bytes -= walk.live + legacy.bytes;
        surveyor->bins[last].ended_weight += counts->peak_live_bytes;
        surveyor->rises[last].processes_ended++;
    }
    if (process == survey->cast.chosen && walk.peak_place.record)
        add_moment(survey, walk.peak_place, MOMENT_PEAK);
    if (process == survey->cast.chosen && survey->cast.past.length && walk.window_peak)
        add_moment(survey, walk.window_peak_place, MOMENT_PEAK);
    return true;
}

static void add_up_bins(struct surveyor *surveyor)
{
    struct survey *survey = surveyor->survey;
    struct activity total = {0};
    uint64_t alive = 0;
    size_t part_bins = surveyor->bin_count / PEAK_PARTS + 1;
    const struct rise *part_peak = NULL;
    uint64_t part_peak_bytes = 0;
    for (size_t i = 0; i < surveyor->bin_count; i++) {
        const struct rise *rise = &surveyor->rises[i];
        uint64_t highest = total.live_bytes + rise->sum;
        survey->peak_live_bytes = MAX(survey->peak_live_bytes, highest);
        if ((i + 1) * surveyor->bin_ns > survey->cast.past.length)
            survey->window_peak_live_bytes = MAX(survey->window_peak_live_bytes, highest);
        if (rise->largest && highest > part_peak_bytes) {
            part_peak = rise;
            part_peak_bytes = highest;
        }
        if ((i + 1) % part_bins == 0 || i + 1 == surveyor->bin_count) {
            if (part_peak && survey->cast.count > 1)
                add_moment(survey, part_peak->place, MOMENT_PEAK);
            part_peak = NULL;
            part_peak_bytes = 0;
        }
        alive += rise->processes_started;
        survey->most_processes_alive = MAX(survey->most_processes_alive, alive);
        alive -= rise->processes_ended;

        struct activity *bin = &surveyor->bins[i];
        *bin = total = (struct activity){
            total.calls + bin->calls, total.live_bytes + bin->live_bytes,
            total.started_weight + bin->started_weight, total.ended_weight + bin->ended_weight};
    }
}

/* Freeing is no work here: that is how a program without a known shutdown ends. */
static bool has_settled_early(const struct surveyor *surveyor, uint64_t served)
{
    const uint64_t least_growth = 1 << 20;
    struct {
        uint64_t allocations, peak;
    } before = {0}, after = {0};
    for (size_t i = 0; i <= served / surveyor->bin_ns; i++) {
        __typeof__(before) *side =
            i <= surveyor->survey->settled_time / surveyor->bin_ns ? &before : &after;
        side->allocations += surveyor->rises[i].allocations;
        side->peak =
            MAX(side->peak, (i ? surveyor->bins[i - 1].live_bytes : 0) + surveyor->rises[i].sum);
    }
    return after.allocations > before.allocations ||
           after.peak > before.peak + MAX(before.peak / 10, least_growth);
}

/* Quiet stretches get samples too: they weigh in the mean, and allocators purge in them. */
static void add_moments_by_time(struct survey *survey)
{
    const struct cast *cast = &survey->cast;
    const struct cast_member *chosen = &cast->members[cast->chosen];
    uint64_t step = cast->duration / SAMPLE_STEPS + 1;
    for (uint64_t time = step; time < cast->duration; time += step)
        add_moment_at(survey, time, MOMENT_REGULAR);
    add_moment_at(survey, cast->duration, MOMENT_REGULAR);
    add_moment(survey, (struct place){0, 0, 0}, MOMENT_REGULAR);
    add_moment(survey, (struct place){cast->past.length, 0, 0}, MOMENT_REGULAR);
    add_moment(survey, (struct place){chosen->start, cast->chosen, 0}, MOMENT_REGULAR);
    add_moment_at(survey, chosen->end, MOMENT_REGULAR);
    add_moment(survey, (struct place){chosen->end, AFTER_CALLS, EPILOGUE_CLEAN_UP}, MOMENT_KEPT);
    if (cast->shutdown < cast->duration)
        add_moment_at(survey, cast->shutdown, MOMENT_REGULAR);
    if (survey->settled_time)
        add_moment_at(survey, survey->settled_time, MOMENT_REGULAR | MOMENT_SETTLED);
    for (size_t i = 0; i < survey->clock.rest_count; i++)
        add_moment_at(survey, survey->clock.rests[i].from, MOMENT_REGULAR | MOMENT_BEGINS_REST);
}

static int by_place(const void *left, const void *right)
{
    return place_compare(&((const struct moment *)left)->place,
                         &((const struct moment *)right)->place);
}

static void order_moments(struct survey *survey)
{
    qsort(survey->moments, survey->moment_count, sizeof *survey->moments, by_place);
    struct moment *last = survey->moments;
    for (const struct moment *moment = last + 1; moment < survey->moments + survey->moment_count;
         moment++) {
        if (place_before(&last->place, &moment->place))
            *++last = *moment;
        last->roles |= moment->roles;
    }
    survey->moment_count = (size_t)(last + 1 - survey->moments);
}

/* A window may be all quiet, which only the rate of the whole recording shows. */
static void settle(struct surveyor *surveyor, uint64_t most_quiet_ns)
{
    struct survey *survey = surveyor->survey;
    const struct cast *cast = &survey->cast;
    uint64_t served = MIN(cast->duration, cast->shutdown);
    size_t count = served / surveyor->bin_ns + 1;
    double calls = (double)surveyor->bins[count - 1].calls;
    double window_calls = calls;
    for (uint32_t i = 0; i < cast->count; i++) {
        calls += (double)cast->members[i].image->dropped_events;
        window_calls -= (double)cast->members[i].image->past_events;
    }
    double window_ns = (double)MAX(served - cast->past.length, 1);
    double rate =
        MAX(calls / (window_ns + (double)cast->past.real_length), window_calls / window_ns);
    survey->settled_time =
        find_quiet(surveyor->bins, howmany(cast->past.length, surveyor->bin_ns), count,
                   surveyor->bin_ns, served, rate, most_quiet_ns, &survey->clock);
    replay_clock_add_lead_in(&survey->clock, cast->past.length, most_quiet_ns);
    survey->settles_early = survey->settled_time && has_settled_early(surveyor, served);
}

bool survey_take(struct survey *survey, const struct trace *trace, const struct trace_image *chosen,
                 const struct survey_options *options, struct error *error)
{
    *survey = (struct survey){0};
    if (!cast_init(&survey->cast, trace, chosen, options->alone, error))
        return false;
    uint64_t duration = survey->cast.duration;
    struct surveyor surveyor = {survey, .bin_ns = MAX(LEAST_BIN_NS, duration / MOST_BINS + 1)};
    surveyor.bin_count = duration / surveyor.bin_ns + 1;
    surveyor.bins = xcalloc(surveyor.bin_count, sizeof *surveyor.bins);
    surveyor.rises = xcalloc(surveyor.bin_count, sizeof *surveyor.rises);
    survey->legacies = xcalloc(survey->cast.count, sizeof *survey->legacies);
    survey->first_shortfalls = xcalloc(survey->cast.count, sizeof(size_t));
    bool ok = true;
    for (uint32_t process = 0; ok && process < survey->cast.count; process++)
        ok = walk_process(&surveyor, process, error);
    if (ok) {
        add_up_bins(&surveyor);
        settle(&surveyor, options->most_quiet_ns);
        uint64_t from = survey->cast.past.length;
        if (options->paced)
            survey->clock = (struct replay_clock){{{from, duration, 0, duration - from}}, 1};
        add_moments_by_time(survey);
        order_moments(survey);
    }
    free(surveyor.bins);
    free(surveyor.rises);
    return ok;
}

void survey_free(struct survey *survey)
{
    cast_free(&survey->cast);
    free(survey->legacies);
    free(survey->shortfalls);
    free(survey->first_shortfalls);
    free(survey->moments);
    *survey = (struct survey){0};
}
