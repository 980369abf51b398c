#include "plots/document/csv.h"

#include "plots/text.h"
#include "plots/wording.h"
#include "support/text_buffer.h"

#include <inttypes.h>
#include <stdlib.h>

/* Each field is written by one call that also names it. The header is the same calls, made once
 * more with `is_header` set, so that names and values cannot drift apart. */
struct row {
    FILE *out;
    bool is_header;
    bool is_started;
    bool is_known;              /* false leaves the numbers that follow empty */
    const char *scope, *prefix; /* of the names that follow: "total_", "time_" */
};

/* Returns whether a value is to be written. */
static bool start_field(struct row *row, const char *name)
{
    fputs(row->is_started ? "," : "", row->out);
    row->is_started = true;
    if (row->is_header)
        fprintf(row->out, "%s%s%s", row->scope ? row->scope : "", row->prefix ? row->prefix : "",
                name);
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

/* `ratio` is to the baseline, whose own is 1 if it has the figure. */
static struct ratio own_ratio(struct ratio ratio, bool is_measured_baseline)
{
    return is_measured_baseline ? (struct ratio){1, 1, 1, VERDICT_NONE, 0} : ratio;
}

static void put_ratio(struct row *row, const char *prefix, enum measure measure, struct ratio ratio,
                      bool has_interval)
{
    row->prefix = prefix;
    row->is_known = ratio.median > 0;
    put_number(row, "ratio", ratio.median);
    row->is_known &= has_interval;
    put_number(row, "ratio_low", ratio.low);
    put_number(row, "ratio_high", ratio.high);
    put_text(row, "verdict", verdict_word(measure, ratio.verdict));
    row->prefix = NULL;
}

static void put_rounds_to_decide(struct row *row, const char *prefix, struct ratio ratio)
{
    row->prefix = prefix;
    row->is_known = ratio.rounds_to_decide > 0;
    put_count(row, "rounds_to_decide", ratio.rounds_to_decide);
    row->prefix = NULL;
}

static void put_speed(struct row *row, const struct timing *timing, bool is_baseline)
{
    bool is_timed = timing->ns_per_event.median > 0;
    bool is_repeated = timing->rounds_count != 1;
    row->is_known = is_timed;
    put_number(row, "ns_per_event", timing->ns_per_event.median);
    row->is_known = is_timed && is_repeated;
    put_number(row, "ns_per_event_low", timing->ns_per_event.low);
    put_number(row, "ns_per_event_high", timing->ns_per_event.high);
    row->is_known = is_timed;
    put_count(row, "rounds", timing->rounds_count);
    put_number(row, "user_seconds", timing->user_seconds);
    put_number(row, "system_seconds", timing->system_seconds);
    put_number(row, "wait_seconds", timing->wait_seconds);
    put_count(row, "minor_faults", timing->minor_faults);
    put_count(row, "major_faults", timing->major_faults);
    put_ratio(row, "time_", MEASURE_TIME, own_ratio(timing->time_ratio, is_baseline && is_timed),
              is_repeated);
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
    const struct memory_sample *peak =
        sample_at_live_peak(allocator->timeline, allocator->timeline_count);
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

static void put_stalls(struct row *row, struct stalls stalls)
{
    row->is_known = stalls.longest_ns > 0 && !stalls.over_100us.is_least;
    put_count(row, "over_100us", stalls.over_100us.calls);
    row->is_known = stalls.longest_ns > 0 && !stalls.over_1ms.is_least;
    put_count(row, "over_1ms", stalls.over_1ms.calls);
}

static void put_main_latencies(struct row *row, const struct timing *timing)
{
    put_latency(row, "malloc_", &timing->latency[CALL_MALLOC]);
    put_latency(row, "malloc_touch_", &timing->latency_touch[CALL_MALLOC]);
    put_latency(row, "free_", &timing->latency[CALL_FREE]);
}

static bool has_interval(struct ratio ratio, bool is_baseline)
{
    return is_baseline || ratio.verdict != VERDICT_NONE || ratio.low < ratio.high;
}

static void put_amount(struct row *row, enum measure measure, const struct trace_result *trace,
                       const struct allocator_result *allocator)
{
    static const char *const prefixes[MEASURES] = {
        [MEASURE_PEAK] = "peak_", [MEASURE_MEAN] = "mean_", [MEASURE_SETTLED] = "settled_"};
    const struct memory_amount *amount = amount_of(measure, allocator);
    bool is_baseline = allocator == trace->allocators && is_measured(measure, trace, allocator);
    row->prefix = prefixes[measure];
    row->is_known = is_measured(measure, trace, allocator);
    put_count(row, "bytes", amount->bytes);
    put_ratio(row, prefixes[measure], measure, own_ratio(amount->ratio, is_baseline),
              has_interval(amount->ratio, is_baseline));
    put_rounds_to_decide(row, prefixes[measure], amount->ratio);
}

static void put_total(struct row *row, const struct trace_result *trace,
                      const struct allocator_result *allocator)
{
    const struct timing *timing = &allocator->total.timing;
    row->scope = "total_";
    for (enum measure measure = MEASURE_PEAK; measure < MEASURES; measure++)
        put_amount(row, measure, trace, allocator);
    row->is_known =
        has_memory(allocator) && trace->coverage.processes && !allocator->unmapped_huge_unknown;
    put_count(row, "peak_unmapped_huge_bytes", most_in_timeline(allocator).unmapped_huge_bytes);
    row->is_known = true;
    put_count(row, "events", trace->total.events);
    row->is_known = trace->total.cpu_seconds > 0;
    put_number(row, "recorded_cpu_seconds", trace->total.cpu_seconds);
    put_speed(row, timing, allocator == trace->allocators);
    put_rounds_to_decide(row, "time_", timing->time_ratio);
    put_main_latencies(row, timing);
    put_stalls(row, stalls_of_all(timing->latency));
    row->scope = NULL;
}

static void put_coverage(struct row *row, const struct trace_result *trace)
{
    row->is_known = trace->coverage.processes > 0;
    put_count(row, "processes", trace->coverage.processes);
    row->is_known = true;
    put_count(row, "replayed_processes", trace->coverage.replayed_processes);
    struct text_buffer gaps;
    FILE *out = text_buffer_open(&gaps);
    for (size_t i = 0; i < trace->coverage.gaps_count; i++)
        fprintf(out, "%s%s", i ? " " : "", trace->coverage.gaps[i]);
    put_text(row, "gaps", text_buffer_close(&gaps));
    free(gaps.bytes);
}

/* Columns are only ever added at the end, so the chosen process comes before the total. */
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
    bool is_baseline = allocator == trace->allocators;
    put_speed(&row, &allocator->timing, is_baseline);
    row.is_known = trace->null_ns_per_event.median > 0;
    put_number(&row, "null_ns_per_event", trace->null_ns_per_event.median);
    put_memory(&row, allocator);
    put_ratio(&row, "rss_", MEASURE_PEAK,
              own_ratio(allocator->rss_ratio, is_baseline && allocator->peak_rss_bytes),
              has_interval(allocator->rss_ratio, is_baseline));
    put_main_latencies(&row, &allocator->timing);
    put_text(&row, "library", allocator->library);
    put_text(&row, "version", allocator->version);
    put_text(&row, "touch", trace->run.settings.touch);
    put_text(&row, "pace", trace->run.settings.pace);
    put_text(&row, "thp", trace->run.settings.thp);
    put_text(&row, "date", trace->run.date);
    put_rounds_to_decide(&row, "time_", allocator->timing.time_ratio);
    put_rounds_to_decide(&row, "rss_", allocator->rss_ratio);
    put_text(&row, "start", trace->run.settings.start);
    put_coverage(&row, trace);
    put_total(&row, trace, allocator);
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

static void put_call_figures(struct row *row, const struct latency *latency)
{
    row->is_known = latency->count > 0;
    put_count(row, "calls", latency->count);
    put_latency(row, NULL, latency);
    put_stalls(row, stalls_of(latency));
}

static void put_calls(struct row row, struct calls calls, const char *call, bool with_touch,
                      const struct latency *of_process, const struct latency *of_total)
{
    if (!row.is_header && of_process->max == 0 && of_total->max == 0)
        return;
    put_identity(&row, calls.trace, calls.allocator);
    put_text(&row, "call", call);
    put_text(&row, "with_touch", with_touch ? "yes" : "no");
    row.is_known = calls.band != NULL;
    put_count(&row, "from_bytes", calls.band ? calls.band->from_bytes : 0);
    put_count(&row, "to_bytes", calls.band ? calls.band->to_bytes : 0);
    put_call_figures(&row, of_process);
    row.scope = "total_";
    put_call_figures(&row, of_total);
    fputc('\n', row.out);
}

/* An empty one if there is none. */
static const struct size_band *band_like(const struct size_band *band, const struct timing *timing)
{
    static const struct size_band none;
    for (size_t i = 0; i < timing->bands_count; i++) {
        if (timing->bands[i].from_bytes == band->from_bytes)
            return &timing->bands[i];
    }
    return &none;
}

static void put_all_calls(struct row row, struct calls calls)
{
    const struct timing *own = &calls.allocator->timing;
    const struct timing *total = &calls.allocator->total.timing;
    for (enum call_kind call = 0; call < CALL_KINDS; call++) {
        const char *name = call_kind_names[call];
        put_calls(row, calls, name, false, &own->latency[call], &total->latency[call]);
        put_calls(row, calls, name, true, &own->latency_touch[call], &total->latency_touch[call]);
    }
    for (size_t i = 0; i < total->bands_count; i++) {
        const struct size_band *all = calls.band = &total->bands[i];
        const struct size_band *band = band_like(all, own);
        put_calls(row, calls, "allocation", false, &band->allocate, &all->allocate);
        put_calls(row, calls, "allocation", true, &band->allocate_touch, &all->allocate_touch);
        put_calls(row, calls, "free", false, &band->free, &all->free);
    }
}

void write_latency_csv(FILE *out, const struct results *results)
{
    const struct trace_result *traces = results->traces;
    put_calls((struct row){.out = out, .is_header = true},
              (struct calls){traces, traces->allocators, NULL}, "", false, &(struct latency){0},
              &(struct latency){0});
    for (size_t i = 0; i < results->traces_count; i++) {
        FOR_EACH_ALLOCATOR (allocator, &traces[i])
            put_all_calls((struct row){.out = out}, (struct calls){&traces[i], allocator, NULL});
    }
}
