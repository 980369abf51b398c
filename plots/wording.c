#include "plots/wording.h"

#include "plots/numbers.h"
#include "support/memory.h"
#include "support/text_buffer.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_NAMED_RIVALS = 3
};

/* A narrower interval would differ from its ratio only in how it is rounded. */
static const double least_shown_width = 0.01;

__attribute__((format(printf, 1, 2))) static struct phrase phrase_of(const char *format, ...)
{
    struct phrase phrase;
    va_list values;
    va_start(values, format);
    vsnprintf(phrase.text, sizeof phrase.text, format, values);
    va_end(values);
    return phrase;
}

const char *measure_name(enum measure measure)
{
    static const char *const names[MEASURES] = {"time", "peak RSS", "mean RSS", "settled RSS"};
    return names[measure];
}

const char *winner_title(enum measure measure)
{
    static const char *const titles[MEASURES] = {"Fastest", "Smallest peak", "Smallest mean",
                                                 "Smallest settled"};
    return titles[measure];
}

const char *verdict_word(enum measure measure, enum verdict verdict)
{
    static const char *const words[][VERDICTS] = {
        [QUANTITY_TIME] = {"", "tie", "faster", "slower", "undecided"},
        [QUANTITY_MEMORY] = {"", "tie", "smaller", "larger", "undecided"},
    };
    return words[quantity_of(measure)][verdict];
}

struct phrase describe_figure(enum measure measure, const struct allocator_result *allocator)
{
    double figure = figure_of(measure, allocator);
    return measure == MEASURE_TIME ? phrase_of("%s ns/event", format_figure(figure).text)
                                   : phrase_of("%s", format_bytes(figure).text);
}

struct phrase describe_ratio(struct ratio ratio)
{
    if (!(ratio.median > 0))
        return phrase_of(NO_FIGURE);
    if (ratio.high - ratio.low > least_shown_width * ratio.median &&
        strcmp(format_factor(ratio.low).text, format_factor(ratio.high).text) != 0)
        return phrase_of("%s (%s)", format_factor(ratio.median).text,
                         format_factor_range(ratio.low, ratio.high).text);
    return phrase_of("%s", format_factor(ratio.median).text);
}

struct phrase describe_verdict(enum measure measure, struct ratio ratio)
{
    if (!(ratio.median > 0))
        return phrase_of("no ratio");
    return phrase_of("%s: %s",
                     ratio.verdict == VERDICT_NONE ? "no verdict"
                                                   : verdict_word(measure, ratio.verdict),
                     describe_ratio(ratio).text);
}

struct phrase describe_rounds_to_decide(enum measure measure, struct ratio ratio)
{
    const char *rounds = measure == MEASURE_TIME ? "rounds" : "memory rounds";
    const char *count = ratio.rounds_to_decide < MOST_ROUNDS_TO_DECIDE ? "about" : "at least";
    return phrase_of("%s %s %s", count, format_count(ratio.rounds_to_decide).text, rounds);
}

static double cpu_seconds_of(const struct allocator_result *allocator)
{
    return allocator->total.timing.user_seconds + allocator->total.timing.system_seconds;
}

static const char *saves_or_costs(double saved)
{
    return saved > 0 ? "saves" : "costs";
}

/* With threads, the faster one may well use more CPU time, and then this says so. */
static struct phrase describe_time_saved(const struct trace_result *trace,
                                         const struct allocator_result *allocator)
{
    double saved = cpu_seconds_of(trace->allocators) - cpu_seconds_of(allocator);
    if (cpu_seconds_of(trace->allocators) == 0 || cpu_seconds_of(allocator) == 0 || saved == 0)
        return (struct phrase){""};
    struct phrase change =
        phrase_of("%s %s", saves_or_costs(saved), format_duration(fabs(saved) * 1e9).text);
    double whole = trace->total.cpu_seconds;
    struct formatted program = format_duration(whole * 1e9);
    if (whole == 0 && trace->total.recorded_seconds > 0)
        return phrase_of("%s of CPU time in a run of %s", change.text,
                         format_duration(trace->total.recorded_seconds * 1e9).text);
    if (whole == 0)
        return phrase_of("%s of CPU time", change.text);
    if (saved >= whole)
        return phrase_of("%s of CPU time in replay, but the program used only %s", change.text,
                         program.text);
    return phrase_of("%s %s %s of CPU time", change.text, saved > 0 ? "of" : "on top of",
                     program.text);
}

