#include "cli/explain.h"

#include "cli/frames.h"
#include "cli/table.h"
#include "cli/terminal.h"
#include "plots/diagnosis.h"
#include "replayer/results/schema.h"
#include "support/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    LINE_WIDTH = 96
};

const char *const split_time_names[SPLIT_TIMES + 1] = {"peak", "settled", "end"};

static void print_wrapped(const char *text)
{
    for (const char *lead = "  - "; *text; lead = "    ") {
        size_t length = strlen(text);
        const char *space = length > LINE_WIDTH ? memrchr(text, ' ', LINE_WIDTH) : NULL;
        if (length > LINE_WIDTH && !space) /* one long word, such as a C++ name */
            space = strchr(text, ' ');
        length = space ? (size_t)(space - text) : length;
        char *line = xasprintf("%s%.*s", lead, (int)length, text);
        print_text(stdout, line);
        putchar('\n');
        free(line);
        text += length + (space != NULL);
    }
}

/* Frees the sentences. */
static void print_sentences(const char *title, struct string_list sentences)
{
    const char *const *sentence = string_list_items(&sentences);
    if (*sentence)
        printf("\n%s\n", title);
    for (; *sentence; sentence++)
        print_wrapped(*sentence);
    string_list_free(&sentences);
}

static void add_part_row(struct table *table, const struct heap_split *split, uint64_t bytes,
                         struct part_words words)
{
    table_cell(table, CELL_LEFT, "%s", words.name);
    table_cell(table, CELL_RIGHT, "%s", format_bytes((double)bytes).text);
    table_cell(table, CELL_RIGHT, "%s", share_of_resident(split, bytes).text);
    table_cell(table, CELL_LEFT | CELL_OVERFLOW, "%s", words.meaning);
    table_end_row(table);
}

static void print_parts(const struct heap_split *split)
{
    struct table table = {0};
    for (enum heap_part part = 0; part < HEAP_PARTS; part++) {
        if (part_is_listed(split, part))
            add_part_row(&table, split, split->parts.of[part], part_words[part]);
    }
    add_part_row(&table, split, split->resident_bytes, (struct part_words){"resident", "in all"});
    table_print(&table, "  ");
}

static void print_sites(const struct explanation *explanation)
{
    if (explanation->site_count)
        puts(explanation->stack_every
                 ? "\nSites that pin the most"
                 : "\nSizes and threads that pin the most (record with --stacks to get sites)");
    for (size_t i = 0; i < explanation->site_count; i++) {
        const struct pinning_site *site = &explanation->sites[i];
        printf("  %s pinned by %s in %s\n    %s; %s\n",
               format_bytes((double)site->pinned_bytes).text,
               format_bytes((double)site->live_bytes).text, describe_site_blocks(site).text,
               describe_site_threads(explanation, site).text,
               describe_site_ages(explanation, site).text);
        print_frames(site->frames, site->depth);
    }
}

void explain_print_text(const struct explanation *explanation)
{
    print_text(stdout, explanation->trace->name);
    fputs(" under ", stdout);
    print_text(stdout, explanation->trace->allocators->name);
    printf("\n%s\n\n", describe_moment(explanation).text);
    print_parts(split_of(explanation));
    print_sentences("Diagnosis", diagnose(explanation));
    print_sites(explanation);
    print_sentences("Notes", list_caveats(explanation));
}

static void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, shape_write(&count_shape, &count));
}

static json_t *site_json(const struct explanation *explanation, const struct pinning_site *site)
{
    bool are_times = ages_are_times(explanation);
    json_t *object = json_object();
    set_count(object, "pinned_bytes", site->pinned_bytes);
    set_count(object, "live_bytes", site->live_bytes);
    set_count(object, "blocks", site->blocks);
    set_count(object, "least_size", site->least_size);
    set_count(object, "most_size", site->most_size);
    set_count(object, are_times ? "mean_age_ns" : "mean_age_events", (uint64_t)site->mean_age);
    set_count(object, are_times ? "oldest_age_ns" : "oldest_age_events",
              (uint64_t)site->oldest_age);
    set_count(object, "processes", site->process_count);
    set_count(object, "threads", site->thread_count);
    json_t *threads = json_array();
    for (size_t i = 0; i < MIN(site->thread_count, MOST_SITE_THREADS); i++) {
        json_t *thread = json_object();
        set_count(thread, "process", site->threads[i].process);
        set_count(thread, "thread", site->threads[i].thread);
        set_count(thread, "pinned_bytes", site->threads[i].pinned_bytes);
        json_array_append_new(threads, thread);
    }
    json_object_set_new(object, "top_threads", threads);
    json_object_set_new(object, "frames", frames_json(site->frames, site->depth));
    return object;
}

/* Frees the sentences. */
static void set_sentences(json_t *object, const char *key, struct string_list sentences)
{
    json_object_set_new(object, key, texts_json(string_list_items(&sentences)));
    string_list_free(&sentences);
}

void explain_write_json(FILE *out, const struct explanation *explanation)
{
    json_t *root = json_pack("{sososs}", "trace", text_json(explanation->trace->name), "allocator",
                             text_json(explanation->trace->allocators->name), "at",
                             split_time_names[explanation->time]);
    json_object_update_new(root, shape_write(heap_split_shape, split_of(explanation)));
    set_sentences(root, "diagnosis", diagnose(explanation));
    set_sentences(root, "notes", list_caveats(explanation));
    set_count(root, "stack_every", explanation->stack_every);
    json_t *sites = json_array();
    for (size_t i = 0; i < explanation->site_count; i++)
        json_array_append_new(sites, site_json(explanation, &explanation->sites[i]));
    json_object_set_new(root, "sites", sites);
    json_dumpf(root, out, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
    fputc('\n', out);
    json_decref(root);
}

void explain_write_folded(FILE *out, const struct explanation *explanation)
{
    for (size_t i = 0; i < explanation->site_count; i++) {
        const struct pinning_site *site = &explanation->sites[i];
        if (site->depth)
            write_folded(out, site->frames, site->depth, site->pinned_bytes);
        else
            fprintf(out, "thread %" PRIu64 ";%s %" PRIu64 "\n", site->threads->thread,
                    describe_site_blocks(site).text, site->pinned_bytes);
    }
}
