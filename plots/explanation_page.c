#include "plots/explanation_page.h"

#include "plots/chart/bar_chart.h"
#include "plots/chart/map_chart.h"
#include "plots/diagnosis.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    MOST_CHARTED_SITES = 20,
    WIDEST_SITE_NAME = 400,
};

/* Frees the sentences. */
static void add_items(struct page *page, struct string_list sentences)
{
    for (const char *const *sentence = string_list_items(&sentences); *sentence; sentence++)
        document_add(&page->document, BLOCK_ITEM, "%s", *sentence);
    string_list_free(&sentences);
}

static void add_parts_table(struct page *page, const struct heap_split *split)
{
    static const struct column columns[] = {
        {"Part", false}, {"Bytes", true}, {"Share", true}, {"What it is", false}, {0}};
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (enum heap_part part = 0; part < HEAP_PARTS; part++) {
        if (!part_is_listed(split, part))
            continue;
        table_add_text(table, part_words[part].name);
        table_add_text(table, format_bytes((double)split->parts.of[part]).text);
        table_add_text(table, share_of_resident(split, split->parts.of[part]).text);
        table_add_text(table, part_words[part].meaning);
    }
}

static void add_map(struct page *page, const struct chapter *chapter, const struct heap_map *map)
{
    struct chart_heading heading = heading_of(
        chapter, "map", "the heap's pages",
        "Darker is fuller. Each column is %s of the heap, with its pages sorted by how full "
        "they are.",
        format_round_bytes((double)map->cell_bytes * (double)MAP_COLUMN_CELLS).text);
    document_add_picture(&page->document, map_chart_write_in_lines(&heading, map, &page->gallery));
}

static struct string_list name_sites(const struct pinning_site *sites, size_t count)
{
    struct site_result plain[MOST_CHARTED_SITES];
    for (size_t i = 0; i < count; i++) {
        plain[i] = (struct site_result){.frames = xcalloc(sites[i].depth, sizeof(char *)),
                                        .frames_count = sites[i].depth};
        for (size_t frame = 0; frame < sites[i].depth; frame++)
            plain[i].frames[frame] = (char *)sites[i].frames[frame].function;
    }
    struct string_list names = {0};
    for (size_t i = 0; i < count; i++)
        string_list_add(&names,
                        sites[i].depth
                            ? label_site(plain, count, i)
                            : xasprintf("%s  #%zu", describe_site_blocks(&sites[i]).text, i + 1));
    for (size_t i = 0; i < count; i++)
        free(plain[i].frames);
    return names;
}

static void add_sites_chart(struct page *page, const struct chapter *chapter,
                            const struct explanation *explanation)
{
    size_t count = MIN(explanation->site_count, MOST_CHARTED_SITES);
    struct byte_unit unit = byte_unit_for((double)explanation->sites->pinned_bytes);
    struct bar_chart chart = {
        .heading = heading_of(chapter, "sites", "what pins the most",
                              "The free space of each page is shared equally among its live "
                              "blocks. The numbers are those of the table."),
        .bars = xcalloc(count, sizeof *chart.bars),
        .count = count,
        .widest_name = WIDEST_SITE_NAME,
    };
    snprintf(chart.axis.title, sizeof chart.axis.title, "pinned (%s)", unit.name);
    struct string_list names = name_sites(explanation->sites, count);
    for (size_t i = 0; i < count; i++) {
        const struct pinning_site *site = &explanation->sites[i];
        struct bar *bar = &chart.bars[i];
        *bar = (struct bar){.name = string_list_items(&names)[i],
                            .look.colour = INK_PINNED,
                            .value = (double)site->pinned_bytes / unit.bytes};
        snprintf(bar->note, sizeof bar->note, "%s, by %s live",
                 format_bytes((double)site->pinned_bytes).text,
                 format_bytes((double)site->live_bytes).text);
    }
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
    string_list_free(&names);
}

static void add_stack_cell(struct table *table, const struct pinning_site *site)
{
    struct cell *cell = table_add(table, CELL_PLAIN, "%s", site->frames->function);
    for (size_t i = 0; i < site->depth; i++) {
        const struct site_frame *frame = &site->frames[i];
        const char *lead = i ? "← " : "";
        if (frame->file)
            cell_add_detail(cell, "%s%.200s %s:%u", lead, i ? frame->function : "in", frame->file,
                            frame->line);
        else if (i)
            cell_add_detail(cell, "%s%.200s", lead, frame->function);
    }
}

static void add_sites_table(struct page *page, const struct explanation *explanation)
{
    static const struct column columns[] = {{"No.", true},  {"Site", false},   {"Pinned", true},
                                            {"Live", true}, {"Blocks", false}, {0}};
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < explanation->site_count; i++) {
        const struct pinning_site *site = &explanation->sites[i];
        struct phrase threads = describe_site_threads(explanation, site);
        table_add(table, CELL_PLAIN, "%zu", i + 1);
        if (site->depth)
            add_stack_cell(table, site);
        else
            table_add_text(table, threads.text);
        table_add_text(table, format_bytes((double)site->pinned_bytes).text);
        table_add_text(table, format_bytes((double)site->live_bytes).text);
        struct cell *blocks = table_add(table, CELL_PLAIN, "%s", describe_site_blocks(site).text);
        cell_add_detail(blocks, "%s", describe_site_ages(explanation, site).text);
        cell_add_detail(blocks, "%s", site->depth ? threads.text : "");
    }
}

static void compose(struct page *page, const struct chapter *chapter,
                    const struct explanation *explanation)
{
    const struct trace_result *trace = explanation->trace;
    const struct heap_split *split = split_of(explanation);
    struct document *document = &page->document;
    document->title = xasprintf("The memory of %s", chapter->label);
    document->subtitle = xasprintf("%s.", describe_moment(explanation).text);
    document_add(document, BLOCK_SECTION, "Diagnosis");
    add_items(page, diagnose(explanation));
    document_add(document, BLOCK_SECTION, "Parts");
    add_parts_chart(page, chapter, explanation->time);
    add_parts_table(page, split);
    document_add(document, BLOCK_SECTION, "Map");
    add_map(page, chapter, &split->map);
    if (explanation->site_count) {
        document_add(document, BLOCK_SECTION, "Survivors");
        add_sites_chart(page, chapter, explanation);
        add_sites_table(page, explanation);
    }
    document_add(document, BLOCK_SECTION, "How it was measured");
    add_items(page, list_caveats(explanation));
    document_add(document, BLOCK_CODE, "%s", trace->run.command);
}

bool explanation_write(const struct explanation *explanation, const char *folder,
                       const struct report_options *options, struct error *error)
{
    struct staging staging;
    if (!staging_open(&staging, folder, error))
        return false;
    struct page page = {.gallery = {.staging = &staging}};
    const struct trace_result *trace = explanation->trace;
    struct chapter chapter = {trace, xasprintf("%s under %s", trace->name, trace->allocators->name),
                              (char[]){"explain"}};
    compose(&page, &chapter, explanation);
    free(chapter.label);
    struct error undrawn;
    bool drawn = page_finish(&page, "explain", options, &undrawn);
    return staging_publish(&staging, error) &&
           (drawn || fail_with(error, "%s, so charts are missing", undrawn.message));
}
