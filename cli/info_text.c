#include "cli/frames.h"
#include "cli/info.h"
#include "cli/terminal.h"
#include "support/memory.h"
#include "support/units.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    BAR_WIDTH = 30,
    PROCESSES_ALWAYS_LISTED = 40, /* a screen; past it, --top applies */
    COMMAND_WIDTH = 100,          /* in the list of processes */
};

static void print_command(const struct trace_image *image, size_t width)
{
    const char *const *word = image->origin.command;
    if (!*word)
        fputs("(unknown)", stdout);
    for (size_t used = 0; *word && used <= width; used += strlen(*word++) + 1) {
        fputs(used ? " " : "", stdout);
        print_clipped(*word, width - used);
    }
    putchar('\n');
}

static void print_label(const char *label)
{
    printf("%-20s", label);
}

static void print_sentence(const char *label, const char *text)
{
    print_label(label);
    print_text(stdout, text);
    putchar('\n');
}

static void print_count(const char *label, uint64_t count)
{
    print_sentence(label, format_count(count).text);
}

static void print_left_out(uint64_t count)
{
    if (count > 0)
        printf("  and %s more; --top 0 lists all\n", format_count(count).text);
}

/* Whether the process has made its title something other than its command. */
static bool has_own_title(const struct trace_image *image)
{
    const char *rest = image->title;
    for (const char *const *word = image->origin.command; *word && *rest; word++) {
        size_t length = strnlen(*word, strlen(rest));
        if (strncmp(rest, *word, length) != 0)
            return true;
        rest += length + (rest[length] == ' ');
    }
    return *rest;
}

static void print_life(const struct trace_image *image)
{
    const struct trace_origin *origin = &image->origin;
    if (image->end_is_known)
        print_sentence("Lifetime", format_duration((double)image->end_time).text);
    if (image->cpu_time)
        print_sentence("CPU time", format_duration((double)image->cpu_time).text);
    if (origin->window_start) {
        print_label("Past");
        printf("the first %s, thinned to %s of %s events\n",
               format_duration((double)MIN(origin->window_start, image->end_time)).text,
               format_count(image->past_events).text,
               format_count(image->past_events + image->dropped_events).text);
    }
    if (*image->own_malloc)
        print_sentence("Own malloc", image->own_malloc);
    if (!origin->forked_from)
        return;
    print_label("Forked from");
    printf("process %" PRIu32 " after %s records, with %s live\n", origin->forked_from,
           format_count(origin->fork_record).text,
           format_bytes((double)origin->inherited_bytes).text);
}

static void print_coverage(const struct info *info)
{
    const struct trace_coverage *coverage = &info->coverage;
    print_label("Coverage");
    printf("%s of %s process%s%s\n", format_count(trace_image_count(info->input.trace)).text,
           format_count(coverage->processes).text, coverage->processes == 1 ? "" : "es",
           coverage->gaps.count ? "" : ", and no known gap");
    for (size_t i = 0; i < coverage->gaps.count; i++)
        print_sentence("  Gap", coverage->gaps.items[i]);
    if (trace_coverage_consequence(coverage))
        print_sentence("", trace_coverage_consequence(coverage));
}

