#include "plots/advice.h"

#include "plots/numbers.h"
#include "plots/wording.h"
#include "support/memory.h"
#include "support/text_buffer.h"

#include <stdlib.h>
#include <string.h>

static const struct allocator_result *find_row(const struct trace_result *trace, const char *name,
                                               const char *suffix)
{
    size_t length = strlen(name);
    FOR_EACH_ALLOCATOR (row, trace) {
        if (strncmp(row->name, name, length) == 0 && strcmp(row->name + length, suffix) == 0)
            return row;
    }
    return NULL;
}

const struct allocator_result *tuned_row_of(const struct trace_result *trace,
                                            const struct tuning *tuning)
{
    bool recommends = tuning->outcome == TUNING_CONFIRMED || tuning->outcome == TUNING_UNCONFIRMED;
    return recommends ? find_row(trace, tuning->allocator, TUNED_SUFFIX) : NULL;
}

static void write_changes(FILE *out, const struct trace_result *trace,
                          const struct allocator_result *tuned,
                          const struct allocator_result *standard)
{
    static const enum measure order[] = {MEASURE_PEAK, MEASURE_SETTLED, MEASURE_TIME};
    const char *separator = " Against its default: ";
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        enum measure measure = order[i];
        struct ratio ratio = ratio_between(measure, trace, tuned, standard);
        if (!is_measured(measure, trace, tuned) || !(ratio.median > 0))
            continue;
        fprintf(out, "%s%s %s in place of %s, %s", separator, measure_name(measure),
                describe_figure(measure, tuned).text, describe_figure(measure, standard).text,
                describe_verdict(measure, ratio).text);
        separator = "; ";
    }
    fputs(*separator == ';' ? "." : "", out);
}

char *describe_tuning(const struct trace_result *trace, const struct tuning *tuning)
{
    static const char *const openings[] = {
        [TUNING_DEFAULT] = "The default is best: no setting earned its place.",
        [TUNING_CONFIRMED] = "These settings won, and held up in fresh rounds.",
        [TUNING_UNCONFIRMED] = "These settings are the best so far, and are not confirmed.",
        [TUNING_UNFINISHED] = "Keep the default for now: the search was not conclusive.",
        [TUNING_IMPOSSIBLE] = "Not tuned.",
    };
    struct text_buffer text;
    FILE *out = text_buffer_open(&text);
    fputs(openings[tuning->outcome], out);
    const struct allocator_result *tuned = tuned_row_of(trace, tuning);
    const struct allocator_result *standard = find_row(trace, tuning->allocator, "");
    if (tuned && standard)
        write_changes(out, trace, tuned, standard);
    return text_buffer_close(&text);
}

char *describe_search(const struct trace_result *trace, const struct tuning *tuning)
{
    struct text_buffer text;
    FILE *out = text_buffer_open(&text);
    size_t count = tuning->tried_count - (tuning->tried_count > 0);
    size_t failed = 0;
    for (size_t i = 1; i < tuning->tried_count; i++)
        failed += strcmp(tuning->tried[i].status, "ok") != 0;
    fprintf(out, "It tried %zu candidate%s", count, plural(count));
    if (failed)
        fprintf(out, ", of which %zu failed,", failed);
    struct formatted factor = format_factor(tuning->bound_ratio);
    if (tuning->goal == GOAL_TIME)
        fprintf(out, " for the least time within %s the default's memory.", factor.text);
    else if (trace->total.cpu_seconds > 0 &&
             tuning->bound_ratio > 1.001 + tuning->bound_percent / 100)
        fprintf(out,
                " for the least memory within %g%% more of the program's CPU time, which is %s "
                "the replay's time.",
                tuning->bound_percent, factor.text);
    else
        fprintf(out, " for the least memory within %s the default's time.", factor.text);
    return text_buffer_close(&text);
}

char *describe_settings(const struct tried_settings *tried)
{
    struct text_buffer text;
    FILE *out = text_buffer_open(&text);
    fputs(tried->settings_count ? "" : "the default", out);
    for (size_t i = 0; i < tried->settings_count; i++)
        fprintf(out, "%s%s", i ? " " : "", tried->settings[i]);
    return text_buffer_close(&text);
}
