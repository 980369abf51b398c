#include "libtrace/format/coverage.h"

#include "support/memory.h"
#include "support/units.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MIB 1048576.0

/* Allocators are told apart by about this much, so a gap of this share can turn a verdict. */
#define TELLING_SHARE 0.1
/* Below these a process is all stack, start-up and libraries, whatever its share. */
#define LEAST_TELLING_BYTES MIB
#define LEAST_TELLING_CPU_NS 100e6
/* A step that prepares a server, such as making its database, stays below this. */
#define MOST_PREPARING_BYTES (64 * MIB)
/* The end of a missed process is noticed up to this late. */
#define END_DOUBT_NS 100e6
/* Runtimes keep arenas of their own beside malloc, which may hold most of a heap, and malloc is
 * still worth choosing. It is not once it has less than a telling share. */
#define LEAST_BYPASS_BYTES (16 * MIB)

enum {
    NAME_WIDTH = 60
};

/* Of one process, or of several. */
struct weight {
    double peak_bytes, byte_nanoseconds, cpu_time;
};

struct survey {
    const struct trace *trace;
    struct trace_coverage *coverage;
    struct weight recorded;
    double length;          /* of the recording, in nanoseconds */
    double anonymous_bytes; /* summed over the images */
};

static void add_weight(struct weight *sum, double bytes, double life, double cpu_time)
{
    sum->peak_bytes = fmax(sum->peak_bytes, bytes);
    sum->byte_nanoseconds += bytes * life;
    sum->cpu_time += cpu_time;
}

/* Processes that live together make a higher peak than any of them. */
static double peak_of(const struct survey *survey, const struct weight *weight)
{
    return fmax(weight->peak_bytes, weight->byte_nanoseconds / fmax(survey->length, 1));
}

static void weigh_recording(struct survey *survey)
{
    for (uint32_t number = 1; number <= trace_image_count(survey->trace); number++) {
        const struct trace_image *image = trace_image(survey->trace, number);
        double life = (double)image->end_time;
        add_weight(&survey->recorded,
                   fmax((double)image->counts.peak_live_bytes, (double)image->anonymous_bytes),
                   life, (double)image->cpu_time);
        survey->length = fmax(survey->length, (double)image->origin.start_time + life);
        survey->anonymous_bytes += (double)image->anonymous_bytes;
    }
}

static const char *processes_word(uint64_t count)
{
    return count == 1 ? "process" : "processes";
}

/* The caller frees it. */
static char *short_name(const char *name)
{
    size_t length = strnlen(name, NAME_WIDTH);
    while (length > 0 && (name[length] & 0xc0) == 0x80) /* inside a UTF-8 character */
        length--;
    return xasprintf("%.*s%s", (int)length, name, name[length] ? "..." : "");
}

static void add_gap(struct survey *survey, char *sentence, bool of_memory, bool of_time)
{
    string_list_add(&survey->coverage->gaps, sentence);
    survey->coverage->undermines_memory |= of_memory;
    survey->coverage->undermines_time |= of_time;
}

/* It was small, and over before the main work, which went on for longer. */
static bool is_preparation(const struct survey *survey, const struct trace_missed *missed,
                           const struct trace_image *busiest)
{
    return (double)missed->anonymous_bytes < MOST_PREPARING_BYTES &&
           (double)missed->end_time <= (double)busiest->origin.start_time + END_DOUBT_NS &&
           (double)(missed->end_time - missed->start_time) <
               survey->length - (double)missed->end_time;
}

/* Missed processes with the same reason. */
struct group {
    uint64_t processes, parts; /* those with no image, and those with a part of one */
    const struct trace_missed *largest;
    double cpu_time;
    bool has_unmeasured;
};

static char *describe_group(const struct group *group, enum trace_absence reason)
{
    static const char *const reasons[TRACE_ABSENCE_COUNT] = {
        [TRACE_ABSENT_NOT_ENTERED] =
            "the tracer could not enter, as with a static or setuid program",
        [TRACE_ABSENT_ENVIRONMENT] = "the environment had lost LD_PRELOAD or HEAPREPLAY_OUTPUT",
        [TRACE_ABSENT_NO_SPOOL] = "the spool was full or out of reach",
        [TRACE_ABSENT_SECCOMP] = "a seccomp filter forbade the tracer's system calls",
        [TRACE_ABSENT_OWN_MALLOC] = "malloc was the program's own",
    };
    uint64_t count = group->processes + group->parts;
    char *name = short_name(group->largest->name);
    char *which =
        *name ? xasprintf(" (%s%s)", count > 1 ? "the largest: " : "", name) : xstrdup("");
    const char *subject = count == 1 ? "It" : "They";
    char *size;
    if (group->largest->anonymous_bytes)
        size = xasprintf("%s took %s of CPU time, and held up to %s%s.", subject,
                         format_duration(group->cpu_time).text,
                         format_bytes((double)group->largest->anonymous_bytes).text,
                         count == 1 ? "" : " each");
    else if (group->has_unmeasured)
        size = xasprintf("%s size is not known.", count == 1 ? "Its" : "Their");
    else
        size =
            xasprintf("%s too brief or small to be measured.", count == 1 ? "It was" : "They were");
    const char *how = group->processes ? "wholly or in part " : "in part ";
    char *sentence =
        xasprintf("%s %s%s %s %smissing%s: %s. %s", format_count(count).text,
                  group->parts ? "" : "more ", processes_word(count), count == 1 ? "is" : "are",
                  group->parts ? how : "", which, reasons[reason], size);
    free(name);
    free(which);
    free(size);
    return sentence;
}

