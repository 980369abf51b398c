#include "replayer/results/gate.h"

#include "support/memory.h"

#include <string.h>
#include <sys/param.h>

const struct trace_result *gate_find_trace(const struct results *earlier, const char *name,
                                           const char *host)
{
    const struct trace_result *found = NULL;
    for (size_t i = 0; i < earlier->traces_count; i++) {
        const struct trace_result *trace = &earlier->traces[i];
        if (strcmp(trace->name, name) == 0 &&
            (!found || strcmp(trace->run.machine.host, host) == 0))
            found = trace;
    }
    return found;
}

const struct allocator_result *gate_find_row(const struct trace_result *trace, const char *name)
{
    for (size_t i = 0; trace && i < trace->allocators_count; i++) {
        if (strcmp(trace->allocators[i].name, name) == 0)
            return &trace->allocators[i];
    }
    return NULL;
}

/* A row of one of the two results. */
struct side {
    const struct trace_result *trace;
    const struct allocator_result *row;
};

struct whole_time {
    struct estimate ns;
    size_t rounds; /* 0 if not known */
};

static struct whole_time whole_time_of(struct side side, bool of_process)
{
    const struct trace_result *trace = side.trace;
    const struct timing *timing = of_process ? &side.row->timing : &side.row->total.timing;
    uint64_t replayed = of_process ? trace->replayed_calls : trace->total.replayed_calls;
    uint64_t events = of_process ? trace->events : trace->total.events;
    double calls = (double)(replayed ? replayed : events);
    struct estimate time = timing->ns_per_event;
    /* A budget that somebody wrote into the file is exact. */
    if (time.low <= 0 || time.low > time.median || time.high < time.median)
        return (struct whole_time){{time.median * calls, time.median * calls, time.median * calls},
                                   0};
    return (struct whole_time){{time.median * calls, time.low * calls, time.high * calls},
                               timing->rounds_count};
}

static bool compare_time(struct change *change, struct side old, struct side fresh, bool of_process)
{
    struct whole_time before = whole_time_of(old, of_process);
    struct whole_time now = whole_time_of(fresh, of_process);
    change->before = before.ns.median;
    change->now = now.ns.median;
    size_t rounds = before.rounds && before.rounds < now.rounds ? before.rounds : now.rounds;
    change->ratio = ratio_of_estimates(now.ns, before.ns, rounds);
    return change->before > 0 && change->now > 0;
}

/* A budget that somebody wrote into the file lies apart from the repeats, and is exact. */
static struct memory_amount total_amount_of(enum measure measure, struct side side)
{
    const double rounding = 1e-6; /* of stored numbers */
    struct memory_amount amount = *amount_of(measure, side.row);
    size_t below = 0;
    size_t above = 0;
    for (size_t i = 0; i < amount.repeats_count; i++) {
        below += amount.repeats[i] < (double)amount.bytes * (1 - rounding);
        above += amount.repeats[i] > (double)amount.bytes * (1 + rounding);
    }
    if (amount.repeats_count && (below == amount.repeats_count || above == amount.repeats_count))
        amount.repeats_count = 1;
    return amount;
}

static bool compare_memory(struct change *change, struct side old, struct side fresh,
                           bool of_process)
{
    struct process_peak before;
    struct process_peak now;
    if (of_process) {
        process_peak_find(&before, old.trace, old.row);
        process_peak_find(&now, fresh.trace, fresh.row);
    } else {
        before.amount = total_amount_of(change->measure, old);
        now.amount = total_amount_of(change->measure, fresh);
    }
    change->before = (double)before.amount.bytes;
    change->now = (double)now.amount.bytes;
    change->resolution = (double)MAX(before.amount.resolution_bytes, now.amount.resolution_bytes);
    change->ratio = ratio_of_amounts(&now.amount, &before.amount);
    return is_measured(change->measure, old.trace, old.row) &&
           is_measured(change->measure, fresh.trace, fresh.row);
}

