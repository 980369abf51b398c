#include "cli/command.h"
#include "cli/packing.h"
#include "cli/terminal.h"
#include "libtrace/format/coverage.h"
#include "support/units.h"

#include <sys/stat.h>

static void show_progress(double fraction)
{
    progress_show("packing", fraction);
}

static void show_warning(const char *sentence)
{
    print_message("%s", sentence);
}

const struct pack_listener packing_listener = {show_progress, show_warning};

static void print_gaps(const char *output)
{
    struct stat status;
    struct error ignored;
    bool can_be_read_back = stat(output, &status) == 0 && S_ISREG(status.st_mode);
    struct trace *trace = can_be_read_back ? trace_open(output, &ignored) : NULL;
    if (!trace)
        return;
    struct trace_coverage coverage;
    trace_coverage_find(&coverage, trace);
    for (size_t i = 0; i < coverage.gaps.count; i++)
        print_message("%s", coverage.gaps.items[i]);
    if (trace_coverage_consequence(&coverage))
        print_message("%s", trace_coverage_consequence(&coverage));
    trace_coverage_free(&coverage);
    trace_close(trace);
}

void print_pack_summary(const char *output, const struct pack_summary *summary)
{
    print_gaps(output);
    print_message("wrote %s: %s event%s of %s process%s", output,
                  format_count(summary->events).text, summary->events == 1 ? "" : "s",
                  format_count(summary->images).text, summary->images == 1 ? "" : "es");
}

static int run(struct arguments *arguments)
{
    const char *output = NULL;
    while (next_option(arguments) == 'o')
        output = arguments->value;
    if (arguments->operand_count != 1)
        return usage_error(arguments, "pack takes one folder");
    if (!output)
        return usage_error(arguments, "pack needs -o FILE.hrt");

    struct error error;
    struct pack_summary summary;
    struct trace_writer *writer = trace_writer_create(output, &error);
    if (!writer ||
        !pack_spool(arguments->operands[0], writer, &packing_listener, &summary, &error)) {
        trace_writer_discard(writer);
        return print_failure(&error);
    }
    if (!trace_writer_commit(writer, &error))
        return print_failure(&error);
    print_pack_summary(output, &summary);
    return STATUS_DONE;
}

const struct command pack_command = {
    .name = "pack",
    .summary = "turn what a preloaded tracer wrote into a trace",
    .usage = "DIR -o FILE.hrt",
    .description =
        "Packs the spool that libheapreplay-tracer.so wrote to HEAPREPLAY_OUTPUT=DIR. The\n"
        "program may still be running: the trace then ends at this moment, and the recording\n"
        "goes on. DIR is left as it is; remove the whole of it before the next recording.",
    .options = (const struct option_spec[]){{'o', "output", "FILE.hrt", "the trace to write"}, {0}},
    .examples = "HEAPREPLAY_OUTPUT=/var/tmp/spool LD_PRELOAD=libheapreplay-tracer.so ./server\n"
                "heapreplay pack /var/tmp/spool -o server.hrt",
    .run = run,
};
