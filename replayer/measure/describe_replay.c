#include "replayer/measure/describe.h"

#include "libtrace/format/coverage.h"
#include "support/units.h"

#include <sys/param.h>

enum {
    /* What is left out cannot turn a verdict while it is under a twentieth of what is replayed. */
    NEGLIGIBLE_DIVISOR = 20
};

static void describe_others(struct coverage *coverage, const struct cast *cast, bool was_picked)
{
    const struct trace_image *chosen = cast->members[0].image;
    uint32_t count = trace_image_count(cast->trace);
    double events = 0;
    double bytes = 0;
    for (uint32_t number = 1; number <= count; number++) {
        const struct trace_counts *counts = &trace_image(cast->trace, number)->counts;
        events += number == chosen->number ? 0 : (double)counts->events;
        bytes += number == chosen->number ? 0 : (double)counts->peak_live_bytes;
    }
    texts_add(&coverage->gaps, &coverage->gaps_count, "Only process %u of %s was replayed, %s.",
              chosen->number, format_count(count).text,
              was_picked ? "as --process asked"
                         : "since the trace has no clock by which to set the others beside it");
    coverage->undermines_time |=
        !was_picked && events * (double)NEGLIGIBLE_DIVISOR > (double)chosen->counts.events;
    coverage->undermines_memory |=
        !was_picked && bytes * (double)NEGLIGIBLE_DIVISOR > (double)chosen->counts.peak_live_bytes;
}

static void describe_past(struct trace_result *result, const struct cast *cast)
{
    uint64_t kept = 0;
    uint64_t dropped = 0;
    for (uint32_t i = 0; i < cast->count; i++) {
        kept += cast->members[i].image->past_events;
        dropped += cast->members[i].image->dropped_events;
    }
    texts_add(&result->notes, &result->notes_count,
              "The figures are of the last %s. The %s before it, thinned to %s of %s events, only "
              "built the heap, and the charts do not show it to scale.",
              format_duration((double)(cast->duration - cast->past.length)).text,
              format_duration((double)cast->past.real_length).text, format_count(kept).text,
              format_count(kept + dropped).text);
    if (kept < cast->events)
        return;
    result->coverage.undermines_time = true;
    texts_add(&result->coverage.gaps, &result->coverage.gaps_count,
              "The program made no call in the window, so there is nothing to time.");
}

void describe_coverage(struct trace_result *result, const struct survey *survey, bool was_picked)
{
    const struct cast *cast = &survey->cast;
    struct trace_total *total = &result->total;
    *total = (struct trace_total){.events = cast->events,
                                  .peak_live_bytes = survey->window_peak_live_bytes,
                                  .window_start_seconds = (double)cast->past.length / 1e9,
                                  .past_seconds = (double)cast->past.real_length / 1e9,
                                  .recorded_seconds = (double)cast->duration / 1e9,
                                  .settled_seconds = (double)survey->settled_time / 1e9};
    for (uint32_t i = 0; i < cast->count; i++) {
        total->threads += cast->members[i].image->counts.threads;
        if (!cast->past.length) /* it is known only for a whole life */
            total->cpu_seconds += (double)cast->members[i].image->cpu_time / 1e9;
    }

    struct trace_coverage found;
    trace_coverage_find(&found, cast->trace);
    struct coverage *coverage = &result->coverage;
    *coverage = (struct coverage){.processes = found.processes,
                                  .replayed_processes = cast->count,
                                  .undermines_memory = found.undermines_memory,
                                  .undermines_time = found.undermines_time};
    for (const char *const *gap = string_list_items(&found.gaps); *gap; gap++)
        texts_add(&coverage->gaps, &coverage->gaps_count, "%s", *gap);
    trace_coverage_free(&found);
    if (cast->count < trace_image_count(cast->trace))
        describe_others(coverage, cast, was_picked);
    if (cast->past.length)
        describe_past(result, cast);
    if (survey->settles_early) {
        coverage->undermines_settled = true;
        texts_add(&coverage->gaps, &coverage->gaps_count,
                  "The last quiet stretch comes before the main work, so the memory there is "
                  "not what the load leaves behind. Let the program rest after its load.");
    }
}

static void describe_rests(struct trace_result *result, const struct survey *survey,
                           const struct settings *settings)
{
    double recorded = 0;
    for (size_t i = 0; i < survey->clock.rest_count; i++)
        recorded += (double)(survey->clock.rests[i].to - survey->clock.rests[i].from);
    double real = (double)replay_clock_read(&survey->clock, survey->cast.duration);
    if (settings->paced && !survey->cast.duration)
        texts_add(&result->notes, &result->notes_count,
                  "The trace has no clock, so it was replayed at full speed.");
    if (settings->passes & PASS_MEMORY && real < 0.99 * recorded)
        texts_add(&result->notes, &result->notes_count,
                  "Quiet stretches and their lead-in, %s in all, got %s in the memory pass; "
                  "--max-quiet gives them more.",
                  format_duration(recorded).text, format_duration(real).text);
}

void describe_replay(struct trace_result *result, const struct plan *plan,
                     const struct comparison *comparison)
{
    const struct settings *settings = &comparison->settings;
    const struct cast *cast = &plan->survey->cast;
    char ***notes = &result->notes;
    size_t *count = &result->notes_count;
    result->replayed_calls = plan->processes[cast->chosen].calls;
    result->total.replayed_calls = plan->calls;
    uint64_t unknown = 0;
    uint64_t most_threads = 0;
    for (const struct cast_member *member = cast->members; member < cast->members + cast->count;
         member++) {
        const struct trace_counts *counts = &member->image->counts;
        unknown += counts->unknown_frees + (member->generation ? 0 : counts->inherited_frees);
        most_threads = MAX(most_threads, counts->most_threads_alive);
    }
    if (unknown)
        texts_add(notes, count,
                  "%s calls name a block from before the trace: such a free is left out, and such "
                  "a realloc allocates.",
                  format_count(unknown).text);
    if (plan->ends_threads_early)
        texts_add(notes, count,
                  "The trace keeps %s threads alive at once, so each ran only from its first call "
                  "to its last.",
                  format_count(most_threads).text);
    describe_rests(result, plan->survey, settings);
    if (settings->one_thread && cast->has_threads)
        texts_add(notes, count, "The calls of all %s threads were replayed on one%s.",
                  format_count(result->total.threads).text,
                  cast->count > 1 ? " in each process" : "");
    uint64_t cores = settings_cores(settings, &comparison->results.run.machine);
    if (plan->most_lanes > cores && !plan->options.sampled)
        texts_add(
            notes, count,
            "Up to %s threads shared %s %s, so the longest latencies include waiting for one.",
            format_count(plan->most_lanes).text, format_count(cores).text,
            cores == 1 ? "core" : "cores");
}

void describe_blindness(struct trace_result *result)
{
    for (size_t i = 0; i < result->allocators_count; i++) {
        struct allocator_result *row = &result->allocators[i];
        if (row->unmapped_huge_unknown && allocator_ok(row))
            texts_add(&row->notes, &row->notes_count,
                      "It may hold more than is shown: the kernel keeps a partly released huge "
                      "page whole, and lets only root count those.");
    }
}
