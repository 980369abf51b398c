#include "replayer/tune/bench.h"

#include "replayer/measure/describe.h"
#include "replayer/measure/memory_runs.h"
#include "replayer/measure/rounds.h"
#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

static bool build_plan(struct bench *bench, enum tuning_goal kind, struct error *error)
{
    char *path =
        xasprintf("%s/%s-plan", bench->comparison.launcher.scratch, tuning_goal_names[kind]);
    struct plan_options options = {.sampled = kind == GOAL_MEMORY};
    bool ok = plan_build(&bench->plans[kind], path, &bench->survey, &options, error);
    free(path);
    return ok;
}

bool bench_open(struct bench *bench, const struct comparison *users,
                const struct named_trace *named, struct trace_result *described,
                struct error *error)
{
    *bench = (struct bench){.comparison = *users};
    bench->comparison.allocators = (struct allocator_list){0};
    if (!launcher_open(&bench->comparison.launcher, &bench->comparison.settings, error) ||
        !comparison_survey(users, named, &bench->survey, error) ||
        !build_plan(bench, GOAL_MEMORY, error) || !build_plan(bench, GOAL_TIME, error))
        return false;
    describe_replay(described, &bench->plans[GOAL_TIME], users);
    bench->settles = bench->survey.settled_time && !described->coverage.undermines_settled;
    bench->rows.name = xstrdup(named->name);
    bench->kind_of = sort_into_kinds(&bench->survey.cast, &bench->rows);
    bench->trial = (struct trial){&bench->comparison, &bench->comparison.settings, &bench->survey,
                                  bench->kind_of, .result = &bench->rows};
    const struct plan *plan = &bench->plans[GOAL_MEMORY];
    bench->basis = footprint_basis_for(plan, described);
    return take_readings(&bench->basis.own, &bench->trial, plan, NULL_ALLOCATOR, error);
}

void bench_close(struct bench *bench)
{
    allocators_free(&bench->comparison.allocators);
    for (size_t i = 0; i < bench->count; i++)
        candidate_free(bench->candidates[i]);
    free(bench->candidates);
    for (size_t kind = 0; kind < GOALS; kind++) {
        plan_discard(&bench->plans[kind]);
        free(bench->run_seconds[kind].values);
    }
    free(bench->rest_seconds.values);
    free(bench->basis.own.moments);
    free(bench->kind_of);
    trace_result_free(&bench->rows);
    survey_free(&bench->survey);
    launcher_close(&bench->comparison.launcher);
}

struct candidate *bench_add(struct bench *bench, const struct allocator *allocator,
                            const struct dials *dials, const struct positions *positions,
                            struct candidate *standard)
{
    char *name = xasprintf("%s%s", allocator->name, standard ? TUNED_SUFFIX : "");
    struct allocator *copy = allocators_add_copy(&bench->comparison.allocators, allocator, name);
    free(name);
    dials_apply(dials, positions, copy);
    struct trace_result *rows = &bench->rows;
    rows->allocators = xreallocarray(rows->allocators, bench->count + 1, sizeof *rows->allocators);
    describe_allocator(&rows->allocators[rows->allocators_count++], copy);

    struct candidate *candidate = xcalloc(1, sizeof *candidate);
    *candidate = (struct candidate){bench->count, *positions, standard ? standard : candidate,
                                    .failure = copy->failure ? xstrdup(copy->failure) : NULL};
    bench->candidates =
        xgrow(bench->candidates, &bench->capacity, bench->count + 1, sizeof(struct candidate *));
    return bench->candidates[bench->count++] = candidate;
}

void bench_want(struct candidate *candidate, size_t runs)
{
    if (runs && !candidate->wanted_runs)
        candidate->place = candidate->standard->queue_length++;
    candidate->wanted_runs = MAX(candidate->wanted_runs, runs);
}

bool bench_is_exact(const struct bench *bench, enum tuning_goal kind)
{
    return kind == GOAL_MEMORY && !bench->survey.cast.has_threads;
}

double bench_run_seconds(const struct bench *bench, enum tuning_goal kind)
{
    const struct series *runs = &bench->run_seconds[kind];
    double mean = 0;
    for (size_t i = 0; i < runs->count; i++)
        mean += runs->values[i] / (double)runs->count;
    return mean;
}

