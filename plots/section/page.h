/* The report while it is being put together, and its sections, each of which has a file. */
#pragma once

#include "plots/chart/canvas.h"
#include "plots/document/document.h"
#include "plots/section/outline.h"
#include "plots/wording.h"

struct page {
    struct document document;
    struct gallery gallery;
    struct palette palette;
};

/* `first_trace_section` numbers the first trace's section, for links; 0 if they have none. */
void add_answer(struct page *page, const struct outline *outline, size_t first_trace_section);
void add_preloads(struct page *page, const struct outline *outline);
bool add_recommendations(struct page *page, const struct outline *outline); /* if there are any */
void add_searches(struct page *page, const struct chapter *chapter);
void add_summary(struct page *page, const struct outline *outline);
void add_glance(struct page *page, const struct chapter *chapter);
void add_speed(struct page *page, const struct chapter *chapter);
void add_latency(struct page *page, const struct chapter *chapter);
void add_memory(struct page *page, const struct chapter *chapter);
void add_splits(struct page *page, const struct chapter *chapter);
void add_processes(struct page *page, const struct chapter *chapter);
void add_workload(struct page *page, const struct chapter *chapter);
void add_setups(struct page *page, const struct outline *outline);
void add_caveats(struct page *page, const struct outline *outline);

/* Draws the charts, stages STEM.html and STEM.md, and frees the page. False if charts are missing,
 * which the pages then say too. */
bool page_finish(struct page *page, const char *stem, const struct report_options *options,
                 struct error *undrawn);

/* What the sections share. */

/* Some allocator must have a split at that time. */
void add_parts_chart(struct page *page, const struct chapter *chapter, enum split_time time);

/* Tells one of the sites from the others, by as few frames as that takes. The caller frees it. */
char *label_site(const struct site_result *sites, size_t count, size_t index);

struct look look_of(struct page *page, const struct allocator_result *allocator);

struct chart_heading heading_of(const struct chapter *chapter, const char *file_name,
                                const char *title, const char *subtitle_format, ...) PRINTS(4);

void add_name_cell(struct page *page, struct table *table, const char *allocator);

/* Starts the allocator's row. Unless it is `measured`, ends it too, with the reason. */
bool start_row(struct page *page, struct table *table, const struct allocator_result *allocator,
               bool measured);

/* "failed: ..." or "not measured". */
void describe_absence(char *text, size_t size, const struct allocator_result *allocator);

/* As a detail of the cell, if the ratio is undecided. */
void add_rounds_to_decide(struct cell *cell, enum measure measure, struct ratio ratio);

/* "" where one process is all; otherwise a sentence, after a space, that `what` is of that one. */
struct phrase only_of_chosen_process(const struct trace_result *trace, const char *what);

/* From 0 to 100% of so many events. */
struct axis progress_axis(uint64_t events);
