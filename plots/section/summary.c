#include "plots/section/summary.h"

#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static struct summary_row *row_named(struct summary *summary, const char *name)
{
    for (size_t i = 0; i < summary->count; i++) {
        if (strcmp(summary->rows[i].name, name) == 0)
            return &summary->rows[i];
    }
    summary->rows = xreallocarray(summary->rows, summary->count + 1, sizeof *summary->rows);
    summary->rows[summary->count] = (struct summary_row){.name = name};
    return &summary->rows[summary->count++];
}

/* Until finish_mean, `mean` holds sums: of the logarithms, and of the squares of how far each
 * interval reaches down and up. The traces' noises are independent, so they add as squares. */
static void add_ratio(struct mean_ratio *sum, struct ratio ratio, size_t rounds)
{
    if (!(ratio.median > 0))
        return;
    sum->ratios = xreallocarray(sum->ratios, sum->count + 1, sizeof *sum->ratios);
    sum->ratios[sum->count++] = ratio.median;
    sum->verdicts[ratio.verdict]++;
    if (rounds > 1 && (!sum->fewest_rounds || rounds < sum->fewest_rounds))
        sum->fewest_rounds = rounds;
    sum->mean.median += log(ratio.median);
    sum->mean.low += ratio.low > 0 ? pow(log(ratio.low / ratio.median), 2) : 0;
    sum->mean.high += ratio.high > 0 ? pow(log(ratio.high / ratio.median), 2) : 0;
}

static void finish_mean(struct mean_ratio *sum, enum measure measure)
{
    if (sum->count == 0)
        return;
    double count = (double)sum->count;
    double mean = exp(sum->mean.median / count);
    struct estimate estimate = {
        .median = mean,
        .low = mean / exp(sqrt(sum->mean.low) / count),
        .high = mean * exp(sqrt(sum->mean.high) / count),
    };
    sum->mean = sum->verdicts[VERDICT_NONE]
                    ? (struct ratio){mean, mean, mean, VERDICT_NONE, 0}
                    : judge_ratio(quantity_of(measure), estimate, sum->fewest_rounds);
}

static void add_trace(struct summary *summary, const struct trace_result *trace)
{
    summary->traces++;
    summary->undermined +=
        is_undermined(MEASURE_TIME, trace) || is_undermined(MEASURE_SETTLED, trace);
    FOR_EACH_ALLOCATOR (allocator, trace) {
        struct summary_row *row = row_named(summary, allocator->name);
        for (enum measure measure = 0; measure < MEASURES; measure++) {
            if (is_undermined(measure, trace))
                continue;
            struct ratio ratio = ratio_between(measure, trace, allocator, trace->allocators);
            if (allocator == trace->allocators && ratio.median > 0)
                ratio = (struct ratio){1, 1, 1, VERDICT_NONE, 0};
            add_ratio(&row->of[measure], ratio, rounds_of(measure, allocator));
        }
    }
}

struct summary summary_of(const struct chapter *chapters, size_t count)
{
    struct summary summary = {.baseline = chapters[0].trace->allocators[0].name};
    row_named(&summary, summary.baseline);
    for (size_t i = 0; i < count; i++) {
        const struct allocator_result *baseline = chapters[i].trace->allocators;
        if (strcmp(baseline->name, summary.baseline) == 0 && allocator_ok(baseline))
            add_trace(&summary, chapters[i].trace);
    }
    for (size_t i = 0; i < summary.count; i++) {
        for (enum measure measure = 0; measure < MEASURES; measure++)
            finish_mean(&summary.rows[i].of[measure], measure);
    }
    return summary;
}

void summary_free(struct summary *summary)
{
    for (size_t i = 0; i < summary->count; i++) {
        for (enum measure measure = 0; measure < MEASURES; measure++)
            free(summary->rows[i].of[measure].ratios);
    }
    free(summary->rows);
    *summary = (struct summary){0};
}