/* An allocator that prints what its default does not is refusing a setting. */
static void note_failure(const struct bench *bench, struct candidate *candidate)
{
    const struct allocator_result *row = &bench->rows.allocators[candidate->row];
    if (candidate->failure || strcmp(row->status, STATUS_INTERRUPTED) == 0)
        return;
    if (!allocator_ok(row))
        candidate->failure = xstrdup(row->status);
    else if (row->notes_count > bench->rows.allocators[candidate->standard->row].notes_count)
        candidate->failure = xasprintf("was refused. %s", row->notes[row->notes_count - 1]);
}

static void book_memory(struct bench *bench, const struct memory_run *run)
{
    struct candidate *candidate = bench->candidates[run->row];
    struct allocator_result *row = &bench->rows.allocators[run->row];
    const struct cast *cast = &bench->survey.cast;
    allocator_clear_figures(row);
    footprint_of_all(&bench->basis, run->readings, &row->total);
    row->unmapped_huge_unknown = run->readings->was_blind;
    struct memory_amount *amounts = row->total.memory;
    if (cast->members[cast->chosen].parent == NO_PROCESS) {
        footprint_of_chosen(&bench->basis, run->readings, row);
        uint64_t marked = footprint_high_water(&bench->basis, run->readings, cast->shutdown);
        amounts[MEMORY_PEAK].bytes = MAX(amounts[MEMORY_PEAK].bytes, marked);
    }

    double peak = log(fmax((double)amounts[MEMORY_PEAK].bytes, 1));
    double settled = bench->settles ? log(fmax((double)amounts[MEMORY_SETTLED].bytes, 1)) : peak;
    series_add(&candidate->series[FIGURE_PEAK], peak);
    series_add(&candidate->series[FIGURE_SETTLED], settled);
    series_add(&candidate->series[FIGURE_MEMORY], (peak + settled) / 2);
    series_add(&bench->run_seconds[GOAL_MEMORY], run->busy_seconds);
    series_add(&bench->rest_seconds, fmax(run->seconds - run->busy_seconds, 0));
}

static int by_place(const void *left, const void *right)
{
    const struct candidate *a = *(struct candidate *const *)left;
    const struct candidate *b = *(struct candidate *const *)right;
    if (a->place != b->place)
        return a->place < b->place ? -1 : 1;
    return a->row < b->row ? -1 : 1;
}

/* Those that want a run, each of which then wants one fewer. */
static size_t take_round(struct bench *bench, struct candidate **round)
{
    size_t count = 0;
    for (size_t i = 0; i < bench->count; i++) {
        struct candidate *candidate = bench->candidates[i];
        if (candidate->wanted_runs && !candidate->failure && !candidate->standard->failure) {
            candidate->wanted_runs--;
            round[count++] = candidate;
        }
    }
    qsort(round, count, sizeof(struct candidate *), by_place);
    return count;
}

/* All rounds at once, so that only the last run's rest is waited for. */
static size_t run_memory(struct bench *bench, struct candidate **round, double deadline)
{
    size_t room = 0;
    for (size_t i = 0; i < bench->count; i++) {
        struct candidate *candidate = bench->candidates[i];
        if (bench_is_exact(bench, GOAL_MEMORY))
            candidate->wanted_runs =
                candidate->wanted_runs && !candidate->series[FIGURE_PEAK].count;
        room += candidate->wanted_runs;
    }
    struct memory_run *runs = xcalloc(room, sizeof *runs);
    struct readings *readings = xcalloc(room, sizeof *readings);
    size_t count = 0;
    for (size_t length; (length = take_round(bench, round));) {
        for (size_t i = 0; i < length; i++, count++)
            runs[count] = (struct memory_run){round[i]->row, .readings = &readings[count]};
    }
    double run_seconds = bench_run_seconds(bench, GOAL_MEMORY) + series_level(&bench->rest_seconds);
    take_memory_runs(runs, count, &bench->trial, &bench->plans[GOAL_MEMORY],
                     deadline - run_seconds);
    size_t tried = 0;
    for (size_t i = 0; i < count; i++) {
        tried += runs[i].busy_seconds > 0;
        if (runs[i].succeeded)
            book_memory(bench, &runs[i]);
        free(readings[i].moments);
        note_failure(bench, bench->candidates[runs[i].row]);
    }
    free(readings);
    free(runs);
    return tried;
}

