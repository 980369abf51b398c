/* What each allocator's resident bytes consist of, and where they lie. */
#include "plots/chart/bar_chart.h"
#include "plots/chart/map_chart.h"
#include "plots/diagnosis.h"
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>

_Static_assert((int)HEAP_PARTS <= (int)MOST_BAR_PARTS, "a bar has room for every part");

static const char *const file_names[SPLIT_TIMES][2] = {
    {"parts-peak", "maps-peak"}, {"parts-settled", "maps-settled"}, {"parts-end", "maps-end"}};

static const uint32_t part_colours[HEAP_PARTS] = {
    [PART_LIVE] = INK_LIVE,
    [PART_COPIES] = 0x8a6aa8,
    [PART_UNUSED] = 0xd3a6b4,
    [PART_ROUNDING] = 0x4f9a7a,
    [PART_HEADERS] = 0x2d5a45,
    [PART_PINNED] = INK_PINNED,
    [PART_RETURNABLE] = INK_RETURNABLE,
    [PART_UNMAPPED_HUGE] = 0x9c4a1e,
    [PART_UNSEEN] = INK_BACKDROP,
};

static const struct heap_split *split_at(const struct allocator_result *allocator,
                                         enum split_time time)
{
    const struct heap_split *split = &allocator->total.splits[time];
    return allocator_ok(allocator) && has_split(split) ? split : NULL;
}

static bool is_listed_for_any(const struct trace_result *trace, enum split_time time,
                              enum heap_part part)
{
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (split_at(allocator, time) && part_is_listed(split_at(allocator, time), part))
            return true;
    }
    return false;
}

static struct bar bar_of(struct page *page, const struct allocator_result *allocator,
                         const struct heap_split *split, double unit)
{
    struct bar bar = {.name = allocator->name, .look = look_of(page, allocator)};
    bar.is_missing = !split;
    if (!split) {
        describe_absence(bar.note, sizeof bar.note, allocator);
        return bar;
    }
    for (enum heap_part part = 0; part < HEAP_PARTS; part++)
        bar.value += (double)split->parts.of[part] / unit;
    snprintf(bar.note, sizeof bar.note, "%s pinned, %s returnable",
             share_of_resident(split, split->parts.of[PART_PINNED]).text,
             share_of_resident(split, split->parts.of[PART_RETURNABLE]).text);
    return bar;
}

void add_parts_chart(struct page *page, const struct chapter *chapter, enum split_time time)
{
    const struct trace_result *trace = chapter->trace;
    double most = 0;
    FOR_EACH_ALLOCATOR (allocator, trace)
        most = fmax(most, (double)allocator->total.splits[time].resident_bytes);
    struct byte_unit unit = byte_unit_for(most);
    char *title = xasprintf("where the memory is %s", split_time_phrase(time));
    uint32_t colours[MOST_BAR_PARTS] = {0};
    struct bar_chart chart = {
        .heading = heading_of(chapter, file_names[time][0], title,
                              "Shorter is better. Returnable pages have no live block, so purging "
                              "can free them; it cannot free pinned space."),
        .bars = xcalloc(trace->allocators_count, sizeof *chart.bars),
        .order = BARS_RISING,
        .part_colours = colours,
    };
    snprintf(chart.axis.title, sizeof chart.axis.title, "heap RSS (%s)", unit.name);
    FOR_EACH_ALLOCATOR (allocator, trace)
        chart.bars[chart.count++] = bar_of(page, allocator, split_at(allocator, time), unit.bytes);
    size_t shown = 0;
    for (enum heap_part part = 0; part < HEAP_PARTS; part++) {
        if (!is_listed_for_any(trace, time, part))
            continue;
        for (size_t i = 0; i < chart.count; i++)
            chart.bars[i].parts[shown] =
                (double)trace->allocators[i].total.splits[time].parts.of[part] / unit.bytes;
        colours[shown] = part_colours[part];
        chart.part_names[shown++] = part_words[part].name;
    }
    document_add_picture(&page->document, bar_chart_write(&chart, &page->gallery));
    free(title);
}

/* In the order of the bars. */
static void add_maps(struct page *page, const struct chapter *chapter, enum split_time time)
{
    const struct trace_result *trace = chapter->trace;
    struct named_map *maps = xcalloc(trace->allocators_count, sizeof *maps);
    uint64_t *bytes = xcalloc(trace->allocators_count, sizeof *bytes);
    size_t count = 0;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        const struct heap_split *split = split_at(allocator, time);
        if (!split)
            continue;
        size_t place = count++;
        for (; place > 0 && bytes[place - 1] > split->resident_bytes; place--) {
            maps[place] = maps[place - 1];
            bytes[place] = bytes[place - 1];
        }
        maps[place] = (struct named_map){allocator->name, look_of(page, allocator), &split->map};
        bytes[place] = split->resident_bytes;
    }
    char *title = xasprintf("the heaps' pages %s", split_time_phrase(time));
    struct chart_heading heading =
        heading_of(chapter, file_names[time][1], title,
                   "Darker is fuller. Each column is a stretch of the heap, with its pages sorted "
                   "by how full they are.");
    document_add_picture(&page->document,
                         map_chart_write_each(&heading, maps, count, &page->gallery));
    free(title);
    free(bytes);
    free(maps);
}

void add_splits(struct page *page, const struct chapter *chapter)
{
    bool has_begun = false;
    for (enum split_time time = 0; time < SPLIT_TIMES; time++) {
        if (!is_listed_for_any(chapter->trace, time, PART_LIVE))
            continue;
        if (!has_begun)
            document_add(&page->document, BLOCK_SUBSECTION, "Where the memory is");
        has_begun = true;
        add_parts_chart(page, chapter, time);
        add_maps(page, chapter, time);
    }
    if (has_begun)
        document_add(&page->document, BLOCK_SMALL_PRINT,
                     "Each allocator is shown at its own peak. Pinned is free space in pages that "
                     "have a live block; heapreplay explain names the sites that pin them.");
}
