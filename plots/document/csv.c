#include "plots/document/csv.h"

#include "plots/standing.h"
#include "plots/text.h"

#include <inttypes.h>

/* Each field is written by one call that also names it. The header is the same calls, made once
 * more with `is_header` set, so that names and values cannot drift apart. */
struct row {
    FILE *out;
    bool is_header;
    bool is_started;
    bool is_known;      /* false leaves the numbers that follow empty */
    const char *prefix; /* of the names that follow */
};

/* Returns whether a value is to be written. */
static bool start_field(struct row *row, const char *name)
{
    fputs(row->is_started ? "," : "", row->out);
    row->is_started = true;
    if (row->is_header)
        fprintf(row->out, "%s%s", row->prefix ? row->prefix : "", name);
    return !row->is_header;
}

static void put_text(struct row *row, const char *name, const char *text)
{
    if (start_field(row, name))
        write_csv_field(row->out, text);
}

static void put_count(struct row *row, const char *name, uint64_t count)
{
    if (start_field(row, name) && row->is_known)
        fprintf(row->out, "%" PRIu64, count);
}

static void put_number(struct row *row, const char *name, double number)
{
    if (start_field(row, name) && row->is_known)
        fprintf(row->out, "%.7g", number);
}

static void put_identity(struct row *row, const struct trace_result *trace,
                         const struct allocator_result *allocator)
{
    put_text(row, "trace", trace->name);
    put_text(row, "allocator", allocator->name);
    put_text(row, "host", trace->run.machine.host);
}

static void put_ratio(struct row *row, enum measure measure, const struct trace_result *trace,
                      const struct allocator_result *allocator)
{
    struct ratio ratio = ratio_between(measure, allocator, trace->allocators);
    if (allocator == trace->allocators && ratio.median > 0)
        ratio = (struct ratio){1, 1, 1, VERDICT_NONE, 0};
    row->prefix = measure == MEASURE_TIME ? "time_" : "rss_";
    row->is_known = ratio.median > 0;
    put_number(row, "ratio", ratio.median);
    put_number(row, "ratio_low", ratio.low);
    put_number(row, "ratio_high", ratio.high);
    put_text(row, "verdict", verdict_word(measure, ratio.verdict));
    row->prefix = NULL;
}

static void put_speed(struct row *row, const struct allocator_result *allocator)
{
    row->is_known = has_speed(allocator);
    put_number(row, "ns_per_event", allocator->total.timing.ns_per_event.median);
    put_number(row, "ns_per_event_low", allocator->total.timing.ns_per_event.low);
    put_number(row, "ns_per_event_high", allocator->total.timing.ns_per_event.high);
    put_count(row, "rounds", allocator->total.timing.rounds_count);
    put_number(row, "user_seconds", allocator->total.timing.user_seconds);
    put_number(row, "system_seconds", allocator->total.timing.system_seconds);
    put_number(row, "wait_seconds", allocator->total.timing.wait_seconds);
    put_count(row, "minor_faults", allocator->total.timing.minor_faults);
    put_count(row, "major_faults", allocator->total.timing.major_faults);
}

static void put_memory(struct row *row, const struct allocator_result *allocator)
{
    row->is_known = has_memory(allocator);
    put_count(row, "peak_rss_bytes", allocator->peak_rss_bytes);
    put_count(row, "mean_rss_bytes", allocator->mean_rss_bytes);
    put_count(row, "kept_rss_bytes", allocator->kept_rss_bytes);
    put_count(row, "peak_huge_bytes", allocator->peak_huge_bytes);
    put_count(row, "peak_lazy_free_bytes", allocator->peak_lazy_free_bytes);
    put_count(row, "kept_lazy_free_bytes", allocator->kept_lazy_free_bytes);
    put_count(row, "library_rss_bytes", allocator->library_rss_bytes);
    put_count(row, "replayed_peak_live_bytes", allocator->replayed_peak_live_bytes);
    const struct memory_sample *peak = sample_at_live_peak(allocator);
    row->is_known = has_memory(allocator) && peak && allocator->usable_known;
    struct fragmentation shares =
        row->is_known ? fragmentation_of(peak) : (struct fragmentation){0};
    put_number(row, "internal_fragmentation", shares.internal);
    put_number(row, "external_fragmentation", shares.external);
}

static void put_latency(struct row *row, const char *prefix, const struct latency *latency)
{
    const char *const names[] = {"p50_ns", "p90_ns", "p99_ns", "p999_ns", "p9999_ns", "max_ns"};
    const double times[] = {latency->p50,  latency->p90,   latency->p99,
                            latency->p999, latency->p9999, latency->max};
    row->prefix = prefix;
    for (size_t i = 0; i < sizeof times / sizeof *times; i++) {
        row->is_known = times[i] > 0;
        put_number(row, names[i], times[i]);
    }
    row->prefix = NULL;
}