/* The processes take turns, so their times add up. 0 if the run failed. */
static double time_once(struct bench *bench, struct candidate *candidate)
{
    struct error in_row;
    double start = monotonic_seconds();
    struct replay_request request = {TASK_SPEED, &bench->plans[GOAL_TIME], candidate->row, 1, NULL};
    const struct job *job = trial_replay(&bench->trial, request, &in_row);
    note_failure(bench, candidate);
    if (!job)
        return 0;
    double seconds = 1e-9;
    double cpu_seconds = 0;
    for (size_t seat = 0; seat < job->order.seat_count; seat++) {
        const struct speed_outcome *speed = &job->seats[seat].speed;
        seconds += (double)speed->wall_ns / 1e9;
        cpu_seconds += (double)(speed->user_ns + speed->system_ns) / 1e9;
    }
    series_add(&candidate->cpu_seconds, cpu_seconds);
    series_add(&candidate->seconds, seconds);
    series_add(&bench->run_seconds[GOAL_TIME], monotonic_seconds() - start);
    return seconds;
}

/* As many as fit, with their defaults. `entrants` has room for all candidates. */
static size_t choose_entrants(const struct bench *bench, struct candidate *const *round,
                              size_t length, double deadline, struct candidate **entrants)
{
    bool *has_entered = xcalloc(bench->count, sizeof *has_entered);
    double left = deadline - monotonic_seconds();
    size_t count = 0;
    for (size_t i = 0; i < length; i++) {
        struct candidate *const pair[] = {round[i]->standard, round[i]};
        size_t needed = count + 1 + !has_entered[pair[0]->row];
        if ((double)needed * bench_run_seconds(bench, GOAL_TIME) > left)
            break;
        for (size_t j = 0; j < COUNT_OF(pair); j++) {
            if (!has_entered[pair[j]->row])
                entrants[count++] = pair[j];
            has_entered[pair[j]->row] = true;
        }
    }
    free(has_entered);
    return count;
}

static size_t run_timed(struct bench *bench, struct candidate **round, double deadline)
{
    struct candidate **entrants = xcalloc(bench->count, sizeof(struct candidate *));
    size_t *order = xcalloc(bench->count, sizeof *order);
    double *seconds = xcalloc(bench->count, sizeof *seconds); /* by row */
    size_t tried = 0;
    for (size_t length; !cleanup_is_interrupted() && (length = take_round(bench, round));) {
        size_t count = choose_entrants(bench, round, length, deadline, entrants);
        random_order(order, count);
        for (size_t i = 0; i < count; i++, tried++) {
            struct candidate *entrant = entrants[order[i]];
            /* Hangs may have used up the time; a default is still needed for those that ran. */
            bool is_late = monotonic_seconds() > deadline && entrant != entrant->standard;
            seconds[entrant->row] = is_late ? 0 : time_once(bench, entrant);
        }
        for (size_t i = 0; i < count; i++) {
            double own = seconds[entrants[i]->row];
            double standard = seconds[entrants[i]->standard->row];
            if (own > 0 && standard > 0)
                series_add(&entrants[i]->series[FIGURE_TIME], log(own / standard));
        }
    }
    free(seconds);
    free(order);
    free(entrants);
    return tried;
}

size_t bench_run(struct bench *bench, enum tuning_goal kind, double deadline)
{
    struct candidate **round = xcalloc(bench->count, sizeof(struct candidate *));
    size_t tried = 0;
    if (!cleanup_is_interrupted())
        tried = (kind == GOAL_MEMORY ? run_memory : run_timed)(bench, round, deadline);
    free(round);
    for (size_t i = 0; i < bench->count; i++)
        bench->candidates[i]->wanted_runs = bench->candidates[i]->queue_length = 0;
    return tried;
}
