/* Machine, versions, settings and commands, for each set-up; then what the figures cannot say. */
#include "plots/numbers.h"
#include "plots/section/page.h"
#include "plots/text.h"

#include <stdlib.h>
#include <string.h>

static void add_fact(struct table *table, const char *name, const char *value)
{
    if (!*value)
        return;
    table_add_text(table, name);
    table_add_text(table, value);
}

/* A setting as the command line spells it, with what it means. Unknown ones stand as they are. */
struct meaning {
    const char *value, *meaning;
};

static void add_setting(struct table *table, const char *name, const char *value,
                        const struct meaning *meanings)
{
    while (meanings->value && strcmp(meanings->value, value) != 0)
        meanings++;
    if (meanings->value) {
        table_add_text(table, name);
        table_add(table, CELL_PLAIN, "%s: %s", value, meanings->meaning);
    } else {
        add_fact(table, name, value);
    }
}

static void add_machine(struct table *table, const struct machine *machine)
{
    add_fact(table, "Host", machine->host);
    add_fact(table, "Processor", machine->cpu);
    add_fact(table, "Architecture", machine->architecture);
    if (machine->cores) {
        table_add_text(table, "Size");
        table_add(table, CELL_PLAIN, "%s core%s, %s of memory, %s pages",
                  format_count(machine->cores).text, plural(machine->cores),
                  format_bytes((double)machine->memory_bytes).text,
                  format_round_bytes((double)machine->page_bytes).text);
    }
    add_fact(table, "System", machine->system);
    add_fact(table, "Kernel", machine->kernel);
    add_fact(table, "C library", machine->libc);
    add_setting(table, "Huge pages on the system", machine->thp,
                (const struct meaning[]){{"always", "every allocator gets them"},
                                         {"madvise", "only allocators that ask get them"},
                                         {"never", "no allocator gets them"},
                                         {0}});
    if (machine->huge_page_warm_ns > 0 && machine->huge_page_cold_ns > 0) {
        table_add_text(table, "Touching a huge page");
        table_add(table, CELL_PLAIN, "%s just after memory was freed, and %s after rest",
                  format_duration(machine->huge_page_warm_ns).text,
                  format_duration(machine->huge_page_cold_ns).text);
    }
    if (machine->timer_step_ns > 0) {
        table_add_text(table, "Timer");
        table_add(table, CELL_PLAIN, "%s: costs %s ns, steps by %s ns", machine->timer,
                  format_figure(machine->timer_cost_ns).text,
                  format_figure(machine->timer_step_ns).text);
    }
}

static void add_settings(struct table *table, const struct run_settings *settings)
{
    add_fact(table, "Passes", settings->passes);
    add_setting(table, "Touch", settings->touch,
                (const struct meaning[]){
                    {"none", "blocks are never written, so few pages fault or count as resident"},
                    {"page", "each page of each new block is written once"},
                    {"all", "every byte of each new block is written"},
                    {0}});
    add_setting(table, "Pace", settings->pace,
                (const struct meaning[]){
                    {"full", settings->max_quiet_seconds > 0
                                 ? "as fast as it goes, but for quiet stretches"
                                 : "as fast as it goes, so purging on a clock has little time"},
                    {"recorded", "with the recording's pauses"},
                    {0}});
    if (settings->max_quiet_seconds > 0) {
        table_add_text(table, "Quiet stretches");
        table_add(table, CELL_PLAIN, "the memory pass gives each its real time, up to %s",
                  format_round_duration(settings->max_quiet_seconds * 1e9).text);
    }
    add_setting(table, "Start", settings->start,
                (const struct meaning[]){
                    {"warm", "memory was touched and freed just before each timed run, which "
                             "favours allocators that use huge pages"},
                    {"cold", "the machine rested before each timed run"},
                    {0}});
    add_setting(table, "Huge pages in the replay", settings->thp,
                (const struct meaning[]){{"system", "as the system allows"},
                                         {"off", "turned off for every allocator"},
                                         {0}});
    add_fact(table, "Pinned to CPUs", settings->pin);
    add_fact(table, "Threads", settings->one_thread ? "all events were replayed on one" : "");
}

