/* The memory pass: its rounds, of which each figure is the median. */
#include "support/memory.h"
#include "replayer/measure/footprint.h"
#include "replayer/measure/inspector.h"
#include "replayer/measure/memory_runs.h"
#include "replayer/measure/rounds.h"
#include "replayer/results/statistics.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    /* With threads the heap depends on the schedule. Three runs are the fewest that show by how
     * much, and five the fewest that can decide a small difference. */
    THREADED_ROUNDS = 3,
    SHORT_THREADED_ROUNDS = 5,
    SHORT_RUN_NS = 500000000,
    USUAL_NS_PER_EVENT = 100,
    /* Samples are exact, but random addresses move them by a few pages, and by one more for each
     * further process. Where every heap gets huge pages, they move them by one of those. */
    RESOLUTION_PAGES = 3,
    HUGE_PAGE_BYTES = 2 << 20,
};

struct memory_pass {
    struct trial *trial;
    struct footprint_basis basis;
    bool gives_total, gives_chosen;
    size_t rounds;
    struct readings *readings; /* by row, then by round */
};

static size_t rounds_for(const struct trial *trial, const struct survey *survey)
{
    const struct cast *cast = &survey->cast;
    if (trial->settings->memory_rounds)
        return trial->settings->memory_rounds;
    if (!cast->has_threads || trial->settings->one_thread)
        return 1;
    double ns = (double)cast->events * (double)USUAL_NS_PER_EVENT +
                (double)replay_clock_read(&survey->clock, cast->duration);
    return ns > (double)SHORT_RUN_NS ? THREADED_ROUNDS : SHORT_THREADED_ROUNDS;
}

size_t memory_replays(const struct trial *trial)
{
    const struct cast *cast = &trial->survey->cast;
    size_t replays = rounds_for(trial, trial->survey) * trial->result->allocators_count + 1;
    return cast->members[cast->chosen].parent == NO_PROCESS ? replays : 2 * replays;
}

/* Of an even number, the higher of the two. */
static size_t middle_round(const double *values, size_t count)
{
    double median = median_of(values, count);
    size_t middle = count;
    for (size_t i = 0; i < count; i++) {
        if (values[i] >= median && (middle == count || values[i] < values[middle]))
            middle = i;
    }
    return middle;
}

static uint64_t resolution_of(const struct memory_pass *pass, const struct memory_sample *timeline,
                              size_t count, uint64_t processes)
{
    const struct machine *machine = &pass->trial->result->run.machine;
    for (size_t i = 0; i < count && strcmp(machine->thp, "always") == 0; i++) {
        if (timeline[i].huge_bytes)
            return HUGE_PAGE_BYTES;
    }
    return (RESOLUTION_PAGES + processes) * machine->page_bytes;
}

static void conclude_chosen(const struct memory_pass *pass, const struct readings *readings,
                            struct allocator_result *row)
{
    row->peak_rss_repeats = xcalloc(pass->rounds, sizeof(double));
    row->peak_rss_repeats_count = pass->rounds;
    row->peak_rss_low_bytes = UINT64_MAX;
    for (size_t round = 0; round < pass->rounds; round++) {
        struct allocator_result run = {0};
        footprint_of_chosen(&pass->basis, &readings[round], &run);
        row->peak_rss_repeats[round] = (double)run.peak_rss_bytes;
        row->peak_rss_low_bytes = MIN(row->peak_rss_low_bytes, run.peak_rss_bytes);
        row->peak_rss_high_bytes = MAX(row->peak_rss_high_bytes, run.peak_rss_bytes);
        row->replayed_peak_live_bytes =
            MAX(row->replayed_peak_live_bytes, readings[round].chosen_peak_live_bytes);
        allocator_clear_figures(&run);
    }
    footprint_of_chosen(&pass->basis, &readings[middle_round(row->peak_rss_repeats, pass->rounds)],
                        row);
    uint64_t resolution = resolution_of(pass, row->timeline, row->timeline_count, 1);
    row->peak_rss_resolution_bytes = MAX(row->peak_rss_resolution_bytes, resolution);
}

