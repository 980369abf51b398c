#include "cli/info.h"

#include "cli/frames.h"
#include "cli/terminal.h"
#include "support/units.h"

enum {
    OPTION_JSON = OPTION_LONG_ONLY,
    OPTION_FOLDED,
    OPTION_TOP,
    OPTION_DEPTH,
    OPTION_PROCESS,
};

enum {
    DEFAULT_TOP = 10
};

static const char *const measure_names[SITE_MEASURE_COUNT + 1] = {
    [SITE_CALLS] = "calls",
    [SITE_BYTES] = "bytes",
    [SITE_PEAK_BYTES] = "peak",
    [SITE_END_BYTES] = "exit",
};

struct request {
    bool json, folded;
    int measure;
    uint64_t top, depth, process;
};

static void print_folded(struct trace_profile *profile, enum site_measure measure)
{
    size_t site_count = trace_profile_rank_sites(profile, measure, SIZE_MAX);
    for (size_t i = 0; i < site_count; i++) {
        size_t depth;
        const struct site_frame *frames =
            trace_profile_site_frames(profile, &profile->sites[i], &depth);
        write_folded(stdout, frames, depth, profile->sites[i].measures[measure]);
    }
}

static bool describe(struct info *info, const struct request *request, struct error *error)
{
    size_t depth = request->folded ? TRACE_MAX_STACK_DEPTH : PROFILE_SITE_DEPTH;
    info->profile = trace_profile_create_to_depth(info->input.trace, info->input.image,
                                                  request->depth ? request->depth : depth, error);
    if (!info->profile)
        return false;
    if (request->folded && info->profile->site_count == 0)
        return fail_with(error, "the trace has no call stacks; record it with --stacks");
    trace_coverage_find(&info->coverage, info->input.trace);
    if (request->folded)
        print_folded(info->profile, (enum site_measure)request->measure);
    else if (request->json)
        info_print_json(info);
    else
        info_print_text(info);
    fflush(stdout);
    for (const char *const *warning = trace_profile_warnings(info->profile); *warning; warning++)
        print_message("warning: %s", *warning);
    return true;
}

static bool read_option(int id, const char *value, struct request *request, struct error *error)
{
    switch (id) {
    case OPTION_JSON:
        request->json = true;
        return true;
    case OPTION_FOLDED:
        request->folded = true;
        return !value || parse_choice(value, measure_names, &request->measure, error);
    case OPTION_TOP:
        return parse_count(value, 0, UINT32_MAX, &request->top, error);
    case OPTION_DEPTH:
        return parse_count(value, 1, TRACE_MAX_STACK_DEPTH, &request->depth, error);
    default:
        return parse_process(value, &request->process, error);
    }
}

static int run(struct arguments *arguments)
{
    struct error error;
    struct request request = {.measure = SITE_BYTES, .top = DEFAULT_TOP};
    for (int id; (id = next_option(arguments));) {
        if (!read_option(id, arguments->value, &request, &error))
            return option_error(arguments, &error);
    }
    if (arguments->operand_count != 1)
        return usage_error(arguments, "info takes one trace");
    if (request.json && request.folded)
        return usage_error(arguments, "--json and --folded exclude each other");

    struct info info = {.top = request.top ? request.top : SIZE_MAX};
    bool done = trace_input_open(&info.input, arguments->operands[0], request.process, &error) &&
                describe(&info, &request, &error);
    trace_profile_free(info.profile);
    trace_coverage_free(&info.coverage);
    trace_input_close(&info.input);
    return done ? STATUS_DONE : print_failure(&error);
}

const struct command info_command = {
    .name = "info",
    .summary = "describe a trace: calls, sizes, lifetimes, threads and sites",
    .usage = "[OPTION]... TRACE",
    .description =
        "Lists a trace's processes and describes one: its calls, its peak, the sizes\n"
        "and lifetimes of its blocks, its threads and, if it has call stacks, the top\n"
        "allocation sites. TRACE may be another tool's log, or \"-\" for standard input.",
    .options =
        (const struct option_spec[]){
            {OPTION_JSON, "json", NULL, "print JSON"},
            {OPTION_FOLDED, "folded", "[WEIGHT]",
             "print folded stacks for flame graph tools, weighed\n"
             "by calls, bytes (the default), peak or exit"},
            {OPTION_TOP, "top", "N", "rows of each list (default 10; 0 for all)"},
            {OPTION_DEPTH, "depth", "N",
             "a site is the last N frames of a stack (default 8;\n"
             "all of them with --folded)"},
            PROCESS_OPTION(OPTION_PROCESS),
            {0},
        },
    .examples = "heapreplay info app.hrt\n"
                "heapreplay info --json app.hrt | jq .peak_live_bytes\n"
                "heapreplay info --folded=peak app.hrt | flamegraph.pl > peak.svg",
    .run = run,
};