static void judge_missed(struct survey *survey, const struct weight *lacking)
{
    const struct weight *recorded = &survey->recorded;
    double peak = peak_of(survey, lacking);
    /* A brief process counts only if it could make the peak. */
    survey->coverage->undermines_memory |=
        peak >= LEAST_TELLING_BYTES &&
        (lacking->byte_nanoseconds > TELLING_SHARE * recorded->byte_nanoseconds ||
         peak > peak_of(survey, recorded));
    survey->coverage->undermines_time |= lacking->cpu_time >= LEAST_TELLING_CPU_NS &&
                                         lacking->cpu_time > TELLING_SHARE * recorded->cpu_time;
}

/* Of unknown size, it counts if it is the recorded processes' kin, or they are a mere wrapper. */
static bool may_be_large(const struct survey *survey, const struct trace_missed *missed)
{
    return missed->reason >= TRACE_ABSENT_NO_SPOOL ||
           survey->recorded.peak_bytes < LEAST_TELLING_BYTES;
}

static void find_missed(struct survey *survey)
{
    size_t count;
    const struct trace_missed *all = trace_missed(survey->trace, &count);
    const struct trace_image *busiest = trace_busiest_image(survey->trace);
    struct group groups[TRACE_ABSENCE_COUNT] = {0};
    struct weight lacking = {0};
    bool has_unknown_weight = false;
    for (size_t i = 0; i < count; i++) {
        const struct trace_missed *missed = &all[i];
        struct group *group = &groups[missed->reason];
        survey->coverage->processes += missed->processes;
        group->processes += missed->processes;
        group->parts += missed->processes == 0;
        group->cpu_time += (double)missed->cpu_time;
        group->has_unmeasured |= !missed->is_measured;
        if (!group->largest || missed->anonymous_bytes > group->largest->anonymous_bytes)
            group->largest = missed;
        if (!missed->is_measured)
            has_unknown_weight |= may_be_large(survey, missed);
        else if (!is_preparation(survey, missed, busiest))
            add_weight(&lacking, (double)missed->anonymous_bytes,
                       (double)(missed->end_time - missed->start_time), (double)missed->cpu_time);
    }
    for (enum trace_absence reason = 0; reason < TRACE_ABSENCE_COUNT; reason++) {
        if (groups[reason].largest)
            add_gap(survey, describe_group(&groups[reason], reason), has_unknown_weight,
                    has_unknown_weight);
    }
    judge_missed(survey, &lacking);
}

/* Its blocks lie among the recorded ones, so all but the live bytes could be the library's. */
static void find_deep_binding(struct survey *survey)
{
    const char *library = NULL;
    double unexplained = 0;
    double strays = 0;
    double events = 0;
    for (uint32_t number = 1; number <= trace_image_count(survey->trace); number++) {
        const struct trace_image *image = trace_image(survey->trace, number);
        const struct trace_counts *counts = &image->counts;
        events += (double)counts->events;
        if (!*image->deep_bound)
            continue;
        library = library ? library : image->deep_bound;
        unexplained += fmax((double)image->anonymous_bytes - (double)counts->peak_live_bytes, 0);
        strays += (double)(counts->unknown_frees + counts->implied_frees);
    }
    if (!library)
        return;
    bool is_large =
        (unexplained >= LEAST_BYPASS_BYTES / 4 && unexplained > survey->anonymous_bytes / 2) ||
        strays > TELLING_SHARE * events;
    add_gap(
        survey,
        xasprintf("%s was loaded with RTLD_DEEPBIND: its calls go straight to libc's malloc and "
                  "are missing, and under any preloaded malloc it may crash.",
                  library),
        is_large, is_large);
}

