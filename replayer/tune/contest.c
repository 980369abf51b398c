#include "replayer/tune/contest.h"

#include <math.h>
#include <string.h>

/* Less is within what layout alone does, or not worth a line in a service's configuration. */
static const double least_gain_ratio = 1.03, least_gain_bytes = 1 << 20;

/* Of one run, until a candidate's own runs tell: heaps with threads, and times. */
static const double usual_noises[GOALS] = {[GOAL_MEMORY] = 0.05, [GOAL_TIME] = 0.1};

enum {
    MOST_RUNS_FOR_COST = 5
};

void contest_begin(struct contest *contest, struct bench *bench, const struct allocator *allocator,
                   const struct dials *dials, enum tuning_goal goal)
{
    *contest = (struct contest){bench, allocator, dials, .goal = goal};
    contest->standard = contest->best = contest_enter(contest, &(struct positions){0});
}

void contest_set_limits(struct contest *contest, double bound_percent, double cpu_seconds)
{
    double trifle = least_gain_bytes / exp(series_level(&contest->standard->series[FIGURE_MEMORY]));
    double seconds = series_level(&contest->standard->cpu_seconds);
    contest->least_gain = log(least_gain_ratio);
    if (contest->goal == GOAL_TIME) {
        contest->bound = log1p(fmax(bound_percent / 100, trifle));
        return;
    }
    contest->least_gain = fmax(contest->least_gain, log1p(trifle));
    /* A replay has only the allocations, which may be a small part of the program's CPU time. */
    contest->bound =
        log1p(bound_percent / 100 * (seconds > 0 ? fmax(cpu_seconds / seconds, 1) : 1));
}

struct candidate *contest_find(const struct contest *contest, const struct positions *positions)
{
    for (size_t i = 0; i < contest->count; i++) {
        if (memcmp(&contest->candidates[i]->positions, positions, sizeof *positions) == 0)
            return contest->candidates[i];
    }
    return NULL;
}

struct candidate *contest_enter(struct contest *contest, const struct positions *positions)
{
    struct candidate *known = contest_find(contest, positions);
    if (known || contest->count == MOST_CANDIDATES)
        return known;
    return contest->candidates[contest->count++] = bench_add(
               contest->bench, contest->allocator, contest->dials, positions, contest->standard);
}

size_t runs_of(const struct candidate *candidate, enum tuning_goal kind)
{
    return candidate->series[kind].count;
}

double merit_of(const struct contest *contest, const struct candidate *candidate)
{
    return series_level(&candidate->series[contest->goal]) +
           contest->least_gain * (double)count_settings(&candidate->positions);
}

static double error_in(const struct contest *contest, enum tuning_goal kind,
                       const struct candidate *a, const struct candidate *b)
{
    return bench_is_exact(contest->bench, kind)
               ? 0
               : series_error(&a->series[kind], &b->series[kind], usual_noises[kind]);
}

double error_between(const struct contest *contest, const struct candidate *a,
                     const struct candidate *b)
{
    return error_in(contest, contest->goal, a, b);
}

static double rise_in(enum figure_kind kind, const struct candidate *candidate)
{
    return series_level(&candidate->series[kind]) -
           series_level(&candidate->standard->series[kind]);
}

static double excess_of(const struct contest *contest, const struct candidate *candidate)
{
    if (contest->goal == GOAL_MEMORY)
        return rise_in(FIGURE_TIME, candidate) - contest->bound;
    return fmax(rise_in(FIGURE_PEAK, candidate), rise_in(FIGURE_SETTLED, candidate)) -
           contest->bound;
}

bool is_over_bound(const struct contest *contest, const struct candidate *candidate)
{
    return runs_of(candidate, cost_of_goal(contest->goal)) && excess_of(contest, candidate) > 0;
}

bool is_cost_in_doubt(const struct contest *contest, const struct candidate *candidate)
{
    enum tuning_goal cost = cost_of_goal(contest->goal);
    size_t runs = runs_of(candidate, cost);
    if (runs == 0)
        return true;
    double excess = excess_of(contest, candidate);
    /* A disturbance can make one run take any time, but only ever longer. */
    if (runs == 1 && cost == GOAL_TIME && excess > 0)
        return true;
    return runs < MOST_RUNS_FOR_COST &&
           fabs(excess) < 2 * error_in(contest, cost, candidate, contest->standard);
}

bool is_in_running(const struct contest *contest, const struct candidate *candidate)
{
    return !candidate->failure && runs_of(candidate, contest->goal) &&
           !is_over_bound(contest, candidate);
}

size_t contest_leaders(const struct contest *contest, const struct candidate *rival,
                       struct candidate **leaders, size_t most)
{
    size_t count = 0;
    for (size_t i = 0; i < contest->count; i++) {
        struct candidate *candidate = contest->candidates[i];
        double merit = merit_of(contest, candidate);
        if (!is_in_running(contest, candidate) || merit >= merit_of(contest, rival))
            continue;
        size_t place = count < most ? count++ : most;
        for (; place > 0 && merit < merit_of(contest, leaders[place - 1]); place--) {
            if (place < most)
                leaders[place] = leaders[place - 1];
        }
        if (place < most)
            leaders[place] = candidate;
    }
    return count;
}
