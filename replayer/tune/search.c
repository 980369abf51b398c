#include "replayer/tune/search.h"

#include "support/memory.h"
#include "support/process.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    MOST_HOPEFULS = 5,
    FINALISTS = 3,
    MOST_EFFORT = 3,
    /* What a search usually takes for each value of a knob, in short looks. */
    LOOKS_PER_VALUE = 8,
};

static const double climbing_share = 0.7;

/* Times are noisier than memory. */
static const size_t runs_in_short_look[GOALS] = {[GOAL_MEMORY] = 1, [GOAL_TIME] = 2};
static const size_t runs_in_final[GOALS] = {[GOAL_MEMORY] = 3, [GOAL_TIME] = 9};

struct search {
    struct contest **contests; /* those without an obstacle */
    size_t count;
    struct bench *bench;
    enum tuning_goal goal;
    size_t effort; /* multiplies the runs, where they are cheap */
    double deadline;
    double reserved_pairs; /* of a memory run and a timed one, before the deadline */
};

#define FOR_EACH_CONTEST(contest, search)                                                          \
    for (struct contest **each = (search)->contests, *(contest);                                   \
         each < (search)->contests + (search)->count && ((contest) = *each); each++)

static double seconds_of_pair(const struct bench *bench)
{
    return bench_run_seconds(bench, GOAL_MEMORY) + bench_run_seconds(bench, GOAL_TIME);
}

/* That share of the time up to `end`, but enough for a run of each allocator while there is that.
 */
static double after_share(const struct search *search, double share, double end)
{
    double now = monotonic_seconds();
    double run = fmax(bench_run_seconds(search->bench, GOAL_MEMORY),
                      2 * bench_run_seconds(search->bench, GOAL_TIME));
    double least = (double)(search->count + 1) * run + series_level(&search->bench->rest_seconds);
    double last = search->deadline - search->reserved_pairs * seconds_of_pair(search->bench);
    return fmin(now + fmax(share * (fmin(end, last) - now), least), last);
}

static size_t short_look(const struct search *search)
{
    return search->effort * runs_in_short_look[search->goal];
}

static void want_in_all(const struct contest *contest, struct candidate *candidate, size_t runs)
{
    if (candidate)
        bench_want(candidate, runs - MIN(runs, runs_of(candidate, contest->goal)));
}

/* The first value of every dial comes before any second one, and leaving one alone comes last. */
static size_t want_changes(const struct search *search, struct contest *contest, bool poor_too)
{
    size_t count = 0;
    for (size_t turn = 1; turn <= MOST_DIAL_VALUES + 1; turn++) {
        uint8_t position = (uint8_t)(turn % (MOST_DIAL_VALUES + 1));
        for (size_t dial = 0; dial < contest->dials->count; dial++) {
            if (position > contest->dials->items[dial].count ||
                (contest->is_poor[dial][position] && !poor_too))
                continue;
            struct positions alone = {0};
            struct positions changed = contest->best->positions;
            alone.of[dial] = changed.of[dial] = position;
            const struct candidate *first_try = contest_find(contest, &alone);
            struct candidate *candidate =
                first_try && first_try->failure ? NULL : contest_enter(contest, &changed);
            if (candidate && !candidate->failure && !runs_of(candidate, contest->goal)) {
                bench_want(candidate, short_look(search));
                count++;
            }
        }
    }
    return count;
}

/* A change that did not help at first gets another look once nothing else is left, since it may
 * help beside the settings that have been chosen since. */
static size_t screen(const struct search *search, double deadline)
{
    FOR_EACH_CONTEST (contest, search) {
        if (contest->has_converged)
            continue;
        contest->has_converged =
            !want_changes(search, contest, false) && !want_changes(search, contest, true);
        if (!contest->has_converged)
            bench_want(contest->best, short_look(search));
    }
    return bench_run(search->bench, search->goal, deadline);
}

static void want_cost(const struct contest *contest, struct candidate *candidate)
{
    if (candidate->failure || !is_cost_in_doubt(contest, candidate))
        return;
    bench_want(candidate, 1);
    if (runs_of(contest->standard, GOAL_MEMORY) <= runs_of(candidate, GOAL_MEMORY) &&
        contest->goal == GOAL_TIME)
        bench_want(contest->standard, 1);
}

/* Until the leaders are known to keep the bound. Each that does not makes room for another. */
static void vet(const struct search *search, size_t most, double deadline)
{
    do {
        FOR_EACH_CONTEST (contest, search) {
            struct candidate *leaders[MOST_HOPEFULS];
            size_t count = contest_leaders(contest, contest->best, leaders, most);
            for (size_t i = 0; i < count; i++)
                want_cost(contest, leaders[i]);
            for (size_t i = 0; i < contest->count; i++) {
                struct candidate *candidate = contest->candidates[i];
                if (is_over_bound(contest, candidate) &&
                    merit_of(contest, candidate) < merit_of(contest, contest->best))
                    want_cost(contest, candidate);
            }
        }
    } while (bench_run(search->bench, cost_of_goal(search->goal), deadline));
}