static void find_bypass(struct survey *survey)
{
    double reached = 0;
    double anonymous = 0;
    for (uint32_t number = 1; number <= trace_image_count(survey->trace); number++) {
        const struct trace_image *image = trace_image(survey->trace, number);
        if (image->anonymous_bytes >= TRACE_LEAST_BYTES_FOR_REACH) {
            reached += (double)image->malloc_reach_bytes;
            anonymous += (double)image->anonymous_bytes;
        }
    }
    if (anonymous - reached < LEAST_BYPASS_BYTES || reached > anonymous / 2)
        return;
    add_gap(survey,
            xasprintf("Most of the memory bypasses malloc: the recorded calls account for at most "
                      "%s of %s, and no allocator changes the rest.",
                      format_bytes(reached).text, format_bytes(anonymous).text),
            reached < TELLING_SHARE * anonymous, false);
}

/* With one process, a sum over processes cannot go wrong. */
static void find_loose_ends(struct survey *survey)
{
    uint32_t count = trace_image_count(survey->trace);
    uint64_t unrooted = 0;
    uint64_t endless = 0;
    double all_bytes = 0;
    double largest_bytes = 0;
    double unrooted_bytes = 0;
    double endless_bytes = 0;
    for (uint32_t number = 1; number <= count; number++) {
        const struct trace_image *image = trace_image(survey->trace, number);
        double bytes = (double)image->counts.peak_live_bytes;
        all_bytes += bytes;
        largest_bytes = fmax(largest_bytes, bytes);
        if (image->origin.is_forked && !image->origin.forked_from) {
            unrooted++;
            unrooted_bytes += bytes;
        }
        if (!image->end_is_known) {
            endless++;
            endless_bytes += (double)image->counts.end_live_bytes;
        }
    }
    double telling = fmax(LEAST_TELLING_BYTES, TELLING_SHARE * all_bytes);
    bool has_company = all_bytes - largest_bytes >= telling;
    const char *source = trace_image(survey->trace, 1)->origin.source;
    if (count > 1 && (trace_version(survey->trace) == 1 || strcmp(source, "record") != 0)) {
        add_gap(survey,
                xasprintf("%s does not tell where processes forked or when they ended: each starts "
                          "with an empty heap, and ends at its last call.",
                          strcmp(source, "record") == 0 ? "A trace of version 1" : "The source"),
                has_company, false);
        return;
    }
    if (unrooted)
        add_gap(survey,
                xasprintf("For %s forked %s the point of the fork is not known, so the inherited "
                          "blocks are missing.",
                          format_count(unrooted).text, processes_word(unrooted)),
                unrooted_bytes >= telling, false);
    if (endless && count > 1)
        add_gap(survey,
                xasprintf("For %s %s the end is not known, and the last call stands for it.",
                          format_count(endless).text, processes_word(endless)),
                has_company && endless_bytes >= telling, false);
}

static void find_missing_past(struct survey *survey)
{
    for (uint32_t number = 1; number <= trace_image_count(survey->trace); number++) {
        for (const char *const *note = trace_image(survey->trace, number)->notes; *note; note++) {
            if (strcmp(*note, TRACE_NOTE_NO_PAST) != 0)
                continue;
            add_gap(survey,
                    xstrdup("The recording is a window without its past, so the heap that came "
                            "before is missing. 'record --delay', 'record --last' and 'pack "
                            "--follow --last' keep one; HEAPREPLAY_DELAY alone does not."),
                    true, false);
            return;
        }
    }
}

/* Its heap and its calls are missing from the window. */
static void find_early_stops(struct survey *survey)
{
    for (uint32_t number = 1; number <= trace_image_count(survey->trace); number++) {
        const struct trace_image *image = trace_image(survey->trace, number);
        if (!image->incomplete || image->end_time >= image->origin.window_start)
            continue;
        bool is_large = (double)image->counts.peak_live_bytes >= LEAST_TELLING_BYTES;
        add_gap(survey,
                xasprintf("The recording of process %u stopped before the window: %s.", number,
                          image->incomplete),
                is_large, is_large);
    }
}

void trace_coverage_find(struct trace_coverage *coverage, const struct trace *trace)
{
    *coverage = (struct trace_coverage){.processes = trace_image_count(trace)};
    struct survey survey = {.trace = trace, .coverage = coverage};
    weigh_recording(&survey);
    find_missing_past(&survey);
    find_early_stops(&survey);
    find_missed(&survey);
    find_deep_binding(&survey);
    find_bypass(&survey);
    find_loose_ends(&survey);
}

void trace_coverage_free(struct trace_coverage *coverage)
{
    string_list_free(&coverage->gaps);
}

const char *trace_coverage_consequence(const struct trace_coverage *coverage)
{
    if (coverage->undermines_memory && coverage->undermines_time)
        return "The gaps are too large for a verdict on memory or on time.";
    if (coverage->undermines_memory)
        return "The gaps are too large for a verdict on memory.";
    return coverage->undermines_time ? "The gaps are too large for a verdict on time." : NULL;
}