struct phrase describe_worth(enum measure measure, const struct trace_result *trace,
                             const struct allocator_result *allocator)
{
    enum verdict verdict = ratio_between(measure, trace, allocator, trace->allocators).verdict;
    if (verdict != VERDICT_LOWER && verdict != VERDICT_HIGHER)
        return (struct phrase){""};
    if (measure == MEASURE_TIME)
        return describe_time_saved(trace, allocator);
    double saved = figure_of(measure, trace->allocators) - figure_of(measure, allocator);
    return phrase_of("%s %s", saves_or_costs(saved), format_bytes(fabs(saved)).text);
}

struct phrase describe_processes(const struct trace_result *trace)
{
    uint64_t known = trace->coverage.processes;
    uint64_t replayed = trace->coverage.replayed_processes;
    if (known == 0)
        return phrase_of("%s of an unknown number of processes", format_count(replayed).text);
    if (replayed < known)
        return phrase_of("%s of %s processes", format_count(replayed).text,
                         format_count(known).text);
    return replayed == 1 ? phrase_of("1 process")
                         : phrase_of("all %s processes", format_count(replayed).text);
}

struct phrase describe_withheld(const struct trace_result *trace)
{
    const char *memory = is_undermined(MEASURE_PEAK, trace)      ? "memory"
                         : is_undermined(MEASURE_SETTLED, trace) ? "settled memory"
                                                                 : "";
    const char *time = is_undermined(MEASURE_TIME, trace) ? "time" : "";
    if (!*time && !*memory)
        return (struct phrase){""};
    return phrase_of("There is no verdict on %s%s%s: what the replay lacks could change it.", time,
                     *time && *memory ? " or " : "", memory);
}

struct phrase describe_stalls(struct stall_count count)
{
    return phrase_of("%s%s", count.is_least ? "at least " : "", format_count(count.calls).text);
}

/* The winner's rivals whose ratio to it has one verdict. */
struct rivals {
    char *names;          /* "" if there are none */
    struct ratio hardest; /* to decide */
};

static struct rivals find_rivals(enum verdict verdict, enum measure measure,
                                 const struct trace_result *trace)
{
    const struct allocator_result *winner = winner_of(measure, trace);
    struct rivals rivals = {0};
    struct text_buffer names;
    FILE *out = text_buffer_open(&names);
    size_t count = 0;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (allocator == winner || !is_measured(measure, trace, allocator))
            continue;
        struct ratio ratio = ratio_to_winner(measure, trace, allocator);
        if (ratio.verdict != verdict)
            continue;
        if (++count <= MOST_NAMED_RIVALS)
            fprintf(out, "%s %s", count > 1 ? "," : "", allocator->name);
        if (ratio.rounds_to_decide >= rivals.hardest.rounds_to_decide)
            rivals.hardest = ratio;
    }
    if (count > MOST_NAMED_RIVALS)
        fprintf(out, " and %zu more", count - MOST_NAMED_RIVALS);
    rivals.names = text_buffer_close(&names);
    return rivals;
}

char *describe_certainty(enum measure measure, const struct trace_result *trace)
{
    static const struct {
        enum verdict verdict;
        const char *opening;
    } doubts[] = {{VERDICT_TIE, "a tie with"},
                  {VERDICT_UNDECIDED, "undecided against"},
                  {VERDICT_NONE, "no verdict against"}};
    struct text_buffer text;
    FILE *out = text_buffer_open(&text);
    size_t written = 0;
    for (size_t i = 0; i < COUNT_OF(doubts); i++) {
        struct rivals rivals = find_rivals(doubts[i].verdict, measure, trace);
        if (*rivals.names)
            fprintf(out, "%s%s%s", written++ ? "; " : "", doubts[i].opening, rivals.names);
        if (rivals.hardest.rounds_to_decide)
            fprintf(out, ": %s would decide",
                    describe_rounds_to_decide(measure, rivals.hardest).text);
        if (doubts[i].verdict == VERDICT_NONE && rivals.hardest.median > 0)
            fputs(": one round has no interval", out);
        free(rivals.names);
    }
    const struct allocator_result *next = runner_up_of(measure, trace);
    if (!next)
        fputs("the only one measured", out);
    else if (!written)
        fprintf(out, "a clear lead: %s takes %s", next->name,
                describe_ratio(ratio_to_winner(measure, trace, next)).text);
    return text_buffer_close(&text);
}
