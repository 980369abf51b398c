/* The keys of results.json, and the limits on what is read. docs/results.md describes them. */
#include "replayer/results/results.h"
#include "replayer/results/schema.h"
#include "support/output_file.h"

#include <string.h>

enum {
    MOST_FILE_MIB = 256, /* some 5,000 allocator rows, which take 2 GiB to parse */
    MOST_TRACES = 10000,
    MOST_MAP_CELLS = 1 << 20,
    SIGNIFICANT_DIGITS = 7,
};

/* Each names a member of TYPE. The key is the member's name, unless one is given. */
#define AS(name, member, type_shape)                                                               \
    .key = (name), .shape = &(type_shape), .offset = offsetof(TYPE, member)
#define ONE(member, type_shape) AS(#member, member, type_shape)
#define LIST_AS(name, member, type_shape, most)                                                    \
    AS(name, member, type_shape), .count_offset = offsetof(TYPE, member##_count),                  \
                                  .most_items = (most)
#define LIST(member, type_shape) LIST_AS(#member, member, type_shape, MOST_LIST_ITEMS)
#define TEXT(member) ONE(member, text_shape)
#define COUNT(member) ONE(member, count_shape)
#define NUMBER(member) ONE(member, number_shape)
#define OBJECT(name, ...)                                                                          \
    static const struct shape name = {.kind = SHAPE_OBJECT,                                        \
                                      .size = sizeof(TYPE),                                        \
                                      .fields = (const struct field[]){__VA_ARGS__, {0}}}

const struct shape verdict_shape = {
    .kind = SHAPE_CHOICE,
    .size = sizeof(enum verdict),
    .choices = (const char *const[]){"", "tie", "lower", "higher", "undecided", NULL},
};

static const struct shape goal_shape = {SHAPE_CHOICE, sizeof(enum tuning_goal),
                                        .choices = tuning_goal_names};
static const struct shape outcome_shape = {SHAPE_CHOICE, sizeof(enum tuning_outcome),
                                           .choices = tuning_outcome_names};

// clang-format off
#define TYPE struct estimate
OBJECT(estimate_shape, {NUMBER(median)}, {NUMBER(low)}, {NUMBER(high)});
#undef TYPE

#define TYPE struct ratio
OBJECT(ratio_shape, {NUMBER(median)}, {NUMBER(low)}, {NUMBER(high)}, {ONE(verdict, verdict_shape)},
    {COUNT(rounds_to_decide), .sparse = true});
#undef TYPE

#define TYPE struct latency_point
OBJECT(point_shape, {NUMBER(percentile)}, {NUMBER(ns)});
#undef TYPE

#define TYPE struct latency
OBJECT(latency_shape,
    {COUNT(count)}, {NUMBER(p50)}, {NUMBER(p90)}, {NUMBER(p99)}, {NUMBER(p999)}, {NUMBER(p9999)},
    {NUMBER(max)}, {COUNT(over_100us), .sparse = true}, {COUNT(over_1ms), .sparse = true},
    {LIST(curve, point_shape), .sparse = true});
#undef TYPE

struct latency_by_call {
    struct latency of[CALL_KINDS];
};

#define TYPE struct latency_by_call
OBJECT(calls_shape,
    {AS("malloc", of[CALL_MALLOC], latency_shape)},
    {AS("calloc", of[CALL_CALLOC], latency_shape), .sparse = true},
    {AS("realloc", of[CALL_REALLOC], latency_shape), .sparse = true},
    {AS("aligned", of[CALL_ALIGNED], latency_shape), .sparse = true},
    {AS("free", of[CALL_FREE], latency_shape)});
#undef TYPE

#define TYPE struct size_band
OBJECT(band_shape,
    {COUNT(from_bytes)}, {COUNT(to_bytes)},
    {ONE(allocate, latency_shape), .sparse = true},
    {ONE(allocate_touch, latency_shape), .sparse = true},
    {ONE(free, latency_shape), .sparse = true});
#undef TYPE

#define TYPE struct memory_sample
OBJECT(sample_shape,
    {COUNT(event)}, {NUMBER(seconds)}, {COUNT(live_bytes)}, {COUNT(usable_bytes)},
    {COUNT(resident_bytes)}, {COUNT(huge_bytes)}, {COUNT(lazy_free_bytes)},
    {COUNT(unmapped_huge_bytes), .sparse = true});
#undef TYPE

#define TYPE struct scaling_point
OBJECT(scaling_shape, {COUNT(copies)}, {ONE(ns_per_event, estimate_shape)});
#undef TYPE

#define TYPE struct timing
OBJECT(timing_shape,
    {ONE(ns_per_event, estimate_shape)}, {ONE(time_ratio, ratio_shape), .sparse = true},
    {LIST(rounds, number_shape)},
    {NUMBER(user_seconds)}, {NUMBER(system_seconds)}, {NUMBER(wait_seconds)},
    {COUNT(minor_faults)}, {COUNT(major_faults)},
    {AS("latency_ns", latency, calls_shape)},
    {AS("latency_touch_ns", latency_touch, calls_shape), .sparse = true},
    {LIST_AS("latency_by_size", bands, band_shape, MOST_LIST_ITEMS)});
#undef TYPE

#define TYPE struct kind_memory
OBJECT(kind_memory_shape, {LIST(resident_bytes, count_shape)});
#undef TYPE

#define TYPE struct heap_parts
OBJECT(parts_shape,
    {AS("live", of[PART_LIVE], count_shape)}, {AS("copies", of[PART_COPIES], count_shape)},
    {AS("unused", of[PART_UNUSED], count_shape)},
    {AS("rounding", of[PART_ROUNDING], count_shape)}, {AS("headers", of[PART_HEADERS], count_shape)},
    {AS("pinned", of[PART_PINNED], count_shape)},
    {AS("returnable", of[PART_RETURNABLE], count_shape)},
    {AS("unmapped_huge", of[PART_UNMAPPED_HUGE], count_shape)},
    {AS("unseen", of[PART_UNSEEN], count_shape)});
#undef TYPE

#define TYPE struct map_stretch
OBJECT(stretch_shape, {COUNT(process)}, {COUNT(first_cell)}, {COUNT(cells)});
#undef TYPE

#define TYPE struct heap_map
OBJECT(map_shape, {COUNT(cell_bytes)}, {TEXT(cells)}, {LIST(processes, stretch_shape)});
#undef TYPE

#define TYPE struct heap_split
OBJECT(split_shape,
    {COUNT(resident_bytes)}, {ONE(parts, parts_shape)}, {COUNT(event)}, {NUMBER(seconds)},
    {COUNT(processes)}, {COUNT(untouched_bytes)}, {COUNT(huge_bytes)}, {COUNT(lazy_free_bytes)},
    {ONE(map, map_shape)});
#undef TYPE

const struct shape *const heap_split_shape = &split_shape;

#define AMOUNT(name, figure) \
    {AS(name "_bytes", memory[figure].bytes, count_shape)}, \
    {LIST_AS(name "_repeats", memory[figure].repeats, number_shape, MOST_LIST_ITEMS)}, \
    {AS(name "_resolution_bytes", memory[figure].resolution_bytes, count_shape)}, \
    {AS(name "_ratio", memory[figure].ratio, ratio_shape), .sparse = true}

#define TYPE struct total
OBJECT(total_shape,
    AMOUNT("peak", MEMORY_PEAK), AMOUNT("mean", MEMORY_MEAN), AMOUNT("settled", MEMORY_SETTLED),
    {AS("", timing, timing_shape)},
    {LIST(timeline, sample_shape)}, {LIST(kinds, kind_memory_shape)},
    {AS("peak_split", splits[SPLIT_PEAK], split_shape), .sparse = true},
    {AS("settled_split", splits[SPLIT_SETTLED], split_shape), .sparse = true},
    {AS("end_split", splits[SPLIT_END], split_shape), .sparse = true});
#undef TYPE

#define TYPE struct allocator_result
OBJECT(figures_shape,
    {ONE(checked, flag_shape)}, {AS("", timing, timing_shape)},
    {COUNT(peak_rss_bytes)}, {COUNT(peak_rss_low_bytes)}, {COUNT(peak_rss_high_bytes)},
    {LIST(peak_rss_repeats, number_shape), .sparse = true},
    {COUNT(peak_rss_resolution_bytes), .sparse = true},
    {ONE(rss_ratio, ratio_shape), .sparse = true},
    {COUNT(mean_rss_bytes)}, {COUNT(kept_rss_bytes)}, {COUNT(peak_huge_bytes)},
    {COUNT(peak_lazy_free_bytes)}, {COUNT(kept_lazy_free_bytes)}, {COUNT(library_rss_bytes)},
    {COUNT(replayed_peak_live_bytes)}, {ONE(usable_known, flag_shape)},
    {ONE(unmapped_huge_unknown, flag_shape)},
    {LIST(scaling, scaling_shape)}, {LIST(timeline, sample_shape)}, {ONE(total, total_shape)});
OBJECT(allocator_shape,
    {TEXT(name), .required = true}, {TEXT(library)}, {TEXT(version)},
    {LIST(environment, text_shape)}, {TEXT(status), .required = true}, {LIST(notes, text_shape)},
    {.key = "", .shape = &figures_shape});
#undef TYPE

#define TYPE struct heatmap_row
OBJECT(heatmap_shape, {COUNT(from_bytes)}, {COUNT(to_bytes)}, {LIST(columns, count_shape)});
#undef TYPE

#define TYPE struct site_result
OBJECT(site_shape, {LIST(frames, text_shape)}, {COUNT(calls)}, {COUNT(bytes)}, {COUNT(peak_bytes)});
#undef TYPE

#define TYPE struct machine
OBJECT(machine_shape,
    {TEXT(host)}, {TEXT(cpu)}, {TEXT(architecture)}, {TEXT(kernel)}, {TEXT(system)}, {TEXT(libc)},
    {TEXT(thp)}, {COUNT(cores)}, {COUNT(memory_bytes)}, {COUNT(page_bytes)},
    {TEXT(timer)}, {NUMBER(timer_cost_ns)}, {NUMBER(timer_step_ns)},
    {NUMBER(huge_page_warm_ns)}, {NUMBER(huge_page_cold_ns)});
#undef TYPE

#define TYPE struct run_settings
OBJECT(settings_shape,
    {TEXT(passes)}, {TEXT(touch)}, {TEXT(pace)}, {TEXT(thp)}, {TEXT(pin)}, {COUNT(rounds)},
    {ONE(one_thread, flag_shape)}, {TEXT(start)}, {NUMBER(max_quiet_seconds)});
#undef TYPE

#define TYPE struct run
OBJECT(run_shape,
    {TEXT(version)}, {TEXT(date)}, {TEXT(command)},
    {ONE(machine, machine_shape)}, {ONE(settings, settings_shape)});
#undef TYPE

#define TYPE struct process_kind
OBJECT(kind_shape, {TEXT(name)}, {COUNT(processes)}, {COUNT(events)});
#undef TYPE

#define TYPE struct coverage
OBJECT(coverage_shape,
    {COUNT(processes)}, {COUNT(replayed_processes)}, {LIST(gaps, text_shape)},
    {ONE(undermines_memory, flag_shape)}, {ONE(undermines_time, flag_shape)},
    {ONE(undermines_settled, flag_shape)});
#undef TYPE

#define TYPE struct trace_total
OBJECT(trace_total_shape,
    {COUNT(events)}, {COUNT(replayed_calls)}, {COUNT(threads)}, {COUNT(peak_live_bytes)},
    {NUMBER(recorded_seconds)}, {NUMBER(cpu_seconds)}, {NUMBER(settled_seconds)},
    {NUMBER(window_start_seconds)}, {NUMBER(past_seconds)},
    {ONE(null_ns_per_event, estimate_shape)});
#undef TYPE

#define TYPE struct tried_settings
OBJECT(tried_shape,
    {LIST(settings, text_shape)}, {TEXT(status)},
    {NUMBER(time_ratio)}, {NUMBER(peak_ratio)}, {NUMBER(settled_ratio)},
    {COUNT(time_runs)}, {COUNT(memory_runs)},
    {AS("over_bound", is_over_bound, flag_shape)}, {AS("chosen", is_chosen, flag_shape)});
#undef TYPE

#define TYPE struct tuning
OBJECT(tuning_shape,
    {TEXT(allocator), .required = true}, {ONE(goal, goal_shape)}, {ONE(outcome, outcome_shape)},
    {NUMBER(bound_percent)}, {NUMBER(bound_ratio)},
    {LIST(tried, tried_shape)}, {LIST(notes, text_shape)});
#undef TYPE

#define TYPE struct trace_result
OBJECT(trace_shape,
    {TEXT(name), .required = true}, {TEXT(command)}, {TEXT(own_malloc)},
    {ONE(coverage, coverage_shape)}, {ONE(total, trace_total_shape)}, {LIST(kinds, kind_shape)},
    {COUNT(process)},
    {COUNT(events)}, {COUNT(threads)}, {COUNT(peak_live_bytes)}, {NUMBER(recorded_seconds)},
    {COUNT(replayed_calls)},
    {ONE(null_ns_per_event, estimate_shape)}, {LIST(notes, text_shape)}, {ONE(run, run_shape)},
    {LIST(allocators, allocator_shape), .required = true},
    {LIST(heatmap, heatmap_shape)}, {LIST(sites, site_shape)},
    {LIST(tunings, tuning_shape), .sparse = true});
#undef TYPE

#define TYPE struct results
OBJECT(results_shape,
    {AS("", run, run_shape)}, {LIST(notes, text_shape)},
    {LIST_AS("traces", traces, trace_shape, MOST_TRACES), .required = true});
#undef TYPE
// clang-format on

void results_free(struct results *results)
{
    shape_free(&results_shape, results);
}

void trace_result_free(struct trace_result *trace)
{
    shape_free(&trace_shape, trace);
}

void total_free(struct total *total)
{
    shape_free(&total_shape, total);
}

void heap_split_free(struct heap_split *split)
{
    shape_free(&split_shape, split);
}

void allocator_clear_figures(struct allocator_result *allocator)
{
    shape_free(&figures_shape, allocator);
}

static void copy_shape(const struct shape *shape, void *copy, const void *original)
{
    struct error unused; /* what was written can be read */
    json_t *json = shape_write(shape, original);
    shape_free(shape, copy);
    shape_read(shape, json, copy, &unused);
    json_decref(json);
}

void run_copy(struct run *copy, const struct run *run)
{
    copy_shape(&run_shape, copy, run);
}

void timing_copy(struct timing *copy, const struct timing *timing)
{
    copy_shape(&timing_shape, copy, timing);
}

static bool check_map(const struct heap_map *map, struct error *error)
{
    size_t cells = strlen(map->cells);
    bool is_sound = cells <= MOST_MAP_CELLS;
    for (size_t i = 0; is_sound && i < cells; i++)
        is_sound = map->cells[i] >= '0' && map->cells[i] < '0' + FULLNESSES;
    return is_sound ||
           fail_with(error, "a map has cells that are not digits under %d, or more than %d",
                     FULLNESSES, MOST_MAP_CELLS);
}

static bool check_trace(const struct trace_result *trace, struct error *error)
{
    if (trace->allocators_count == 0)
        return fail_with(error, "it has no allocators");
    for (size_t i = 1; i < trace->heatmap_count; i++) {
        if (trace->heatmap[i].columns_count != trace->heatmap[0].columns_count)
            return fail_with(error, "the rows of its heatmap differ in length");
    }
    for (size_t i = 0; i < trace->allocators_count * SPLIT_TIMES; i++) {
        if (!check_map(&trace->allocators[i / SPLIT_TIMES].total.splits[i % SPLIT_TIMES].map,
                       error))
            return false;
    }
    return true;
}

static bool read_document(const json_t *json, struct results *results, struct error *error)
{
    json_int_t schema = json_integer_value(json_object_get(json, "schema"));
    if (schema < 1)
        return fail_with(error, "not a results file: it has no schema number");
    if (schema > RESULTS_SCHEMA)
        return fail_with(error, "schema %lld needs a newer heapreplay; this one reads up to %d",
                         (long long)schema, RESULTS_SCHEMA);
    if (!shape_read(&results_shape, json, results, error))
        return false;
    if (results->traces_count == 0)
        return fail_with(error, "it has no traces");
    const json_t *traces = json_object_get(json, "traces");
    for (size_t i = 0; i < results->traces_count; i++) {
        if (!check_trace(&results->traces[i], error))
            return fail_within(error, "traces[%zu]", i);
        if (!json_object_get(json_array_get(traces, i), "run"))
            run_copy(&results->traces[i].run, &results->run);
        if (!results->traces[i].coverage.replayed_processes)
            trace_result_total_from_process(&results->traces[i]);
        trace_result_conclude(&results->traces[i]);
    }
    return true;
}

struct limited_input {
    FILE *stream;
    size_t total;
};

static bool is_past_limit(const struct limited_input *input)
{
    return input->total > (size_t)MOST_FILE_MIB << 20;
}

static size_t read_limited(void *buffer, size_t room, void *context)
{
    struct limited_input *input = context;
    size_t length = fread(buffer, 1, room, input->stream);
    input->total += length;
    return is_past_limit(input) || ferror(input->stream) ? (size_t)-1 : length;
}

static json_t *parse(FILE *stream, struct error *error)
{
    struct limited_input input = {stream, 0};
    json_error_t cause;
    json_t *json = json_load_callback(read_limited, &input, 0, &cause);
    if (ferror(stream))
        error_format_errno(error, "cannot read it");
    else if (is_past_limit(&input))
        error_format(error, "larger than the limit of %d MiB", MOST_FILE_MIB);
    else if (!json)
        error_format(error, "not a results file: line %d: %s", cause.line, cause.text);
    else
        return json;
    json_decref(json);
    return NULL;
}

bool results_read(const char *path, struct results *results, struct error *error)
{
    *results = (struct results){0};
    FILE *stream = fopen(path, "re");
    if (!stream)
        return fail_errno(error, "cannot open %s", path);
    json_t *json = parse(stream, error);
    fclose(stream);
    bool ok = json && read_document(json, results, error);
    json_decref(json);
    if (ok)
        return true;
    results_free(results);
    return fail_within(error, "%s", path);
}

bool results_write(const char *path, const struct results *results, struct error *error)
{
    struct output_file file;
    if (!output_file_open(&file, path, 0666, error))
        return false;
    json_t *json = json_pack("{si}", "schema", RESULTS_SCHEMA);
    json_object_update_new(json, shape_write(&results_shape, results));
    int failed =
        json_dumpf(json, file.stream, JSON_COMPACT | JSON_REAL_PRECISION(SIGNIFICANT_DIGITS));
    json_decref(json);
    if (failed) {
        error_format_errno(error, "cannot write %s", path);
        output_file_discard(&file);
        return false;
    }
    fputc('\n', file.stream);
    return output_file_commit(&file, error);
}