/* The timeline is that of the round with the middle peak. */
static void conclude_total(const struct memory_pass *pass, const struct readings *readings,
                           struct allocator_result *row)
{
    struct memory_amount *amounts = row->total.memory;
    for (enum memory_figure figure = 0; figure < MEMORY_FIGURES; figure++) {
        amounts[figure].repeats = xcalloc(pass->rounds, sizeof(double));
        amounts[figure].repeats_count = pass->rounds;
    }
    double *peaks = amounts[MEMORY_PEAK].repeats;
    for (size_t round = 0; round < pass->rounds; round++) {
        struct allocator_result run = {0};
        footprint_of_all(&pass->basis, &readings[round], &run.total);
        for (enum memory_figure figure = 0; figure < MEMORY_FIGURES; figure++)
            amounts[figure].repeats[round] = (double)run.total.memory[figure].bytes;
        /* The chosen process may have peaked between two samples, but also in a past. */
        if (pass->gives_chosen && !pass->basis.plan->survey->cast.past.length)
            peaks[round] =
                fmax(peaks[round],
                     (double)footprint_high_water(&pass->basis, &readings[round],
                                                  pass->basis.plan->survey->cast.shutdown));
        row->unmapped_huge_unknown |= readings[round].was_blind;
        allocator_clear_figures(&run);
    }
    footprint_of_all(&pass->basis, &readings[middle_round(peaks, pass->rounds)], &row->total);
    uint64_t sampled_peak = amounts[MEMORY_PEAK].bytes;
    for (enum memory_figure figure = 0; figure < MEMORY_FIGURES; figure++) {
        amounts[figure].bytes = (uint64_t)median_of(amounts[figure].repeats, pass->rounds);
        amounts[figure].resolution_bytes =
            resolution_of(pass, row->total.timeline, row->total.timeline_count,
                          pass->basis.plan->survey->most_processes_alive);
    }
    if (amounts[MEMORY_PEAK].bytes > sampled_peak + pass->basis.high_water_error)
        amounts[MEMORY_PEAK].resolution_bytes =
            MAX(amounts[MEMORY_PEAK].resolution_bytes, pass->basis.high_water_error);
}

/* Each split is that of the round with the middle figure, and adds up to that round's. */
static void conclude_splits(const struct memory_pass *pass, struct readings *readings,
                            struct allocator_result *row)
{
    const double *peaks = row->total.memory[MEMORY_PEAK].repeats;
    double *bytes = xcalloc(pass->rounds, sizeof *bytes);
    for (enum split_time time = 0; time < SPLIT_TIMES; time++) {
        for (size_t round = 0; round < pass->rounds; round++) {
            double seen = (double)readings[round].findings.splits[time].resident_bytes;
            bytes[round] = time == SPLIT_PEAK ? peaks[round] : seen;
        }
        size_t round = middle_round(bytes, pass->rounds);
        struct findings *middle = &readings[round].findings;
        if (*middle->failure.message)
            texts_add(&row->notes, &row->notes_count, "Its memory could not be split: %s.",
                      middle->failure.message);
        if (!has_split(&middle->splits[time]))
            continue;
        struct heap_split *split = &row->total.splits[time];
        *split = middle->splits[time];
        middle->splits[time] = (struct heap_split){0};
        split->parts.of[PART_UNSEEN] = (uint64_t)bytes[round] - split->resident_bytes;
        split->resident_bytes = (uint64_t)bytes[round];
        struct holdings *holdings = pass->trial->comparison->inquiry.holdings;
        if (holdings) {
            *holdings = middle->holdings;
            middle->holdings = (struct holdings){0};
        }
    }
    free(bytes);
}

static void run_rounds(struct memory_pass *pass)
{
    size_t rows = pass->trial->result->allocators_count;
    struct memory_run *runs = xcalloc(rows * pass->rounds, sizeof *runs);
    for (size_t round = 0; round < pass->rounds; round++) {
        size_t order[MOST_ALLOCATORS];
        random_order(order, rows);
        for (size_t i = 0; i < rows; i++)
            runs[round * rows + i] = (struct memory_run){
                .row = order[i], .readings = &pass->readings[order[i] * pass->rounds + round]};
    }
    take_memory_runs(runs, rows * pass->rounds, pass->trial, pass->basis.plan, INFINITY);
    free(runs);
    for (size_t i = 0; i < rows; i++) {
        struct allocator_result *row = &pass->trial->result->allocators[i];
        if (!allocator_ok(row))
            continue;
        row->usable_known =
            !(pass->trial->comparison->allocators.items[i].lacking & ENTRY_USABLE_SIZE);
        if (pass->gives_chosen)
            conclude_chosen(pass, &pass->readings[i * pass->rounds], row);
        if (pass->gives_total) {
            conclude_total(pass, &pass->readings[i * pass->rounds], row);
            conclude_splits(pass, &pass->readings[i * pass->rounds], row);
        }
    }
}

bool measure_memory(struct trial *trial, const struct plan *plan, struct error *error)
{
    const struct cast *cast = &plan->survey->cast;
    struct memory_pass pass = {
        .trial = trial,
        .basis = footprint_basis_for(plan, trial->result),
        .gives_total = plan->survey == trial->survey,
        .gives_chosen = cast->members[cast->chosen].parent == NO_PROCESS,
        .rounds = rounds_for(trial, plan->survey),
    };
    size_t runs = trial->result->allocators_count * pass.rounds;
    pass.readings = xcalloc(runs, sizeof *pass.readings);
    bool ok = take_readings(&pass.basis.own, trial, plan, NULL_ALLOCATOR, error);
    trial->basis = pass.gives_total && trial->comparison->inquiry.times ? &pass.basis : NULL;
    if (ok)
        run_rounds(&pass);
    trial->basis = NULL;
    for (size_t i = 0; i < runs; i++) {
        free(pass.readings[i].moments);
        findings_free(&pass.readings[i].findings);
    }
    free(pass.readings);
    free(pass.basis.own.moments);
    return ok;
}