/* A longer look at the leaders; and the first two together, the first three, and so on. */
static void combine(const struct search *search, double deadline)
{
    FOR_EACH_CONTEST (contest, search) {
        struct candidate *leaders[MOST_HOPEFULS];
        size_t count = contest_leaders(contest, contest->best, leaders, MOST_HOPEFULS);
        const struct positions *start = &contest->best->positions;
        struct positions together = *start;
        for (size_t i = 0; i < count; i++) {
            for (size_t dial = 0; dial < MOST_DIALS; dial++) {
                if (together.of[dial] == start->of[dial])
                    together.of[dial] = leaders[i]->positions.of[dial];
            }
            want_in_all(contest, contest_enter(contest, &together), 2 * short_look(search));
        }
        for (size_t i = 1; i < count; i++)
            want_in_all(contest, leaders[i], 2 * short_look(search));
    }
    bench_run(search->bench, search->goal, deadline);
}

static void mark_poor_changes(struct contest *contest)
{
    for (size_t dial = 0; dial < contest->dials->count; dial++) {
        struct positions changed = contest->best->positions;
        for (size_t position = 0; position <= contest->dials->items[dial].count; position++) {
            changed.of[dial] = (uint8_t)position;
            const struct candidate *tried = contest_find(contest, &changed);
            if (tried && tried != contest->best && runs_of(tried, contest->goal))
                contest->is_poor[dial][position] =
                    !is_in_running(contest, tried) ||
                    merit_of(contest, tried) >= merit_of(contest, contest->best);
        }
    }
}

/* One whose cost is known goes first; without any, the next measurement will tell. */
static struct candidate *pick(const struct contest *contest, struct candidate *const *leaders,
                              size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (runs_of(leaders[i], cost_of_goal(contest->goal)))
            return leaders[i];
    }
    return count ? leaders[0] : contest->standard;
}

static void take_the_lead(struct contest *contest)
{
    struct candidate *leaders[MOST_HOPEFULS];
    size_t count = contest_leaders(contest, contest->standard, leaders, MOST_HOPEFULS);
    struct candidate *best = pick(contest, leaders, count);
    contest->has_converged &= best == contest->best;
    contest->best = best;
}

static void climb(const struct search *search, double end)
{
    do {
        if (!screen(search, after_share(search, 0.5, end)))
            return;
        vet(search, MOST_HOPEFULS, after_share(search, 0.4, end));
        combine(search, after_share(search, 0.6, end));
        vet(search, 1, after_share(search, 1, end));
        FOR_EACH_CONTEST (contest, search) {
            mark_poor_changes(contest);
            take_the_lead(contest);
        }
    } while (monotonic_seconds() < end);
}

static bool is_fresh(const struct contest *contest, const struct candidate *candidate)
{
    const struct series *series = &candidate->series[contest->goal];
    return series->fresh_from > 0 && series->count > series->fresh_from;
}

/* The runs that put it among the best may have been lucky, so they no longer count. */
static void want_fresh(const struct search *search, const struct contest *contest,
                       struct candidate *candidate)
{
    struct series *series = &candidate->series[contest->goal];
    if (!is_fresh(contest, candidate)) {
        series->fresh_from = series->count;
        want_in_all(contest, candidate,
                    series->count + search->effort * runs_in_final[search->goal]);
    }
}

static void hold_final(const struct search *search, double deadline)
{
    FOR_EACH_CONTEST (contest, search) {
        struct candidate *leaders[FINALISTS];
        size_t count = contest_leaders(contest, contest->standard, leaders, FINALISTS);
        /* One that is behind the first by more than noise needs no more runs. */
        for (size_t i = 1; i < count; i++) {
            if (merit_of(contest, leaders[i]) - merit_of(contest, leaders[0]) <
                2 * error_between(contest, leaders[i], leaders[0])) {
                want_fresh(search, contest, leaders[0]);
                want_fresh(search, contest, leaders[i]);
            }
        }
    }
    bench_run(search->bench, search->goal, after_share(search, 0.7, deadline));
    FOR_EACH_CONTEST (contest, search)
        contest->best = contest->standard;
    vet(search, 1, deadline);
    FOR_EACH_CONTEST (contest, search) {
        bool has_converged = contest->has_converged;
        take_the_lead(contest);
        contest->has_converged = has_converged;
    }
}

