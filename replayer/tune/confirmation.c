#include "replayer/tune/confirmation.h"

#include "replayer/measure/rounds.h"
#include "replayer/results/conclusion.h"
#include "replayer/tune/summary.h"
#include "support/memory.h"

#include <math.h>
#include <sys/param.h>

enum {
    STEPS = 5,
    USUAL_STEPS = 2,
};

/* The goal needs a verdict, and the cost only a check of the bound. */
static const struct confirmation steps[GOALS][STEPS] = {
    [GOAL_MEMORY] = {{3, 3, 0}, {3, 5, 0}, {6, 5, 0}, {9, 7, 0}, {9, 9, 0}},
    [GOAL_TIME] = {{6, 2, 0}, {15, 3, 0}, {21, 3, 0}, {31, 3, 0}, {41, 5, 0}},
};

static double expected_seconds(const struct bench *bench, struct confirmation step, size_t rows,
                               double planning_seconds)
{
    const double latency_over_speed = 2; /* it reads the clock around each call */
    const struct cast *cast = &bench->survey.cast;
    const struct cast_member *chosen = &cast->members[cast->chosen];
    double replayed_again = chosen->parent == NO_PROCESS
                                ? 0
                                : (double)chosen->image->counts.events / (double)cast->events;
    double latency_runs = (double)latency_replays(&bench->trial) / (double)bench->count;
    size_t timed_runs = (rows + 1) * step.rounds;
    if (step.rounds >= FEWEST_FOR_ORDER_INTERVAL)
        timed_runs += timed_runs / RUNS_PER_REPEAT;
    return planning_seconds * (1 + replayed_again) + series_level(&bench->rest_seconds) +
           bench_run_seconds(bench, GOAL_MEMORY) * (double)(rows * step.memory_rounds) *
               (1 + replayed_again) +
           bench_run_seconds(bench, GOAL_TIME) *
               ((double)timed_runs + (double)rows * latency_runs * latency_over_speed);
}

struct confirmation plan_confirmation(const struct bench *bench, enum tuning_goal goal, size_t rows,
                                      double planning_seconds, double seconds, bool thorough)
{
    const struct settings *asked = &bench->comparison.settings;
    struct confirmation step = {0};
    for (size_t i = thorough ? STEPS : USUAL_STEPS; i-- > 0;) {
        step = steps[goal][i];
        if (bench_is_exact(bench, GOAL_MEMORY))
            step.memory_rounds = 1;
        step.rounds = asked->rounds ? asked->rounds : step.rounds;
        step.memory_rounds = asked->memory_rounds ? asked->memory_rounds : step.memory_rounds;
        step.seconds = expected_seconds(bench, step, rows, planning_seconds);
        if (step.seconds <= seconds)
            break;
    }
    return step;
}

struct ratios {
    struct ratio time, peak, settled;
};

/* Memory's is the geometric mean of its two, and is lower if either surely is. */
static struct ratio in_goal(enum tuning_goal goal, const struct ratios *ratios)
{
    if (goal == GOAL_TIME)
        return ratios->time;
    struct ratio both = {.median = sqrt(ratios->peak.median * ratios->settled.median)};
    if (ratios->peak.verdict == VERDICT_LOWER || ratios->settled.verdict == VERDICT_LOWER)
        both.verdict = VERDICT_LOWER;
    return both;
}

enum objection {
    OBJECTION_NONE,
    OBJECTION_SMALL_GAIN,
    OBJECTION_COST,
    OBJECTION_NOISE,
};

static const char *const objections[] = {
    [OBJECTION_SMALL_GAIN] = "did not gain enough",
    [OBJECTION_COST] = "was over the bound",
    [OBJECTION_NOISE] = "was not clearly ahead, which a larger budget may decide",
};

/* The search has placed it within the bound, and that stands unless these rounds disprove it. */
static enum objection find_objection(const struct contest *contest, const struct ratios *ratios)
{
    struct ratio gain = in_goal(contest->goal, ratios);
    double least_cost = contest->goal == GOAL_MEMORY ? ratios->time.low
                                                     : fmax(ratios->peak.low, ratios->settled.low);
    if (!(gain.median > 0) || log(gain.median) > -contest->least_gain)
        return OBJECTION_SMALL_GAIN;
    if (least_cost > exp(contest->bound))
        return OBJECTION_COST;
    return gain.verdict == VERDICT_LOWER ? OBJECTION_NONE : OBJECTION_NOISE;
}

/* A figure of 0 has no ratio, though nothing could be lower. */
static struct ratio memory_ratio(enum memory_figure figure, const struct allocator_result *tuned,
                                 const struct allocator_result *standard)
{
    struct memory_amount amount = tuned->total.memory[figure];
    struct memory_amount other = standard->total.memory[figure];
    amount.bytes = MAX(amount.bytes, 1);
    other.bytes = MAX(other.bytes, 1);
    return ratio_of_amounts(&amount, &other);
}

bool judge_winner(struct trace_result *trace, size_t index, const struct contest *contest,
                  struct tuning *tuning)
{
    const struct allocator_result *standard = &trace->allocators[index];
    const struct allocator_result *tuned = standard + 1;
    struct ratios ratios = {
        time_ratio_between(tuned, standard),
        memory_ratio(MEMORY_PEAK, tuned, standard),
        memory_ratio(contest->bench->settles ? MEMORY_SETTLED : MEMORY_PEAK, tuned, standard),
    };
    enum objection objection = find_objection(contest, &ratios);
    if (!allocator_ok(standard) || !allocator_ok(tuned)) {
        texts_add(&tuning->notes, &tuning->notes_count, "In the last rounds %s %s.",
                  allocator_ok(standard) ? "the search's winner" : "the default",
                  allocator_ok(standard) ? tuned->status : standard->status);
    } else if (objection) {
        texts_add(&tuning->notes, &tuning->notes_count,
                  "In rounds of its own the search's winner %s: it took %.2f× the time and %.2f× "
                  "the memory.",
                  objections[objection], ratios.time.median, in_goal(GOAL_MEMORY, &ratios).median);
    } else {
        tuning->outcome = TUNING_CONFIRMED;
        return true;
    }
    bool is_settled =
        contest->has_converged && objection == OBJECTION_SMALL_GAIN && allocator_ok(tuned);
    tuning->outcome = is_settled ? TUNING_DEFAULT : TUNING_UNFINISHED;
    for (size_t i = 0; i < tuning->tried_count; i++)
        tuning->tried[i].is_chosen = i == 0;
    remove_row(trace, index + 1);
    return false;
}
