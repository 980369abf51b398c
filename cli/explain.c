#include "cli/explain.h"

#include "cli/compare_options.h"
#include "cli/terminal.h"
#include "cli/trace_set.h"
#include "libtrace/profile/profile.h"
#include "plots/explanation_page.h"
#include "replayer/explain/sites.h"
#include "support/memory.h"
#include "support/output_file.h"
#include "support/units.h"

#include <stdlib.h>

enum {
    OPTION_AT = OPTION_AFTER_SHARED,
    OPTION_JSON,
    OPTION_FOLDED,
    OPTION_TOP,
    OPTION_DEPTH,
};

enum {
    DEFAULT_TOP = 10,
    MOST_MAP_CELLS = 512 * MAP_COLUMN_CELLS, /* four lines of the chart */
};

struct request {
    struct shared_options shared;
    struct trace_set traces;
    int time;
    bool json, folded;
    uint64_t top, depth;

    struct holdings holdings;
    struct site_list top_sites, all_stacks;
};

static bool parse_option(struct request *request, int id, const char *value, struct error *error)
{
    request->json |= id == OPTION_JSON;
    request->folded |= id == OPTION_FOLDED;
    if (is_trace_set_option(id))
        return trace_set_parse(&request->traces, id, value, error);
    switch (id) {
    case OPTION_AT:
        return parse_choice(value, split_time_names, &request->time, error);
    case OPTION_TOP:
        return parse_count(value, 0, UINT32_MAX, &request->top, error);
    case OPTION_DEPTH:
        return parse_count(value, 1, TRACE_MAX_STACK_DEPTH, &request->depth, error);
    default:
        return id >= OPTION_AFTER_SHARED || shared_option_parse(&request->shared, id, value, error);
    }
}

static int parse_request(struct request *request, struct arguments *arguments)
{
    struct error error;
    struct comparison *comparison = &request->shared.comparison;
    for (int id; (id = next_option(arguments));) {
        if (!parse_option(request, id, arguments->value, &error))
            return option_error(arguments, &error);
    }
    if (comparison->allocators.count > 1)
        return usage_error(arguments, "explain takes one allocator; compare splits several");
    if ((!comparison->allocators.count &&
         !allocators_add(&comparison->allocators, "glibc", &error)) ||
        !shared_options_finish(&request->shared, &error))
        return usage_error(arguments, "%s", error.message);
    if (arguments->operand_count != 1)
        return usage_error(arguments, "explain takes one trace");
    if (request->json && request->folded)
        return usage_error(arguments, "--json and --folded exclude each other");
    if ((request->traces.report.png || request->traces.report.pdf) && !request->traces.folder)
        return usage_error(arguments, "--png and --pdf need -o DIR");
    comparison->settings.passes = PASS_MEMORY;
    comparison->inquiry = (struct inquiry){1U << request->time, MOST_MAP_CELLS, &request->holdings};
    return STATUS_DONE;
}

static bool replay(struct request *request, const struct named_trace *trace, struct error *error)
{
    struct comparison *comparison = &request->shared.comparison;
    bool ok = comparison_add_trace(comparison, trace, error);
    progress_end();
    if (!ok)
        return false;
    const struct allocator_result *row = comparison->results.traces->allocators;
    if (!allocator_ok(row))
        return fail_with(error, "%s failed: %s", row->name, row->status);
    return has_split(&row->total.splits[request->time]) ||
           fail_with(error, "%s: %s", row->name,
                     row->notes_count ? row->notes[row->notes_count - 1] : "it has no heap then");
}

static bool find_sites(struct request *request, struct site_list *list, struct site_query query,
                       struct error *error)
{
    query.depth = request->depth ? request->depth : query.depth;
    if (!site_list_find(list, request->traces.operands->input.trace, &request->holdings, query,
                        error))
        return false;
    struct trace_result *result = request->shared.comparison.results.traces;
    for (size_t i = 0; i < list->warnings_count; i++)
        texts_add(&result->notes, &result->notes_count, "%s", list->warnings[i]);
    return true;
}

static struct explanation explanation_of(const struct request *request,
                                         const struct site_list *sites)
{
    return (struct explanation){request->shared.comparison.results.traces,
                                (enum split_time)request->time, sites->items, sites->count,
                                sites->stack_every};
}

static bool save_as(const struct request *request, const char *ending,
                    void (*write)(FILE *out, const struct explanation *explanation),
                    const struct explanation *explanation, struct error *error)
{
    char *path = xasprintf("%s/explain.%s", request->traces.folder, ending);
    struct output_file file;
    bool is_open = output_file_open(&file, path, 0666, error);
    free(path);
    if (is_open)
        write(file.stream, explanation);
    return is_open && output_file_commit(&file, error);
}

