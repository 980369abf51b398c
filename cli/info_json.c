#include "cli/frames.h"
#include "cli/info.h"

#include <stdlib.h>

static void set_number(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new(object, key,
                        json_integer(value < INT64_MAX ? (json_int_t)value : INT64_MAX));
}

static json_t *append_object(json_t *array)
{
    json_t *object = json_object();
    json_array_append_new(array, object);
    return object;
}

static void set_counts(json_t *root, const struct trace_counts *counts)
{
    json_t *calls = json_object();
    set_number(calls, "malloc", counts->calls.malloc);
    set_number(calls, "calloc", counts->calls.calloc);
    set_number(calls, "realloc", counts->calls.realloc);
    set_number(calls, "aligned", counts->calls.aligned);
    set_number(calls, "free", counts->calls.free);
    json_object_set_new(root, "calls", calls);
    set_number(root, "peak_live_bytes", counts->peak_live_bytes);
    set_number(root, "cross_thread_frees", counts->cross_thread_frees);
    set_number(root, "unknown_frees", counts->unknown_frees);
    set_number(root, "inherited_frees", counts->inherited_frees);
    set_number(root, "implied_frees", counts->implied_frees);
    set_number(root, "peak_live_blocks", counts->slots);
    set_number(root, "exit_live_bytes", counts->end_live_bytes);
    set_number(root, "exit_live_blocks", counts->end_live_blocks);
    set_number(root, "most_threads_alive", counts->most_threads_alive);
    set_number(root, "duration_ns", counts->duration);
}

static void set_identity(json_t *object, const struct trace_image *image)
{
    set_number(object, "process", image->number);
    set_number(object, "pid", image->origin.pid);
    set_number(object, "parent_pid", image->origin.parent_pid);
    set_number(object, "start_ns", image->origin.start_time);
    json_object_set_new(object, "command", texts_json(image->origin.command));
    json_object_set_new(object, "title", text_json(image->title));
    json_object_set_new(object, "own_malloc", text_json(image->own_malloc));
    json_object_set_new(object, "forked", json_boolean(image->origin.is_forked));
    set_number(object, "forked_from", image->origin.forked_from);
    set_number(object, "fork_record", image->origin.fork_record);
    set_number(object, "fork_thread", image->origin.fork_thread);
    set_number(object, "inherited_bytes", image->origin.inherited_bytes);
    set_number(object, "lifetime_ns", image->end_time);
    json_object_set_new(object, "end_known", json_boolean(image->end_is_known));
    set_number(object, "cpu_ns", image->cpu_time);
    set_number(object, "window_start_ns", image->origin.window_start);
    set_number(object, "past_events", image->past_events);
    set_number(object, "dropped_events", image->dropped_events);
    set_number(object, "anonymous_bytes", image->anonymous_bytes);
}

static json_t *coverage_of(const struct trace_coverage *coverage)
{
    json_t *object = json_object();
    set_number(object, "processes", coverage->processes);
    json_object_set_new(object, "gaps", texts_json(string_list_items(&coverage->gaps)));
    json_object_set_new(object, "undermines_memory", json_boolean(coverage->undermines_memory));
    json_object_set_new(object, "undermines_time", json_boolean(coverage->undermines_time));
    return object;
}

static json_t *images(const struct trace *trace)
{
    json_t *array = json_array();
    for (uint32_t number = 1; number <= trace_image_count(trace); number++) {
        const struct trace_image *image = trace_image(trace, number);
        json_t *object = append_object(array);
        set_identity(object, image);
        set_number(object, "events", image->counts.events);
        set_number(object, "threads", image->counts.threads);
        set_number(object, "peak_live_bytes", image->counts.peak_live_bytes);
        json_object_set_new(object, "complete", json_boolean(!image->incomplete));
    }
    return array;
}

