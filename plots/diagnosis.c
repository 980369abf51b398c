#include "plots/diagnosis.h"

#include "plots/numbers.h"
#include "plots/section/timeline.h"
#include "plots/text.h"
#include "support/memory.h"
#include "support/text_buffer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    NOTABLE_DIVISOR = 20, /* a smaller part of the resident bytes gets no sentence */
    THREADS_NAMED = 3,
    FRAMES_NAMED = 3,    /* the first is often a wrapper */
    WIDEST_ORIGIN = 100, /* in ems */
};

const struct part_words part_words[HEAP_PARTS] = {
    [PART_LIVE] = {"live", "asked for and not yet freed"},
    [PART_COPIES] = {"copies", "inherited blocks that a child no longer shares"},
    [PART_UNUSED] = {"unused", "never touched by the program, yet resident"},
    [PART_ROUNDING] = {"rounding", "sizes rounded up"},
    [PART_HEADERS] = {"headers", "gaps of under 16 bytes after blocks"},
    [PART_PINNED] = {"pinned", "free space in pages that have a live block"},
    [PART_RETURNABLE] = {"returnable", "pages with no live block: free, cached, or metadata"},
    [PART_UNMAPPED_HUGE] = {"held huge pages", "released parts that the kernel still holds"},
    [PART_UNSEEN] = {"unseen", "by how much the peak passed this sample"},
};

const char *split_time_phrase(enum split_time time)
{
    static const char *const phrases[SPLIT_TIMES] = {"at the peak", "when settled", "at the end"};
    return phrases[time];
}

bool part_is_listed(const struct heap_split *split, enum heap_part part)
{
    return split->parts.of[part] || part == PART_LIVE || part == PART_ROUNDING ||
           part == PART_PINNED || part == PART_RETURNABLE;
}

struct formatted share_of_resident(const struct heap_split *split, uint64_t bytes)
{
    return format_share((double)bytes / (double)MAX(split->resident_bytes, 1));
}

static struct formatted bytes_text(uint64_t bytes)
{
    return format_bytes((double)bytes);
}

struct phrase describe_site_blocks(const struct pinning_site *site)
{
    struct phrase phrase;
    struct formatted least = bytes_text(site->least_size);
    struct formatted most = bytes_text(site->most_size);
    bool is_range = strcmp(least.text, most.text) != 0;
    snprintf(phrase.text, sizeof phrase.text, "%s block%s of %s%s%s",
             format_count(site->blocks).text, plural(site->blocks), least.text,
             is_range ? " to " : "", is_range ? most.text : "");
    return phrase;
}

struct phrase describe_site_ages(const struct explanation *explanation,
                                 const struct pinning_site *site)
{
    bool are_times = ages_are_times(explanation);
    struct formatted mean =
        are_times ? format_duration(site->mean_age) : format_count((uint64_t)site->mean_age);
    struct formatted oldest =
        are_times ? format_duration(site->oldest_age) : format_count((uint64_t)site->oldest_age);
    bool differ = strcmp(mean.text, oldest.text) != 0;
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%s%s old%s%s", mean.text, are_times ? "" : " events",
             differ ? " on average, at most " : "", differ ? oldest.text : "");
    return phrase;
}

struct phrase describe_site_threads(const struct explanation *explanation,
                                    const struct pinning_site *site)
{
    struct phrase phrase = {""};
    FILE *out = fmemopen(phrase.text, sizeof phrase.text, "w");
    if (!out)
        return phrase;
    size_t named = site->process_count > 1 ? 1 : MIN(site->thread_count, THREADS_NAMED);
    for (size_t i = 0; i < named; i++)
        fprintf(out, "%s%" PRIu64,
                i           ? ", "
                : named > 1 ? "threads "
                            : "thread ",
                site->threads[i].thread);
    if (explanation->trace->coverage.replayed_processes > 1)
        fprintf(out, " of process %" PRIu64, site->threads->process);
    if (site->thread_count > named)
        fprintf(out, " and %s more", format_count(site->thread_count - named).text);
    if (site->process_count > 1)
        fprintf(out, " in %s processes", format_count(site->process_count).text);
    fclose(out);
    return phrase;
}

