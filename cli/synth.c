#include "libtrace/synth/synth.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "support/units.h"

static void print_patterns(FILE *out)
{
    fputs("Patterns, with their settings and defaults (all take " SYNTH_COMMON "):\n", out);
    for (const struct synth_pattern *pattern = synth_patterns; pattern->name; pattern++)
        fprintf(out, "  %-19s%s\n      %s\n", pattern->name, pattern->summary, pattern->defaults);
    fputs("\nSettings:\n", out);
    for (const struct synth_key *key = synth_keys; key->name; key++)
        fprintf(out, "  %-11s%s\n", key->name, key->help);
}

static int write_trace(const struct synth_request *request, const char *path)
{
    struct error error;
    struct trace_counts counts;
    struct trace_writer *writer = trace_writer_create(path, &error);
    if (!writer || !synth_write(request, writer, &counts, &error)) {
        trace_writer_discard(writer);
        return print_failure(&error);
    }
    if (!trace_writer_commit(writer, &error))
        return print_failure(&error);
    print_message("wrote %s: %s events, at most %s live", path, format_count(counts.events).text,
                  format_bytes((double)counts.peak_live_bytes).text);
    return STATUS_DONE;
}

static int run(struct arguments *arguments)
{
    const char *path = NULL;
    while (next_option(arguments) == 'o')
        path = arguments->value;
    if (arguments->operand_count == 0)
        return usage_error(arguments, "name a pattern");
    struct error error;
    struct synth_request request;
    if (!synth_parse((const char *const *)arguments->operands, &request, &error))
        return usage_error(arguments, "%s", error.message);
    return path ? write_trace(&request, path) : usage_error(arguments, "name the trace with -o");
}

const struct command synth_command = {
    .name = "synth",
    .summary = "make a trace from a seeded pattern",
    .usage = "PATTERN [KEY=VALUE]... -o FILE.hrt",
    .description = "Writes a trace that tries one behaviour of an allocator. The same settings\n"
                   "always give the same events, and every block is freed by the end.",
    .options = (const struct option_spec[]){{'o', "output", "FILE", "the trace to write"}, {0}},
    .examples = "heapreplay synth coalescing order=lifo -o lifo.hrt\n"
                "heapreplay synth small events=100000000 -o long.hrt\n"
                "heapreplay synth server threads=20000 at_once=8 -o short-threads.hrt",
    .print_more_help = print_patterns,
    .run = run,
};