static void put_main_latencies(struct row *row, const struct allocator_result *allocator)
{
    static const struct allocator_result unmeasured;
    if (!has_latency(allocator))
        allocator = &unmeasured;
    put_latency(row, "malloc_", &allocator->total.timing.latency[CALL_MALLOC]);
    put_latency(row, "malloc_touch_", &allocator->total.timing.latency_touch[CALL_MALLOC]);
    put_latency(row, "free_", &allocator->total.timing.latency[CALL_FREE]);
}

static void put_result(struct row row, const struct trace_result *trace,
                       const struct allocator_result *allocator)
{
    put_identity(&row, trace, allocator);
    put_text(&row, "status", allocator->status);
    put_text(&row, "baseline", trace->allocators[0].name);
    row.is_known = true;
    put_count(&row, "events", trace->events);
    put_count(&row, "threads", trace->threads);
    put_count(&row, "peak_live_bytes", trace->peak_live_bytes);
    put_speed(&row, allocator);
    put_ratio(&row, MEASURE_TIME, trace, allocator);
    row.is_known = trace->null_ns_per_event.median > 0;
    put_number(&row, "null_ns_per_event", trace->null_ns_per_event.median);
    put_memory(&row, allocator);
    put_ratio(&row, MEASURE_MEMORY, trace, allocator);
    put_main_latencies(&row, allocator);
    put_text(&row, "library", allocator->library);
    put_text(&row, "version", allocator->version);
    put_text(&row, "touch", trace->run.settings.touch);
    put_text(&row, "pace", trace->run.settings.pace);
    put_text(&row, "thp", trace->run.settings.thp);
    put_text(&row, "date", trace->run.date);
    fputc('\n', row.out);
}

void write_results_csv(FILE *out, const struct results *results)
{
    const struct trace_result *traces = results->traces;
    put_result((struct row){.out = out, .is_header = true}, traces, traces->allocators);
    for (size_t i = 0; i < results->traces_count; i++) {
        FOR_EACH_ALLOCATOR (allocator, &traces[i])
            put_result((struct row){.out = out}, &traces[i], allocator);
    }
}

/* Whose calls a row of latency.csv is about. */
struct calls {
    const struct trace_result *trace;
    const struct allocator_result *allocator;
    const struct size_band *band; /* NULL for all sizes */
};

static void put_calls(struct row row, struct calls calls, const char *call, bool with_touch,
                      const struct latency *latency)
{
    if (!row.is_header && (latency->max == 0 || !allocator_ok(calls.allocator)))
        return;
    put_identity(&row, calls.trace, calls.allocator);
    put_text(&row, "call", call);
    put_text(&row, "with_touch", with_touch ? "yes" : "no");
    row.is_known = calls.band != NULL;
    put_count(&row, "from_bytes", calls.band ? calls.band->from_bytes : 0);
    put_count(&row, "to_bytes", calls.band ? calls.band->to_bytes : 0);
    row.is_known = latency->count > 0;
    put_count(&row, "calls", latency->count);
    put_latency(&row, NULL, latency);
    fputc('\n', row.out);
}

static void put_all_calls(struct row row, struct calls calls)
{
    const struct allocator_result *allocator = calls.allocator;
    for (enum call_kind call = 0; call < CALL_KINDS; call++) {
        put_calls(row, calls, call_kind_names[call], false, &allocator->total.timing.latency[call]);
        put_calls(row, calls, call_kind_names[call], true,
                  &allocator->total.timing.latency_touch[call]);
    }
    for (size_t i = 0; i < allocator->total.timing.bands_count; i++) {
        calls.band = &allocator->total.timing.bands[i];
        put_calls(row, calls, "allocation", false, &calls.band->allocate);
        put_calls(row, calls, "allocation", true, &calls.band->allocate_touch);
        put_calls(row, calls, "free", false, &calls.band->free);
    }
}

void write_latency_csv(FILE *out, const struct results *results)
{
    const struct trace_result *traces = results->traces;
    put_calls((struct row){.out = out, .is_header = true},
              (struct calls){traces, traces->allocators, NULL}, "", false, &(struct latency){0});
    for (size_t i = 0; i < results->traces_count; i++) {
        FOR_EACH_ALLOCATOR (allocator, &traces[i])
            put_all_calls((struct row){.out = out}, (struct calls){&traces[i], allocator, NULL});
    }
}