/* NULL unless the best has that setting and another. Its only one is judged by the confirmation. */
static struct candidate *best_without(struct contest *contest, size_t dial)
{
    struct positions fewer = contest->best->positions;
    if (!fewer.of[dial] || count_settings(&fewer) == 1)
        return NULL;
    fewer.of[dial] = 0;
    return contest_enter(contest, &fewer);
}

/* By how much the setting that `without` lacks is worth more than it must be. */
static double surplus_of(const struct contest *contest, const struct candidate *without,
                         double errors)
{
    double gain = series_level(&without->series[contest->goal]) -
                  series_level(&contest->best->series[contest->goal]);
    return gain -
           fmax(contest->least_gain, errors * error_between(contest, without, contest->best));
}

static struct candidate *find_simpler(struct contest *contest)
{
    const double errors = 1.5;
    struct candidate *simpler = NULL;
    for (size_t dial = 0; dial < contest->dials->count; dial++) {
        struct candidate *without = best_without(contest, dial);
        /* With a run or two, noise would hide most gains. */
        if (!without || !is_in_running(contest, without) ||
            surplus_of(contest, without, runs_of(without, contest->goal) > 2 ? errors : 0) >= 0)
            continue;
        if (!simpler || merit_of(contest, without) < merit_of(contest, simpler))
            simpler = without;
    }
    return simpler;
}

static void want_simpler(const struct search *search, struct contest *contest)
{
    const double beyond_doubt = 4; /* standard errors */
    for (size_t dial = 0; dial < contest->dials->count; dial++) {
        struct candidate *without = best_without(contest, dial);
        if (without && !is_over_bound(contest, without) &&
            (!runs_of(without, contest->goal) || surplus_of(contest, without, beyond_doubt) < 0)) {
            want_fresh(search, contest, without);
            want_fresh(search, contest, contest->best);
        }
    }
}

/* One setting at a time, since two may each make the other needless. */
static void prune(const struct search *search, double deadline)
{
    for (bool has_dropped = true; has_dropped;) {
        FOR_EACH_CONTEST (contest, search)
            want_simpler(search, contest);
        bench_run(search->bench, search->goal, after_share(search, 0.7, deadline));
        do {
            FOR_EACH_CONTEST (contest, search) {
                struct candidate *simpler = find_simpler(contest);
                if (simpler)
                    want_cost(contest, simpler);
            }
        } while (bench_run(search->bench, cost_of_goal(search->goal), deadline));
        has_dropped = false;
        FOR_EACH_CONTEST (contest, search) {
            struct candidate *simpler = find_simpler(contest);
            if (!is_in_running(contest, contest->best) && contest->best != contest->standard) {
                take_the_lead(contest);
                has_dropped = true;
            } else if (simpler) {
                contest->best = simpler;
                has_dropped = true;
            }
        }
    }
}

/* Candidates that dropped out early have no cost yet, and so no place in the chart. */
static void complete_front(const struct search *search, double deadline)
{
    enum tuning_goal cost = cost_of_goal(search->goal);
    FOR_EACH_CONTEST (contest, search) {
        for (size_t i = 1; i < contest->count; i++) {
            struct candidate *candidate = contest->candidates[i];
            if (runs_of(candidate, contest->goal) && !runs_of(candidate, cost))
                bench_want(candidate, search->effort);
        }
    }
    bench_run(search->bench, cost, deadline);
}

static size_t choose_effort(const struct search *search)
{
    size_t values = 0;
    FOR_EACH_CONTEST (contest, search) {
        for (size_t dial = 0; dial < contest->dials->count; dial++)
            values += contest->dials->items[dial].count;
    }
    double left = after_share(search, 1, search->deadline) - monotonic_seconds();
    double usual = (double)(values * LOOKS_PER_VALUE * runs_in_short_look[search->goal]) *
                   bench_run_seconds(search->bench, search->goal);
    return (size_t)fmax(1, fmin(left / usual, MOST_EFFORT));
}

void search_settings(struct contest *contests, size_t count, double deadline, double reserve)
{
    struct search search = {xcalloc(count, sizeof(struct contest *)), .bench = contests->bench,
                            .goal = contests->goal, .deadline = deadline};
    for (size_t i = 0; i < count; i++) {
        if (!contests[i].obstacle)
            search.contests[search.count++] = &contests[i];
    }
    if (search.count) {
        search.reserved_pairs = reserve / fmax(seconds_of_pair(search.bench), 1e-9);
        search.effort = choose_effort(&search);
        climb(&search, after_share(&search, climbing_share, deadline));
        hold_final(&search, after_share(&search, 0.5, deadline));
        prune(&search, after_share(&search, 1, deadline));
        complete_front(&search, after_share(&search, 0.5, deadline));
    }
    free(search.contests);
}