static void print_overview(const struct trace_input *input)
{
    const struct trace_image *image = input->image;
    const struct trace_counts *counts = &image->counts;
    print_label("Command");
    print_command(image, SIZE_MAX);
    if (has_own_title(image))
        print_sentence("Title", image->title);
    print_sentence("Source", image->origin.source);
    const char *flaw = trace_damage(input->trace) ? trace_damage(input->trace) : image->incomplete;
    print_sentence(flaw ? "Incomplete" : "Complete", flaw ? flaw : "yes");
    if (counts->duration)
        print_sentence("Duration", format_duration((double)counts->duration).text);
    print_life(image);
    print_count("Events", counts->events);
    print_count("  malloc", counts->calls.malloc);
    print_count("  calloc", counts->calls.calloc);
    print_count("  realloc", counts->calls.realloc);
    print_count("  aligned", counts->calls.aligned);
    print_count("  free", counts->calls.free);
    print_label("Peak live");
    printf("%s (%s bytes)\n", format_bytes((double)counts->peak_live_bytes).text,
           format_count(counts->peak_live_bytes).text);
    print_label("Live at exit");
    printf("%s in %s blocks\n", format_bytes((double)counts->end_live_bytes).text,
           format_count(counts->end_live_blocks).text);
    print_label("Threads");
    printf("%s, at most %s at once\n", format_count(counts->threads).text,
           format_count(counts->most_threads_alive).text);
    print_count("Cross-thread frees", counts->cross_thread_frees);
    if (counts->inherited_frees)
        print_count("Inherited frees", counts->inherited_frees);
    print_count("Unknown frees", counts->unknown_frees);
    if (counts->implied_frees)
        print_count("Implied frees", counts->implied_frees);
    for (const char *const *note = image->notes; *note; note++)
        print_sentence("Note", *note);
}

static int compare_descending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a < b) - (a > b);
}

/* The events of the image that comes `rank`th by them, from 1. */
static uint64_t events_at_rank(const struct trace *trace, size_t rank)
{
    uint32_t count = trace_image_count(trace);
    uint64_t *events = xcalloc(count, sizeof *events);
    for (uint32_t i = 0; i < count; i++)
        events[i] = trace_image(trace, i + 1)->counts.events;
    qsort(events, count, sizeof *events, compare_descending);
    uint64_t result = events[rank - 1];
    free(events);
    return result;
}

static void print_process(const struct trace_image *image, bool is_chosen)
{
    printf("%c %8" PRIu32 " %8" PRIu64 " %8" PRIu64 " %14s %11s  %s", is_chosen ? '*' : ' ',
           image->number, image->origin.pid, image->origin.parent_pid,
           format_count(image->counts.events).text,
           format_bytes((double)image->counts.peak_live_bytes).text,
           image->incomplete ? "(incomplete) " : "");
    if (!has_own_title(image)) {
        print_command(image, COMMAND_WIDTH);
        return;
    }
    print_clipped(image->title, COMMAND_WIDTH);
    putchar('\n');
}

static void print_processes(const struct info *info)
{
    const struct trace *trace = info->input.trace;
    uint32_t count = trace_image_count(trace);
    size_t wanted = count <= PROCESSES_ALWAYS_LISTED || count <= info->top ? count : info->top;
    uint64_t least = events_at_rank(trace, wanted);
    size_t ties = wanted; /* the rows that are left for images with just the least events */
    for (uint32_t number = 1; number <= count; number++)
        ties -= trace_image(trace, number)->counts.events > least;

    printf("\nProcesses\n  %8s %8s %8s %14s %11s  %s\n", "number", "pid", "parent", "events",
           "peak live", "command");
    uint32_t left_out = 0;
    for (uint32_t number = 1; number <= count; number++) {
        const struct trace_image *image = trace_image(trace, number);
        bool takes_tie = image->counts.events == least && ties > 0;
        ties -= takes_tie;
        if (image->counts.events > least || takes_tie || image == info->input.image)
            print_process(image, image == info->input.image);
        else
            left_out++;
    }
    print_left_out(left_out);
}

static struct formatted format_whole(double number)
{
    return format_count((uint64_t)number);
}

struct histogram {
    const char *title, *counted;
    struct formatted (*format_bound)(double bound);
    const uint64_t *counts;
    const uint64_t *bytes; /* may be NULL */
};