static json_t *bands(const uint64_t *counts, const uint64_t *bytes)
{
    json_t *array = json_array();
    for (int band = 0; band < PROFILE_BANDS; band++) {
        if (counts[band] == 0)
            continue;
        json_t *object = append_object(array);
        set_number(object, "up_to", profile_band_limit(band));
        set_number(object, "count", counts[band]);
        if (bytes)
            set_number(object, "bytes", bytes[band]);
    }
    return array;
}

static json_t *top_threads(const struct info *info)
{
    size_t count = info->input.image->counts.threads;
    uint32_t *order = trace_profile_rank_threads(info->profile, count);
    json_t *array = json_array();
    for (size_t i = 0; i < count && i < info->top; i++) {
        const struct profile_thread *thread = &info->profile->threads[order[i]];
        json_t *object = append_object(array);
        set_number(object, "thread", order[i]);
        set_number(object, "allocations", thread->allocations);
        set_number(object, "bytes", thread->allocated_bytes);
        set_number(object, "frees", thread->frees);
        set_number(object, "cross_thread_frees", thread->cross_thread_frees);
    }
    free(order);
    return array;
}

static json_t *frames_of(struct trace_profile *profile, const struct profile_site *site)
{
    size_t depth;
    const struct site_frame *frames = trace_profile_site_frames(profile, site, &depth);
    return frames_json(frames, depth);
}

static json_t *top_sites(const struct info *info)
{
    static const char *const keys[SITE_MEASURE_COUNT] = {
        [SITE_CALLS] = "calls",
        [SITE_BYTES] = "bytes",
        [SITE_PEAK_BYTES] = "peak_bytes",
        [SITE_END_BYTES] = "exit_bytes",
    };
    json_t *lists = json_object();
    for (enum site_measure ranking = 0; ranking < SITE_MEASURE_COUNT; ranking++) {
        json_t *array = json_array();
        size_t count = trace_profile_rank_sites(info->profile, ranking, info->top);
        for (size_t i = 0; i < count; i++) {
            const struct profile_site *site = &info->profile->sites[i];
            json_t *object = append_object(array);
            for (int measure = 0; measure < SITE_MEASURE_COUNT; measure++)
                set_number(object, keys[measure], site->measures[measure]);
            json_object_set_new(object, "frames", frames_of(info->profile, site));
        }
        json_object_set_new(lists, keys[ranking], array);
    }
    return lists;
}

void info_print_json(const struct info *info)
{
    const struct trace *trace = info->input.trace;
    const struct trace_image *image = info->input.image;
    const struct trace_profile *profile = info->profile;
    const char *flaw = trace_damage(trace) ? trace_damage(trace) : image->incomplete;

    json_t *root = json_object();
    set_number(root, "events", image->counts.events);
    set_number(root, "threads", image->counts.threads);
    set_number(root, "processes", trace_image_count(trace));
    json_object_set_new(root, "complete", json_boolean(!flaw));
    set_counts(root, &image->counts);
    set_number(root, "reallocs_of_null", profile->reallocs_of_null);
    json_object_set_new(root, "incomplete_reason", text_json(flaw));
    json_object_set_new(root, "source", text_json(image->origin.source));
    json_object_set_new(root, "notes", texts_json(image->notes));
    json_object_set_new(root, "coverage", coverage_of(&info->coverage));
    set_identity(root, image);
    json_object_set_new(root, "images", images(trace));
    json_object_set_new(root, "sizes", bands(profile->size_calls, profile->size_bytes));
    json_object_set_new(root, "lifetimes_events", bands(profile->lifetime_events, NULL));
    json_object_set_new(root, "lifetimes_ns",
                        image->counts.duration ? bands(profile->lifetime_nanoseconds, NULL)
                                               : json_array());
    json_object_set_new(root, "top_threads", top_threads(info));
    set_number(root, "stack_every", image->origin.stack_every);
    json_object_set_new(root, "top_sites", top_sites(info));
    json_dumpf(root, stdout, JSON_INDENT(2));
    putchar('\n');
    json_decref(root);
}
