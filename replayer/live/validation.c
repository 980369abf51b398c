#include "replayer/live/validation.h"

#include "replayer/measure/rounds.h"
#include "replayer/results/statistics.h"
#include "support/memory.h"
#include "support/process.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    /* Sampling holds a program up, so one that is judged by wall time gets extra rounds for it. */
    MOST_SAMPLING_ROUNDS = 3
};

enum round_kind {
    ROUND_TIMED = 1,
    ROUND_SAMPLED = 2,
};

struct live_rounds {
    struct validation *validation;
    struct comparison *comparison;
    struct live_runner runner;
    size_t done, planned; /* runs */
};

static void begin_row(struct validation_row *row, const struct allocator_result *replayed,
                      const struct allocator *allocator)
{
    *row = (struct validation_row){.replayed = replayed};
    if (!allocator_ok(replayed))
        row->failure = xasprintf("in replay: %s", replayed->status);
    else if (allocator->lacking & (ENTRY_CALLOC | ENTRY_REALLOC | ENTRY_ALIGNED))
        row->failure = xstrdup("live: it lacks calloc, realloc or aligned allocation, so a program "
                               "would free glibc's blocks through it");
}

static void add_run(struct checked_figure *figure, double value)
{
    figure->runs = xreallocarray(figure->runs, figure->run_count + 1, sizeof *figure->runs);
    figure->runs[figure->run_count++] = value;
}

static void run_once(struct live_rounds *rounds, size_t index, unsigned kind)
{
    struct validation *validation = rounds->validation;
    struct validation_row *row = &validation->rows[index];
    struct live_figures run;
    struct error error;
    if (!live_run(&rounds->runner, &rounds->comparison->allocators.items[index],
                  kind & ROUND_SAMPLED, &run, &error))
        row->failure = xasprintf("live: %s", error.message);
    if (kind & ROUND_TIMED) {
        add_run(&row->figures[LIVE_WALL_SECONDS], run.wall_seconds);
        add_run(&row->figures[LIVE_CPU_SECONDS], run.cpu_seconds);
        add_run(&row->figures[LIVE_RSS_BYTES], (double)run.rss_bytes);
    }
    if (run.peak_bytes)
        add_run(&row->figures[LIVE_PEAK_BYTES], (double)run.peak_bytes);
    if (run.settled_bytes)
        add_run(&row->figures[LIVE_SETTLED_BYTES], (double)run.settled_bytes);
    validation->most_processes = MAX(validation->most_processes, run.most_processes);
    for (size_t i = 0; i < run.notes.count; i++)
        texts_add(&row->notes, &row->notes_count, "%s", run.notes.items[i]);
    string_list_free(&run.notes);
}

static void run_round(struct live_rounds *rounds, unsigned kind)
{
    const struct validation *validation = rounds->validation;
    size_t count = validation->trace->allocators_count;
    size_t order[MOST_ALLOCATORS];
    random_order(order, count);
    for (size_t i = 0; i < count && !validation->rows[0].failure; i++, rounds->done++) {
        const struct validation_row *row = &validation->rows[order[i]];
        char activity[200];
        snprintf(activity, sizeof activity, "live: %s", row->replayed->name);
        if (rounds->comparison->show_progress)
            rounds->comparison->show_progress(activity,
                                              (double)rounds->done / (double)rounds->planned);
        if (!row->failure)
            run_once(rounds, order[i], kind);
    }
}

/* The first is always sampled, so that a program under the wrong malloc fails at once. */
static void run_rounds(struct live_rounds *rounds)
{
    struct validation *validation = rounds->validation;
    size_t count = validation->trace->allocators_count;
    size_t asked = rounds->comparison->settings.rounds;
    bool is_server = validation->time == LIVE_CPU_SECONDS;
    unsigned first_kind = is_server ? ROUND_TIMED | ROUND_SAMPLED : ROUND_SAMPLED;
    rounds->planned = (asked ? asked + 1 : USUAL_ROUNDS) * count;
    double start = monotonic_seconds();
    run_round(rounds, first_kind);
    validation->rounds =
        asked ? asked : choose_rounds((monotonic_seconds() - start) / (double)count);

    size_t sampled = is_server ? validation->rounds : MIN(validation->rounds, MOST_SAMPLING_ROUNDS);
    size_t all = is_server ? sampled : sampled + validation->rounds;
    rounds->planned = all * count;
    for (size_t round = 1; round < all; round++)
        run_round(rounds, round < sampled ? first_kind : ROUND_TIMED);
}

