/* What the report opens with: the winners of each trace, and how to run a program under them. */
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "plots/text.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_NAMED_TIES = 3
};

static void add_winner_cell(struct page *page, struct table *table, enum measure measure,
                            const struct trace_result *trace)
{
    const struct allocator_result *best = best_of(measure, trace);
    struct cell *cell = table_add(table, CELL_BEST, "%s", best->name);
    cell->swatch = look_of(page, best).colour;
    if (measure == MEASURE_TIME)
        cell_set_detail(cell, "%s ns/event", format_figure(figure_of(measure, best)).text);
    else
        cell_set_detail(cell, "%s at the peak", format_bytes(figure_of(measure, best)).text);
}

static size_t write_ties(FILE *out, enum measure measure, const struct trace_result *trace)
{
    const struct allocator_result *best = best_of(measure, trace);
    size_t ties = 0;
    FOR_EACH_ALLOCATOR (allocator, trace) {
        if (allocator != best && ties_with_best(measure, trace, allocator) &&
            ++ties <= MOST_NAMED_TIES)
            fprintf(out, "%s%s", ties == 1 ? "a tie with " : ", ", allocator->name);
    }
    if (ties > MOST_NAMED_TIES)
        fprintf(out, " and %zu more", ties - MOST_NAMED_TIES);
    return ties;
}

static void write_certainty(FILE *out, enum measure measure, const struct trace_result *trace)
{
    if (write_ties(out, measure, trace))
        return;
    const struct allocator_result *next = runner_up_of(measure, trace);
    if (!next) {
        fputs("the only one measured", out);
        return;
    }
    struct ratio lead = ratio_between(measure, next, best_of(measure, trace));
    if (lead.verdict != VERDICT_NONE)
        fprintf(out, "a clear lead: %s takes %s", next->name, describe_ratio(lead).text);
    else if (measure == MEASURE_TIME)
        fprintf(out, "too few rounds to be sure; %s is next", next->name);
    else
        fprintf(out, "%s is next", next->name);
}

static void add_margin_cell(struct table *table, enum measure measure,
                            const struct trace_result *trace)
{
    const struct allocator_result *best = best_of(measure, trace);
    const struct allocator_result *baseline = trace->allocators;
    struct ratio ratio = ratio_between(measure, best, baseline);
    struct cell *cell;
    if (best == baseline)
        cell = table_add(table, CELL_PLAIN, "it is the baseline");
    else if (ratio.median > 0)
        cell = table_add(table, CELL_PLAIN, "%s of %s", describe_ratio(ratio).text, baseline->name);
    else
        cell = table_add(table, CELL_PLAIN, "no ratio to %s", baseline->name);
    struct text_buffer certainty;
    write_certainty(text_buffer_open(&certainty), measure, trace);
    cell->detail = text_buffer_close(&certainty);
}

static void add_winners(struct page *page, const struct outline *outline, size_t first_section)
{
    static const struct column columns[] = {
        {"Trace", false},    {"Fastest", false}, {"Its time", false},
        {"Smallest", false}, {"Its RSS", false}, {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (size_t i = 0; i < outline->count; i++) {
        const struct trace_result *trace = outline->chapters[i].trace;
        table_add(table, CELL_PLAIN, "%s", outline->chapters[i].label)->link =
            first_section ? first_section + i : 0;
        for (enum measure measure = 0; measure < MEASURES; measure++) {
            if (best_of(measure, trace)) {
                add_winner_cell(page, table, measure, trace);
                add_margin_cell(table, measure, trace);
            } else {
                table_add_text(table, NO_FIGURE);
                table_add_text(table, "not measured");
            }
        }
    }
}

static void add_failures(struct page *page, const struct outline *outline)
{
    for (const struct chapter *chapter = outline->chapters;
         chapter < outline->chapters + outline->count; chapter++) {
        FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
            if (!allocator_ok(allocator))
                document_add(&page->document, BLOCK_ITEM, "Failed: %s on %s: %s", allocator->name,
                             chapter->label, allocator->status);
        }
    }
}

static void write_setting(FILE *out, const char *name, const char *value)
{
    char *setting = xasprintf("%s%s", name, value);
    fputc(' ', out);
    write_shell_word(out, setting);
    free(setting);
}

/* The loader splits LD_PRELOAD at spaces and colons, but its search path only at colons. */
static void write_preload(FILE *out, const char *library)
{
    const char *slash = strrchr(library, '/');
    if (slash && strchr(library, ' ')) {
        char *folder = xasprintf("%.*s", (int)(slash - library), library);
        write_setting(out, "LD_LIBRARY_PATH=", folder);
        free(folder);
        library = slash + 1;
    }
    write_setting(out, "LD_PRELOAD=", library);
}

static char *preload_lines(const struct allocator_result *allocator)
{
    struct text_buffer lines;
    FILE *out = text_buffer_open(&lines);
    fputs("# ", out);
    write_one_line(out, allocator->name);
    if (strchr(allocator->library, ':') || strchr(basename(allocator->library), ' '))
        fputs(": the loader cannot take this path; first copy the library to a plainer one", out);
    bool needs_settings = *allocator->library || allocator->environment_count;
    fputs(needs_settings ? "\nenv" : "\n", out);
    if (*allocator->library)
        write_preload(out, allocator->library);
    for (size_t i = 0; i < allocator->environment_count; i++) {
        /* env would take anything else for an option, or for the program. */
        const char *setting = allocator->environment[i];
        if (*setting != '-' && strchr(setting, '='))
            write_setting(out, "", setting);
    }
    fputs(needs_settings ? " ./your-program" : "./your-program", out);
    return text_buffer_close(&lines);
}

static void add_preloads(struct page *page, const struct outline *outline)
{
    char **recipes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < outline->count * MEASURES; i++) {
        const struct allocator_result *best =
            best_of((enum measure)(i % MEASURES), outline->chapters[i / MEASURES].trace);
        char *lines = best ? preload_lines(best) : NULL;
        size_t known = 0;
        while (lines && known < count && strcmp(recipes[known], lines) != 0)
            known++;
        if (lines && known == count) {
            recipes = xreallocarray(recipes, count + 1, sizeof *recipes);
            recipes[count++] = lines;
        } else {
            free(lines);
        }
    }
    struct text_buffer code;
    FILE *out = text_buffer_open(&code);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%s%s", i ? "\n" : "", recipes[i]);
        free(recipes[i]);
    }
    free(recipes);
    if (*text_buffer_close(&code)) {
        document_add(&page->document, BLOCK_PARAGRAPH, "To run your program under a winner:");
        document_add(&page->document, BLOCK_CODE, "%s", code.bytes);
    }
    free(code.bytes);
}

void add_answer(struct page *page, const struct outline *outline, size_t first_trace_section)
{
    document_add(&page->document, BLOCK_SECTION, "Fastest and smallest");
    add_winners(page, outline, first_trace_section);
    document_add(&page->document, BLOCK_SMALL_PRINT,
                 "Lower is better. Brackets hold the 95%% interval of a time, and the range of a "
                 "memory figure. A difference inside the noise is a tie. The times are those of "
                 "the allocations alone, so a whole program gains less.");
    add_failures(page, outline);
    add_preloads(page, outline);
}
