#include "cli/command.h"
#include "cli/terminal.h"
#include "cli/trace_input.h"

#include <string.h>

enum {
    OPTION_PROCESS = OPTION_LONG_ONLY
};

static const char *const kind_names[TRACE_KIND_COUNT] = {
    [TRACE_MALLOC] = "malloc",
    [TRACE_CALLOC] = "calloc",
    [TRACE_ALIGNED] = "aligned",
    [TRACE_REALLOC_NULL] = "realloc-null",
    [TRACE_REALLOC_UNKNOWN] = "realloc-unknown",
    [TRACE_REALLOC] = "realloc",
    [TRACE_FREE] = "free",
    [TRACE_REALLOC_ZERO] = "realloc-zero",
    [TRACE_FREE_IMPLIED] = "free-implied",
    [TRACE_FREE_UNKNOWN] = "free-unknown",
    [TRACE_REALLOC_ZERO_UNKNOWN] = "realloc-zero-unknown",
    [TRACE_THREAD_START] = "thread-start",
    [TRACE_THREAD_END] = "thread-end",
};

/* Writes the number, or "-", and a tab. Through printf a long dump takes several times as long. */
static char *put_field(char *out, bool applies, uint64_t number)
{
    char digits[20];
    size_t count = 0;
    do
        digits[count++] = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    while (applies && count > 0)
        *out++ = digits[--count];
    return stpcpy(out, applies ? "\t" : "-\t");
}

/* "GENERATION:SLOT" for an inherited block, after its new slot and a "<" if it has one. */
static char *put_slots(char *out, const struct trace_event *event)
{
    bool has_slot = trace_kind_has_slot(event->kind);
    if (has_slot || !event->generation)
        out = put_field(out, has_slot, event->slot);
    if (!event->generation)
        return out;
    if (has_slot)
        out[-1] = '<';
    out = put_field(out, true, event->generation);
    out[-1] = ':';
    return put_field(out, true, event->inherited_slot);
}

static void print_event(uint64_t record, const struct trace_event *event)
{
    char line[256];
    char *end = put_field(line, true, record);
    end = put_field(end, true, event->time);
    end = put_field(end, true, event->thread);
    end = stpcpy(stpcpy(end, kind_names[event->kind]), "\t");
    end = put_slots(end, event);
    end = put_field(end, trace_kind_has_size(event->kind), event->size);
    end =
        put_field(end, trace_kind_has_old_block(event->kind) || event->generation, event->old_size);
    end = put_field(end, event->kind == TRACE_ALIGNED, UINT64_C(1) << event->alignment_log2);
    end = put_field(end, event->stack != 0, event->stack);
    end[-1] = '\n';
    fwrite_unlocked(line, 1, (size_t)(end - line), stdout);
}

static int dump(const struct trace_input *input)
{
    struct trace_reader *reader = trace_reader_open(input->trace, input->image);
    puts("#record\ttime_ns\tthread\tkind\tslot\tsize\told_size\talignment\tstack");
    struct error error;
    struct trace_batch batch;
    uint64_t record = 0;
    bool done;
    while ((done = trace_read(reader, &batch, &error)) && batch.count > 0 && !ferror(stdout)) {
        for (size_t i = 0; i < batch.count; i++)
            print_event(record++, &batch.events[i]);
    }
    trace_reader_close(reader);
    return done ? STATUS_DONE : print_failure(&error);
}

static int run(struct arguments *arguments)
{
    struct error error;
    uint64_t process = 0;
    while (next_option(arguments) == OPTION_PROCESS) {
        if (!parse_process(arguments->value, &process, &error))
            return option_error(arguments, &error);
    }
    if (arguments->operand_count != 1)
        return usage_error(arguments, "dump takes one trace");
    struct trace_input input;
    if (!trace_input_open(&input, arguments->operands[0], process, &error))
        return print_failure(&error);
    int status = dump(&input);
    trace_input_close(&input);
    return status;
}

const struct command dump_command = {
    .name = "dump",
    .summary = "print a trace's events, one a line",
    .usage = "[--process N] TRACE",
    .description = "Prints the events of one process as tab-separated columns under a heading,\n"
                   "with \"-\" where a column does not apply. A slot stands for a block while it\n"
                   "lives. TRACE may be another tool's log, or \"-\" for standard input.",
    .options = (const struct option_spec[]){PROCESS_OPTION(OPTION_PROCESS), {0}},
    .examples = "heapreplay dump app.hrt | head\n"
                "heapreplay dump app.hrt | awk '$4 == \"malloc\" && $6 > 1000000'",
    .run = run,
};