static double replayed_figure(const struct trace_result *trace, const struct allocator_result *row,
                              enum live_figure figure)
{
    const struct total *total = &row->total;
    switch (figure) {
    case LIVE_WALL_SECONDS:
        return total->timing.ns_per_event.median * (double)trace->total.replayed_calls / 1e9;
    case LIVE_CPU_SECONDS:
        return total->timing.user_seconds + total->timing.system_seconds;
    case LIVE_RSS_BYTES:
        return (double)row->peak_rss_bytes;
    default:
        return (double)total->memory[figure == LIVE_PEAK_BYTES ? MEMORY_PEAK : MEMORY_SETTLED]
            .bytes;
    }
}

static void conclude(struct validation *validation)
{
    const struct trace_result *trace = validation->trace;
    const struct validation_row *baseline = validation->rows;
    for (size_t i = 0; i < trace->allocators_count; i++) {
        struct validation_row *row = &validation->rows[i];
        for (enum live_figure which = 0; which < LIVE_FIGURES; which++) {
            struct checked_figure *figure = &row->figures[which];
            figure->live = estimate_median(figure->runs, figure->run_count);
            figure->predicted = fmax(0, baseline->figures[which].live.median +
                                            replayed_figure(trace, row->replayed, which) -
                                            replayed_figure(trace, baseline->replayed, which));
        }
    }
}

bool validation_run(struct validation *validation, struct comparison *comparison,
                    const struct trace_result *trace, const struct live_program *program,
                    struct error *error)
{
    *validation = (struct validation){
        .trace = trace,
        .rows = xcalloc(trace->allocators_count, sizeof *validation->rows),
        .time = program->load ? LIVE_CPU_SECONDS : LIVE_WALL_SECONDS,
    };
    for (size_t i = 0; i < trace->allocators_count; i++)
        begin_row(&validation->rows[i], &trace->allocators[i], &comparison->allocators.items[i]);
    struct live_rounds rounds = {.validation = validation, .comparison = comparison};
    bool ok = live_runner_open(&rounds.runner, program, &comparison->launcher, error);
    for (size_t i = 0; i < trace->allocators_count; i++)
        rounds.runner.expected_bytes =
            MAX(rounds.runner.expected_bytes, trace->allocators[i].total.memory[MEMORY_PEAK].bytes);
    if (ok) {
        run_rounds(&rounds);
        conclude(validation);
    }
    live_runner_close(&rounds.runner);
    const char *failure = validation->rows[0].failure;
    return ok && (!failure || fail_with(error, "the baseline, %s, failed %s",
                                        trace->allocators[0].name, failure));
}

void validation_free(struct validation *validation)
{
    for (size_t i = 0; validation->rows && i < validation->trace->allocators_count; i++) {
        struct validation_row *row = &validation->rows[i];
        for (size_t figure = 0; figure < LIVE_FIGURES; figure++)
            free(row->figures[figure].runs);
        for (size_t note = 0; note < row->notes_count; note++)
            free(row->notes[note]);
        free(row->notes);
        free(row->failure);
    }
    free(validation->rows);
    *validation = (struct validation){0};
}

bool validation_has(const struct validation *validation, const struct validation_row *row,
                    enum live_figure figure)
{
    return !row->failure && row->figures[figure].run_count &&
           validation->rows[0].figures[figure].run_count;
}

static struct validation_pair make_pair(const struct validation *validation,
                                        const struct validation_row *row,
                                        const struct validation_row *other)
{
    struct validation_pair pair = {
        .row = row,
        .other = other,
        .live = ratio_of_pairs(row->figures[validation->time].runs,
                               other->figures[validation->time].runs, validation->rounds),
        .replayed = time_ratio_between(row->replayed, other->replayed),
    };
    if (validation->trace->coverage.undermines_time)
        pair.replayed.verdict = VERDICT_NONE;
    return pair;
}

struct validation_pair *validation_pairs(const struct validation *validation, size_t *count)
{
    size_t rows = validation->trace->allocators_count;
    const struct validation_row *end = validation->rows + rows;
    struct validation_pair *pairs = xcalloc(rows * rows, sizeof *pairs);
    *count = 0;
    for (const struct validation_row *other = validation->rows; other < end; other++) {
        for (const struct validation_row *row = other + 1; row < end; row++) {
            if (!row->failure && !other->failure)
                pairs[(*count)++] = make_pair(validation, row, other);
        }
    }
    return pairs;
}

const struct validation_row *pair_winner(const struct validation_pair *pair, struct ratio ratio)
{
    if (ratio.verdict == VERDICT_LOWER)
        return pair->row;
    return ratio.verdict == VERDICT_HIGHER ? pair->other : NULL;
}
