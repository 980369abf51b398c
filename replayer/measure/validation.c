#include "replayer/measure/validation.h"

#include "replayer/measure/rounds.h"
#include "replayer/results/statistics.h"
#include "support/memory.h"
#include "support/process.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct live_runs {
    struct validation *validation;
    struct comparison *comparison;
    const char *const *command;
    int input;
    size_t room;   /* rounds for which there is space */
    double *peaks; /* by row, then by round */
};

static void begin_row(struct validation_row *row, const struct allocator_result *replayed,
                      const struct allocator *allocator, size_t room)
{
    *row = (struct validation_row){.replayed = replayed, .rounds = xcalloc(room, sizeof(double))};
    if (!allocator_ok(replayed))
        row->failure = xasprintf("in replay: %s", replayed->status);
    else if (allocator->lacking & (ENTRY_CALLOC | ENTRY_REALLOC | ENTRY_ALIGNED))
        row->failure = xstrdup("live: it lacks calloc, realloc or aligned allocation, so a program "
                               "would free glibc's blocks through it");
}

static void run_once(struct live_runs *runs, size_t index, size_t round)
{
    struct validation_row *row = &runs->validation->rows[index];
    struct launcher *launcher = &runs->comparison->launcher;
    struct error error;
    if (runs->input >= 0)
        lseek(runs->input, 0, SEEK_SET);
    if (!launch_live(launcher, runs->command, runs->input,
                     &runs->comparison->allocators.items[index].preload, &error)) {
        row->failure = xasprintf("live: %s", error.message);
        return;
    }
    row->rounds[round] = (double)launcher->job->outcome.live.wall_ns / 1e9;
    runs->peaks[index * runs->room + round] = (double)launcher->job->outcome.live.peak_rss_bytes;
}

static void run_round(struct live_runs *runs, size_t round)
{
    const struct validation *validation = runs->validation;
    size_t count = validation->trace->allocators_count;
    size_t order[MOST_ALLOCATORS];
    random_order(order, count);
    for (size_t i = 0; i < count && !validation->rows[0].failure; i++) {
        const struct validation_row *row = &validation->rows[order[i]];
        char activity[200];
        snprintf(activity, sizeof activity, "live: %s", row->replayed->name);
        if (runs->comparison->show_progress)
            runs->comparison->show_progress(activity, (double)(round * count + i) /
                                                          (double)(validation->rounds * count));
        if (!row->failure)
            run_once(runs, order[i], round);
    }
}

static double replayed_seconds(const struct trace_result *trace, const struct allocator_result *row)
{
    return row->total.timing.ns_per_event.median * (double)trace->total.replayed_calls / 1e9;
}

static void conclude(const struct live_runs *runs)
{
    const struct trace_result *trace = runs->validation->trace;
    size_t rounds = runs->validation->rounds;
    const struct validation_row *baseline = runs->validation->rows;
    for (size_t i = 0; i < trace->allocators_count; i++) {
        struct validation_row *row = &runs->validation->rows[i];
        row->live_seconds = estimate_median(row->rounds, rounds);
        row->live_rss_bytes = median_of(&runs->peaks[i * runs->room], rounds);
        row->predicted_seconds = baseline->live_seconds.median +
                                 replayed_seconds(trace, row->replayed) -
                                 replayed_seconds(trace, baseline->replayed);
        row->predicted_rss_bytes = baseline->live_rss_bytes +
                                   (double)row->replayed->peak_rss_bytes -
                                   (double)baseline->replayed->peak_rss_bytes;
    }
}

bool validation_run(struct validation *validation, struct comparison *comparison,
                    const struct trace_result *trace, const char *const *command, int input,
                    struct error *error)
{
    size_t count = trace->allocators_count;
    size_t asked = comparison->settings.rounds;
    struct live_runs runs = {
        validation, comparison, command, input, asked ? asked : MOST_CHOSEN_ROUNDS, NULL};
    runs.peaks = xcalloc(count * runs.room, sizeof *runs.peaks);
    *validation = (struct validation){trace, xcalloc(count, sizeof *validation->rows),
                                      asked ? asked : USUAL_ROUNDS};
    for (size_t i = 0; i < count; i++)
        begin_row(&validation->rows[i], &trace->allocators[i], &comparison->allocators.items[i],
                  runs.room);

    double start = monotonic_seconds();
    run_round(&runs, 0);
    if (!asked)
        validation->rounds = choose_rounds((monotonic_seconds() - start) / (double)count);
    for (size_t round = 1; round < validation->rounds; round++)
        run_round(&runs, round);
    conclude(&runs);
    free(runs.peaks);
    const char *failure = validation->rows[0].failure;
    return !failure ||
           fail_with(error, "the baseline, %s, failed %s", trace->allocators[0].name, failure);
}

void validation_free(struct validation *validation)
{
    for (size_t i = 0; validation->rows && i < validation->trace->allocators_count; i++) {
        free(validation->rows[i].failure);
        free(validation->rows[i].rounds);
    }
    free(validation->rows);
    *validation = (struct validation){0};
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
                pairs[(*count)++] = (struct validation_pair){
                    row, other, ratio_of_pairs(row->rounds, other->rounds, validation->rounds),
                    time_ratio_between(row->replayed, other->replayed)};
        }
    }
    return pairs;
}

bool pair_is_decided(const struct validation_pair *pair)
{
    return pair->live.verdict == VERDICT_LOWER || pair->live.verdict == VERDICT_HIGHER;
}

bool pair_agrees(const struct validation_pair *pair)
{
    return pair_is_decided(pair) && pair->live.verdict == pair->replayed.verdict;
}
