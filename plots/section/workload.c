/* One trace: what the program asked for, whichever allocator served it. */
#include "plots/chart/bar_chart.h"
#include "plots/chart/heatmap_chart.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "plots/text.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    MOST_SITES = 10,
    FEWEST_CALLERS = 3,
    WIDEST_SITE = 430,
    SITE_COLOUR = 0x5b6f95, /* no allocator's */
};

static const char *function_of(const struct site_result *site)
{
    return site->frames_count ? site->frames[0] : "unknown";
}

/* Many sites call one wrapper. Returns the first frame in which this one differs from all others.
 */
static size_t telling_frame(const struct site_result *site, const struct site_result *sites,
                            size_t count)
{
    size_t deepest = 0;
    for (const struct site_result *other = sites; other < sites + count; other++) {
        size_t depth = 0;
        while (depth < site->frames_count && depth < other->frames_count &&
               strcmp(site->frames[depth], other->frames[depth]) == 0)
            depth++;
        if (depth < site->frames_count)
            deepest = MAX(deepest, depth);
    }
    return deepest;
}

/* Without its " (file:line)". */
static char *short_frame(const char *frame, double width)
{
    char *function = xstrdup(frame);
    char *place = strrchr(function, '(');
    if (place && place > function && place[-1] == ' ')
        place[-1] = '\0';
    char *fitted = text_fitted(function, FONT_SIZE, width);
    free(function);
    return fitted;
}

/* Of the frames that a site shares with others, the first with a symbol: a stripped library's own
 * wrapper is only MODULE+0xOFFSET. */
static size_t first_named_frame(const struct site_result *site, size_t shared)
{
    for (size_t i = 0; i < shared; i++) {
        if (!strstr(site->frames[i], "+0x"))
            return i;
    }
    return 0;
}

char *label_site(const struct site_result *sites, size_t count, size_t index)
{
    const struct site_result *site = &sites[index];
    size_t frame = telling_frame(site, sites, count);
    if (frame == 0)
        return xasprintf("%s  #%zu", function_of(site), index + 1);
    size_t first = first_named_frame(site, frame);
    char *function = short_frame(site->frames[first], (double)WIDEST_SITE * 0.36);
    char *caller = short_frame(site->frames[frame], (double)WIDEST_SITE * 0.44);
    char *label =
        xasprintf("%s%s ← %s  #%zu", function, frame > first + 1 ? " …" : "", caller, index + 1);
    free(function);
    free(caller);
    return label;
}

static void add_sites_chart(struct page *page, const struct chapter *chapter, size_t count)
{
    const struct site_result *sites = chapter->trace->sites;
    struct byte_unit unit = byte_unit_for((double)sites[0].bytes / 2);
    struct bar_chart chart = {
        .heading = heading_of(chapter, "sites", "top allocation sites",
                              "By the bytes asked for over the whole trace. The table gives each "
                              "site's callers."),
        .bars = xcalloc(count, sizeof *chart.bars),
        .count = count,
        .widest_name = WIDEST_SITE,
    };
    snprintf(chart.axis.title, sizeof chart.axis.title, "allocated (%s)", unit.name);
    char *names[MOST_SITES];
    for (size_t i = 0; i < count; i++) {
        struct bar *bar = &chart.bars[i];
        bar->name = names[i] = label_site(sites, count, i);
        bar->look.colour = SITE_COLOUR;
        bar->value = (double)sites[i].bytes / unit.bytes;
        snprintf(bar->note, sizeof bar->note, "%s in %s call%s",
                 format_bytes((double)sites[i].bytes).text, format_count(sites[i].calls).text,
                 plural(sites[i].calls));
    }
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
    for (size_t i = 0; i < count; i++)
        free(names[i]);
}

static char *callers_of(const struct site_result *site, size_t last_frame)
{
    struct text_buffer callers;
    FILE *out = text_buffer_open(&callers);
    for (size_t i = 1; i < site->frames_count && i <= last_frame; i++)
        fprintf(out, "%s%s", i == 1 ? "from " : " ← ", site->frames[i]);
    return text_buffer_close(&callers);
}

static void add_sites_table(struct page *page, const struct site_result *sites, size_t count)
{
    static const struct column columns[] = {
        {"No.", true},
        {"Site", false},
        {"Calls", true},
        {"Allocated", true},
        {"Live at the peak", true},
        {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < count; i++) {
        table_add(table, CELL_PLAIN, "%zu", i + 1);
        size_t last_frame = MAX(FEWEST_CALLERS, telling_frame(&sites[i], sites, count));
        char *callers = callers_of(&sites[i], last_frame);
        cell_add_detail(table_add(table, CELL_PLAIN, "%s", function_of(&sites[i])), "%s", callers);
        free(callers);
        table_add_text(table, format_count(sites[i].calls).text);
        table_add_text(table, format_bytes((double)sites[i].bytes).text);
        table_add_text(table, format_bytes((double)sites[i].peak_bytes).text);
    }
}

void add_workload(struct page *page, const struct chapter *chapter)
{
    const struct trace_result *trace = chapter->trace;
    struct chart_heading heading =
        heading_of(chapter, "heatmap", "allocations by size and time",
                   "Darker is more. Each cell counts one band of sizes in one of %zu equal "
                   "stretches of the trace.",
                   trace->heatmap_count ? trace->heatmap[0].columns_count : 0);
    struct axis x = progress_axis(trace->events);
    const struct picture *heatmap = heatmap_chart_write(&heading, &x, trace, &page->gallery);
    size_t sites = MIN(trace->sites_count, MOST_SITES);
    if (heatmap || sites)
        document_add(&page->document, BLOCK_SUBSECTION, "What the program allocates");
    struct phrase scope = only_of_chosen_process(trace, "These are the allocations");
    if ((heatmap || sites) && *scope.text)
        document_add(&page->document, BLOCK_SMALL_PRINT, "%s", scope.text + 1);
    document_add_picture(&page->document, heatmap);
    if (sites) {
        add_sites_chart(page, chapter, sites);
        add_sites_table(page, trace->sites, sites);
    }
}