static void print_histogram(struct histogram histogram)
{
    uint64_t total = 0;
    uint64_t tallest = 0;
    for (int band = 0; band < PROFILE_BANDS; band++) {
        total += histogram.counts[band];
        tallest = histogram.counts[band] > tallest ? histogram.counts[band] : tallest;
    }
    if (total == 0)
        return;
    printf("\n%s\n  %14s %14s %7s%s\n", histogram.title, "up to", histogram.counted, "share",
           histogram.bytes ? "       bytes" : "");
    for (int band = 0; band < PROFILE_BANDS; band++) {
        double count = (double)histogram.counts[band];
        if (count == 0)
            continue;
        printf("  %14s %14s %6.1f%%", histogram.format_bound((double)profile_band_limit(band)).text,
               format_count(histogram.counts[band]).text, 100 * count / (double)total);
        if (histogram.bytes)
            printf(" %11s", format_bytes((double)histogram.bytes[band]).text);
        for (int i = 0; i < (int)((double)BAR_WIDTH * count / (double)tallest); i++)
            fputs(i ? "#" : "  #", stdout);
        putchar('\n');
    }
}

static void print_threads(const struct info *info)
{
    size_t count = info->input.image->counts.threads;
    size_t shown = count < info->top ? count : info->top;
    uint32_t *order = trace_profile_rank_threads(info->profile, count);
    printf("\nThreads, busiest first\n  %8s %14s %11s %14s %14s\n", "thread", "allocations",
           "bytes", "frees", "cross-thread");
    for (size_t i = 0; i < shown; i++) {
        const struct profile_thread *thread = &info->profile->threads[order[i]];
        printf("  %8" PRIu32 " %14s %11s %14s %14s\n", order[i],
               format_count(thread->allocations).text,
               format_bytes((double)thread->allocated_bytes).text, format_count(thread->frees).text,
               format_count(thread->cross_thread_frees).text);
    }
    print_left_out(count - shown);
    free(order);
}

static void print_site(struct trace_profile *profile, const struct profile_site *site)
{
    printf("  %s %s, %s allocated, %s live at the peak, %s at exit\n",
           format_count(site->measures[SITE_CALLS]).text,
           site->measures[SITE_CALLS] == 1 ? "call" : "calls",
           format_bytes((double)site->measures[SITE_BYTES]).text,
           format_bytes((double)site->measures[SITE_PEAK_BYTES]).text,
           format_bytes((double)site->measures[SITE_END_BYTES]).text);
    size_t depth;
    const struct site_frame *frames = trace_profile_site_frames(profile, site, &depth);
    print_frames(frames, depth);
}

static void print_sites(const struct info *info, enum site_measure measure, const char *title)
{
    size_t count = trace_profile_rank_sites(info->profile, measure, info->top);
    if (count == 0)
        return;
    printf("\nTop sites by %s", title);
    uint64_t every = info->input.image->origin.stack_every;
    if (every > 1)
        printf(" (estimated from 1 allocation in %s)", format_count(every).text);
    putchar('\n');
    for (size_t i = 0; i < count; i++)
        print_site(info->profile, &info->profile->sites[i]);
}

void info_print_text(const struct info *info)
{
    const struct trace_profile *profile = info->profile;
    print_overview(&info->input);
    print_coverage(info);
    if (trace_image_count(info->input.trace) > 1)
        print_processes(info);
    print_histogram((struct histogram){"Sizes", "calls", format_bytes, profile->size_calls,
                                       profile->size_bytes});
    print_histogram((struct histogram){"Lifetimes of freed blocks, in events", "blocks",
                                       format_whole, profile->lifetime_events, NULL});
    if (info->input.image->counts.duration)
        print_histogram((struct histogram){"Lifetimes of freed blocks, in time", "blocks",
                                           format_duration, profile->lifetime_nanoseconds, NULL});
    if (info->input.image->counts.threads > 1)
        print_threads(info);
    print_sites(info, SITE_CALLS, "calls");
    print_sites(info, SITE_BYTES, "bytes allocated");
    print_sites(info, SITE_PEAK_BYTES, "bytes live at the peak");
    print_sites(info, SITE_END_BYTES, "bytes live at exit");
}