struct phrase describe_moment(const struct explanation *explanation)
{
    const struct heap_split *split = split_of(explanation);
    char when[64] = "";
    if (ages_are_times(explanation))
        snprintf(when, sizeof when, "%s and ", format_duration(split->seconds * 1e9).text);
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%s process%s %s, after %s%s event%s",
             format_count(split->processes).text, split->processes == 1 ? "" : "es",
             split_time_phrase(explanation->time), when, format_count(split->event).text,
             plural(split->event));
    return phrase;
}

#define say(sentences, ...) string_list_add(sentences, xasprintf(__VA_ARGS__))

static bool is_notable(const struct heap_split *split, uint64_t bytes)
{
    return bytes > 0 && bytes >= split->resident_bytes / NOTABLE_DIVISOR;
}

static void add_worst_site(struct string_list *sentences, const struct explanation *explanation)
{
    if (!explanation->site_count)
        return;
    const struct pinning_site *site = explanation->sites;
    struct text_buffer origin;
    FILE *out = text_buffer_open(&origin);
    if (!site->depth)
        fputs(describe_site_threads(explanation, site).text, out);
    for (size_t i = 0; i < MIN(site->depth, FRAMES_NAMED); i++)
        fprintf(out, "%s%s", i ? " ← " : "", site->frames[i].function);
    char *fitted = text_fitted(text_buffer_close(&origin), 1, WIDEST_ORIGIN);
    say(sentences, "The most, %s, is pinned by %s in %s, from %s.",
        bytes_text(site->pinned_bytes).text, bytes_text(site->live_bytes).text,
        describe_site_blocks(site).text, fitted);
    free(fitted);
    free(origin.bytes);
}

static void add_part(struct string_list *sentences, const struct explanation *explanation,
                     enum heap_part part)
{
    static const char *const findings[HEAP_PARTS] = {
        [PART_COPIES] = "is inherited blocks that children no longer share with their parent. A "
                        "child that writes to a page, as the allocator does, gets its own copy.",
        [PART_UNUSED] =
            "is parts of large blocks that the program never touches. Huge pages, prefaulting or "
            "an earlier block made them resident; asking for less would avoid it.",
        [PART_ROUNDING] = "is lost by rounding sizes up. Other sizes or another allocator can "
                          "change that; purging cannot.",
        [PART_HEADERS] = "is headers and padding between small blocks. Fewer, larger blocks, or "
                         "an allocator without headers, would save it.",
        [PART_PINNED] = "is free space in pages that live blocks pin. No purging can give it "
                        "back: the program must keep long-lived blocks apart from short-lived "
                        "ones, or the allocator must fill the gaps.",
        [PART_RETURNABLE] = "is in pages with no live block. Unless the allocator uses them "
                            "itself, a setting that makes it cache less or purge sooner can give "
                            "them back, and heapreplay tune looks for one.",
        [PART_UNMAPPED_HUGE] = "is parts of huge pages that the allocator released and the kernel "
                               "still holds. ps does not show it; turning huge pages off ends it.",
        [PART_UNSEEN] = "came and went between two samples, as when realloc copies a large "
                        "block. Only the kernel's high-water mark saw it.",
    };
    const struct heap_split *split = split_of(explanation);
    bool can_trim = part == PART_RETURNABLE && !*explanation->trace->allocators->library;
    say(sentences, "%s (%s) %s%s", bytes_text(split->parts.of[part]).text,
        share_of_resident(split, split->parts.of[part]).text, findings[part],
        can_trim ? " A call of malloc_trim may free them too." : "");
    if (part == PART_PINNED)
        add_worst_site(sentences, explanation);
    if (part == PART_RETURNABLE && is_notable(split, split->lazy_free_bytes))
        say(sentences, "%s is LazyFree already: it counts as resident until the kernel needs it.",
            bytes_text(split->lazy_free_bytes).text);
    if (part == PART_RETURNABLE && is_notable(split, split->huge_bytes))
        say(sentences,
            "%s of the heap is on huge pages, each resident as a whole; --thp off "
            "shows what that costs.",
            bytes_text(split->huge_bytes).text);
}