static bool same_allocator(const struct allocator_result *a, const struct allocator_result *b)
{
    bool same = strcmp(a->name, b->name) == 0 && strcmp(a->library, b->library) == 0 &&
                strcmp(a->version, b->version) == 0 && a->environment_count == b->environment_count;
    for (size_t i = 0; same && i < a->environment_count; i++)
        same = strcmp(a->environment[i], b->environment[i]) == 0;
    return same;
}

static bool is_listed_before(const struct setup *setup, const struct chapter *own,
                             const struct allocator_result *allocator)
{
    for (const struct chapter *chapter = setup->chapters; chapter < own; chapter++) {
        FOR_EACH_ALLOCATOR (other, chapter->trace) {
            if (same_allocator(allocator, other))
                return true;
        }
    }
    return false;
}

static void add_allocator_row(struct page *page, struct table *table,
                              const struct allocator_result *allocator)
{
    add_name_cell(page, table, allocator->name);
    table_add_text(table, *allocator->version ? allocator->version : NO_FIGURE);
    table_add_text(table, *allocator->library ? allocator->library : "the C library");
    struct text_buffer settings;
    FILE *out = text_buffer_open(&settings);
    for (size_t i = 0; i < allocator->environment_count; i++)
        fprintf(out, "%s%s", i ? " " : "", allocator->environment[i]);
    table_add_text(table, *text_buffer_close(&settings) ? settings.bytes : "its defaults");
    free(settings.bytes);
}

static void add_allocators(struct page *page, const struct setup *setup)
{
    static const struct column columns[] = {
        {"Allocator", false}, {"Version", false}, {"Library", false}, {"Settings", false}, {0},
    };
    struct table *table = document_add_table(&page->document, columns, NULL);
    for (const struct chapter *chapter = setup->chapters; chapter < setup->chapters + setup->count;
         chapter++) {
        FOR_EACH_ALLOCATOR (allocator, chapter->trace) {
            if (!is_listed_before(setup, chapter, allocator))
                add_allocator_row(page, table, allocator);
        }
    }
}

static void add_commands(struct page *page, const struct setup *setup)
{
    struct text_buffer commands;
    FILE *out = text_buffer_open(&commands);
    const char *last = "";
    for (size_t i = 0; i < setup->count; i++) {
        const char *command = setup->chapters[i].trace->run.command;
        if (*command && strcmp(command, last) != 0) {
            fprintf(out, "%s%s", *last ? "\n" : "", command);
            last = command;
        }
    }
    if (*text_buffer_close(&commands)) {
        document_add(&page->document, BLOCK_PARAGRAPH, "To repeat the measurements:");
        document_add(&page->document, BLOCK_CODE, "%s", commands.bytes);
    }
    free(commands.bytes);
}

void add_setups(struct page *page, const struct outline *outline)
{
    static const struct column columns[] = {{"Item", false}, {"Value", false}, {0}};
    document_add(&page->document, BLOCK_SECTION, "Machine and settings");
    for (size_t i = 0; i < outline->setup_count; i++) {
        const struct setup *setup = &outline->setups[i];
        if (outline->setup_count > 1)
            document_add(&page->document, BLOCK_SUBSECTION, "%s", setup->label);
        struct table *table = document_add_table(&page->document, columns, NULL);
        add_machine(table, &setup->run->machine);
        add_settings(table, &setup->run->settings);
        add_fact(table, "heapreplay", setup->run->version);
        add_fact(table, "Measured", setup->run->date);
        add_allocators(page, setup);
        add_commands(page, setup);
    }
}

void add_caveats(struct page *page, const struct outline *outline)
{
    bool huge_pages_on_request = false;
    for (size_t i = 0; i < outline->setup_count; i++) {
        const struct run *run = outline->setups[i].run;
        huge_pages_on_request |=
            strcmp(run->machine.thp, "madvise") == 0 && strcmp(run->settings.thp, "off") != 0;
    }
    struct document *document = &page->document;
    document_add(document, BLOCK_SECTION, "Limits of these figures");
    document_add(document, BLOCK_ITEM,
                 "A replay does not see the program's other work, how it uses its blocks after "
                 "their first touch, or the memory it maps itself. 'heapreplay validate' sets "
                 "replayed differences beside those of the live program.");
    if (huge_pages_on_request)
        document_add(document, BLOCK_ITEM,
                     "Only allocators that ask for huge pages got them, and those take far fewer "
                     "page faults. The memory tables show which did. --thp off takes them from "
                     "all; -e gives an allocator its own setting for them.");
}