/* The files come first: a closed pipe on stdout must not cost them. */
static bool deliver(const struct request *request, struct error *error)
{
    struct explanation top = explanation_of(request, &request->top_sites);
    struct explanation all = explanation_of(request, &request->all_stacks);
    bool saved = !request->traces.folder ||
                 (save_as(request, "json", explain_write_json, &top, error) &&
                  save_as(request, "folded", explain_write_folded, &all, error) &&
                  explanation_write(&top, request->traces.folder, &request->traces.report, error));
    if (request->json) {
        explain_write_json(stdout, &top);
    } else if (request->folded) {
        explain_write_folded(stdout, &all);
        for (size_t i = 0; i < request->all_stacks.warnings_count; i++)
            print_message("warning: %s", request->all_stacks.warnings[i]);
    } else {
        explain_print_text(&top);
        if (request->traces.folder && saved) {
            fputs("\nPage: ", stdout);
            print_text(stdout, request->traces.folder);
            puts("/explain.html");
        }
    }
    fflush(stdout);
    return saved;
}

static bool explain(void *context, const struct named_trace *trace, struct error *error)
{
    struct request *request = context;
    const struct site_query top = {PROFILE_SITE_DEPTH, request->top ? request->top : SIZE_MAX};
    const struct site_query all = {TRACE_MAX_STACK_DEPTH, SIZE_MAX};
    bool needs_top = request->traces.folder || !request->folded;
    bool needs_all = request->traces.folder || request->folded;
    bool ok = replay(request, trace, error) &&
              (!needs_top || find_sites(request, &request->top_sites, top, error)) &&
              (!needs_all || find_sites(request, &request->all_stacks, all, error)) &&
              deliver(request, error);
    site_list_free(&request->top_sites);
    site_list_free(&request->all_stacks);
    return ok;
}

static bool prepare(struct request *request, const struct arguments *arguments, struct error *error)
{
    return trace_set_open(&request->traces, arguments, error) &&
           comparison_begin(&request->shared.comparison, request->shared.command, error) &&
           (!request->traces.folder || trace_set_make_folder(&request->traces, error));
}

static int run(struct arguments *arguments)
{
    struct error error;
    struct request request = {.top = DEFAULT_TOP};
    shared_options_init(&request.shared, arguments);
    int status = parse_request(&request, arguments);
    if (status == STATUS_DONE && !prepare(&request, arguments, &error))
        status = print_failure(&error);
    if (status == STATUS_DONE && !trace_set_measure(&request.traces, explain, &request))
        status = STATUS_FAILED;
    free(request.holdings.items);
    trace_set_free(&request.traces);
    shared_options_free(&request.shared);
    return status;
}

const struct command explain_command = {
    .name = "explain",
    .summary = "say why an allocator's memory is higher than the live bytes",
    .usage = "[OPTION]... TRACE",
    .description =
        "Replays all processes of a trace under one allocator, and splits their resident\n"
        "bytes into live bytes, rounding, free space in pages that live blocks pin, and\n"
        "pages that could be given back. Names the sites whose blocks pin the most or,\n"
        "without call stacks, their sizes and threads. With -o it also writes\n"
        "explain.html, with a map of the heap, explain.md, explain.json, explain.folded\n"
        "and the charts to DIR. TRACE may be another tool's log.",
    .options =
        (const struct option_spec[]){
            {'a', "allocator", "NAME[=LIB.so]", "the allocator (default: glibc)"},
            {OPTION_AT, "at", "WHEN", "peak (default), settled or end"},
            {OPTION_PROCESS, "process", "N", "replay only process image N (default: all)"},
            {OPTION_JSON, "json", NULL, "print JSON"},
            {OPTION_FOLDED, "folded", NULL, "print folded stacks, weighed by pinned bytes"},
            {OPTION_TOP, "top", "N", "sites to list (default 10; 0 for all)"},
            {OPTION_DEPTH, "depth", "N", "frames that make a site (default 8; folded, all)"},
            {'o', "output", "DIR", "write the page, the map and the data here"},
            {OPTION_PNG, "png", NULL, "draw each chart as PNG too"},
            {OPTION_PDF, "pdf", NULL, "draw each chart as PDF too"},
            {'e', "env", "NAME:VAR=VALUE", "set a variable for the allocator"},
            {OPTION_MEMORY_ROUNDS, "memory-rounds", "N",
             "rounds (default: 1; with threads 3 or 5)"},
            {OPTION_TOUCH, "touch", "HOW", "write to new blocks: none, page (default) or all"},
            {OPTION_PACE, "pace", "PACE", "full (default) or recorded"},
            {OPTION_MAX_QUIET, "max-quiet", "T", "real time for a quiet stretch (default: 15s)"},
            {OPTION_THP, "thp", "MODE", "transparent huge pages: system (default) or off"},
            {OPTION_PIN, "pin", "CPUS", "run on these CPUs only, as in 2 or 0-3,8"},
            {OPTION_TIMEOUT, "timeout", "T", "fail if one run takes longer"},
            {0},
        },
    .examples = "heapreplay explain app.hrt\n"
                "heapreplay explain -a jemalloc --at settled -o out app.hrt\n"
                "heapreplay explain --folded app.hrt | flamegraph.pl > pinned.svg",
    .run = run,
};
