#include "libtrace/import/import.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "cli/trace_input.h"
#include "support/units.h"

#include <sys/stat.h>
#include <unistd.h>

enum {
    OPTION_FORMAT = OPTION_LONG_ONLY
};

static bool check_output(int log, const char *path, struct error *error)
{
    struct stat input;
    struct stat output;
    return fstat(log, &input) != 0 || stat(path, &output) != 0 || !S_ISREG(output.st_mode) ||
           input.st_dev != output.st_dev || input.st_ino != output.st_ino ||
           fail_with(error, "%s is the log itself; name another file for the trace", path);
}

static bool write_trace(struct import *import, int log, const char *path, struct error *error)
{
    struct trace_writer *writer = trace_writer_create(path, error);
    if (writer && import_log(import, log, writer, error))
        return trace_writer_commit(writer, error);
    trace_writer_discard(writer);
    return false;
}

static int import_operand(const char *operand, const char *format, const char *path)
{
    struct error error;
    struct import import;
    int log = import_input_open(&import, operand, &error);
    if (log < 0)
        return print_failure(&error);
    import.format = format;
    bool done = check_output(log, path, &error) && write_trace(&import, log, path, &error);
    close(log);
    if (done) {
        import_input_report(&import);
        print_message("wrote %s: %s events of %s %s, read as %s", path,
                      format_count(import.events).text, format_count(import.images).text,
                      import.images == 1 ? "process" : "processes", import.format);
    }
    import_free(&import);
    return done ? STATUS_DONE : print_failure(&error);
}

static int run(struct arguments *arguments)
{
    const char *path = NULL;
    const char *format = NULL;
    for (int id; (id = next_option(arguments));) {
        struct error error;
        int index;
        if (id == 'o')
            path = arguments->value;
        else if (parse_choice(arguments->value, import_format_names, &index, &error))
            format = import_format_names[index];
        else
            return option_error(arguments, &error);
    }
    if (arguments->operand_count != 1)
        return usage_error(arguments, "import takes one log, or - for standard input");
    if (!path)
        return usage_error(arguments, "name the trace with -o");
    return import_operand(arguments->operands[0], format, path);
}

const struct command import_command = {
    .name = "import",
    .summary = "turn another tool's log into a trace",
    .usage = "[--format F] LOG -o FILE.hrt",
    .description =
        "Reads a log of allocations, plain or as gzip, zstd or a one-file zip, with \"-\"\n"
        "for standard input. It says what the format cannot tell, and which lines it\n"
        "could not read. info, dump and compare also take such logs directly.",
    .options =
        (const struct option_spec[]){
            {'o', "output", "FILE", "the trace to write"},
            {OPTION_FORMAT, "format", "F",
             "android, heaptrack, logalloc, mtrace, rep or\n"
             "valgrind (default: told from the content)"},
            {0},
        },
    .examples = "heapreplay import heaptrack.app.1234.zst -o app.hrt\n"
                "valgrind --trace-malloc=yes ./app 2>&1 | heapreplay import - -o app.hrt",
    .run = run,
};