/* False if either lacks the figure. */
static bool compare_figure(struct change *change, enum measure measure, struct side old,
                           struct side fresh, bool of_process)
{
    /* A baseline without a coverage asks about one process, whatever the rest of the program does.
     */
    bool has_gap = is_undermined(measure, old.trace) || is_undermined(measure, fresh.trace);
    bool is_withheld = has_gap && old.trace->coverage.processes;
    *change = (struct change){
        .trace = fresh.trace->name,
        .allocator = fresh.row->name,
        .measure = measure,
        .is_of_one_process =
            of_process && (has_gap || fresh.trace->coverage.replayed_processes > 1),
        .is_undermined = is_withheld,
    };
    bool is_known = measure == MEASURE_TIME ? compare_time(change, old, fresh, of_process)
                                            : compare_memory(change, old, fresh, of_process);
    change->ratio = withheld_if(is_withheld, change->ratio);
    return is_known;
}

static bool is_one_of_many(const struct trace_result *trace)
{
    return trace->coverage.replayed_processes == 1 && trace->coverage.processes > 1;
}

/* Where one process is all, its keys repeat the total, unless a budget was written into them. */
static bool has_own_budget(struct side old, const struct change *of_process,
                           const struct change *of_total)
{
    double margin = tie_margin_percent(quantity_of(of_process->measure)) / 100.0;
    return old.trace->coverage.replayed_processes == 1 &&
           of_process->before * (1 + margin) < of_total->before;
}

static size_t compare_row(struct side old, struct side fresh, struct change *changes)
{
    bool totals_are_alike =
        old.trace->coverage.processes && is_one_of_many(old.trace) == is_one_of_many(fresh.trace);
    size_t count = 0;
    for (enum measure measure = 0; measure < MEASURES; measure++) {
        struct change total;
        struct change process;
        bool has_total = totals_are_alike && compare_figure(&total, measure, old, fresh, false);
        if (has_total)
            changes[count++] = total;
        if (measure <= MEASURE_PEAK && compare_figure(&process, measure, old, fresh, true) &&
            (!has_total || has_own_budget(old, &process, &total))) {
            process.is_of_one_process |= has_total;
            changes[count++] = process;
        }
    }
    return count;
}

struct change *gate_compare(const struct results *earlier, const struct results *results,
                            size_t *count)
{
    struct change *changes = NULL;
    size_t capacity = 0;
    *count = 0;
    for (size_t i = 0; i < results->traces_count; i++) {
        const struct trace_result *trace = &results->traces[i];
        const struct trace_result *old_trace =
            gate_find_trace(earlier, trace->name, trace->run.machine.host);
        for (size_t row = 0; old_trace && row < trace->allocators_count; row++) {
            struct side fresh = {trace, &trace->allocators[row]};
            struct side old = {old_trace, gate_find_row(old_trace, fresh.row->name)};
            changes = xgrow(changes, &capacity, *count + (size_t)2 * MEASURES, sizeof *changes);
            if (old.row)
                *count += compare_row(old, fresh, changes + *count);
        }
    }
    return changes;
}

/* A percentage inside the margin of a tie can still be exceeded for sure. */
bool is_regression(const struct change *change, double most_percent)
{
    return is_surely_above_one(change->ratio) && change->ratio.verdict != VERDICT_UNDECIDED &&
           change->now - change->before >= change->resolution &&
           change->ratio.median > 1 + most_percent / 100;
}

const char *gate_find_mismatch(const struct run *earlier, const struct run *run)
{
    const struct {
        const char *what, *before, *now;
    } facts[] = {
        {"--touch", earlier->settings.touch, run->settings.touch},
        {"--pace", earlier->settings.pace, run->settings.pace},
        {"--thp", earlier->settings.thp, run->settings.thp},
        {"start, warm or cold", earlier->settings.start, run->settings.start},
        {"processor", earlier->machine.cpu, run->machine.cpu},
        {"huge page mode", earlier->machine.thp, run->machine.thp},
    };
    for (size_t i = 0; i < COUNT_OF(facts); i++) {
        if (*facts[i].before && strcmp(facts[i].before, facts[i].now) != 0)
            return facts[i].what;
    }
    const struct run_settings *before = &earlier->settings;
    /* Results that name no start are from before --max-quiet too. */
    if (*before->start && before->max_quiet_seconds != run->settings.max_quiet_seconds)
        return "--max-quiet";
    if (!*before->pin != !*run->settings.pin)
        return "--pin";
    return before->one_thread != run->settings.one_thread ? "--one-thread" : NULL;
}