static void add_opening(struct string_list *sentences, const struct explanation *explanation)
{
    const struct heap_split *split = split_of(explanation);
    uint64_t live = split->parts.of[PART_LIVE];
    char ratio[64] = "";
    if (live)
        snprintf(ratio, sizeof ratio, ", or %s as much",
                 format_factor((double)split->resident_bytes / (double)live).text);
    say(sentences, "For %s of live blocks, %s holds %s %s%s.", bytes_text(live).text,
        explanation->trace->allocators->name, bytes_text(split->resident_bytes).text,
        split_time_phrase(explanation->time), ratio);
}

/* At its peak a heap is often dense, and the waste comes when the blocks are freed. */
static void point_to_later_waste(struct string_list *sentences,
                                 const struct explanation *explanation)
{
    const struct heap_split *split = split_of(explanation);
    const struct trace_result *trace = explanation->trace;
    const struct total *total = &trace->allocators->total;
    if (explanation->time != SPLIT_PEAK || !total->timeline_count)
        return;
    bool settles = trace->total.settled_seconds > 0;
    const struct memory_sample *later =
        &total->timeline[settles ? settled_sample(trace, trace->allocators)
                                 : total->timeline_count - 1];
    uint64_t as_dense = later->live_bytes + split->resident_bytes - split->parts.of[PART_LIVE];
    if (later->resident_bytes > as_dense && is_notable(split, later->resident_bytes - as_dense))
        say(sentences,
            "More is wasted %s, with %s held for %s of live blocks; --at %s explains that.",
            split_time_phrase(settles ? SPLIT_SETTLED : SPLIT_END),
            bytes_text(later->resident_bytes).text, bytes_text(later->live_bytes).text,
            settles ? "settled" : "end");
}

struct string_list diagnose(const struct explanation *explanation)
{
    const struct heap_split *split = split_of(explanation);
    struct string_list sentences = {0};
    add_opening(&sentences, explanation);
    struct heap_parts untold = split->parts;
    untold.of[PART_LIVE] = 0;
    for (size_t told = 0;; told++) {
        enum heap_part largest = PART_LIVE;
        for (enum heap_part part = 0; part < HEAP_PARTS; part++)
            largest = untold.of[part] > untold.of[largest] ? part : largest;
        if (!is_notable(split, untold.of[largest])) {
            if (!told && split->resident_bytes)
                say(&sentences,
                    "The heap is dense: %s of it is live. Only keeping fewer or "
                    "smaller blocks can lower it much.",
                    share_of_resident(split, split->parts.of[PART_LIVE]).text);
            break;
        }
        add_part(&sentences, explanation, largest);
        untold.of[largest] = 0;
    }
    if (is_notable(split, split->untouched_bytes))
        say(&sentences, "Another %s was asked for but never touched, and is not resident.",
            bytes_text(split->untouched_bytes).text);
    point_to_later_waste(&sentences, explanation);
    return sentences;
}

static void add_all(struct string_list *list, char *const *texts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        say(list, "%s", texts[i]);
}

struct string_list list_caveats(const struct explanation *explanation)
{
    const struct trace_result *trace = explanation->trace;
    const struct allocator_result *row = trace->allocators;
    struct string_list caveats = {0};
    add_all(&caveats, trace->coverage.gaps, trace->coverage.gaps_count);
    add_all(&caveats, trace->notes, trace->notes_count);
    add_all(&caveats, row->notes, row->notes_count);
    if (!row->usable_known)
        say(&caveats, "It has no malloc_usable_size, so rounding counts as pinned.");
    if (explanation->stack_every > 1)
        say(&caveats, "The sites' figures are estimates: one allocation in %s has a stack.",
            format_count(explanation->stack_every).text);
    return caveats;
}
