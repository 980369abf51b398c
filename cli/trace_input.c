#include "cli/trace_input.h"

#include "cli/terminal.h"
#include "support/units.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool parse_process(const char *text, uint64_t *process, struct error *error)
{
    return parse_count(text, 1, TRACE_MAX_IMAGES, process, error);
}

int import_input_open(struct import *import, const char *operand, struct error *error)
{
    bool is_stdin = strcmp(operand, "-") == 0;
    *import =
        (struct import){is_stdin ? "standard input" : operand, .show_progress = progress_show};
    int descriptor =
        is_stdin ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(operand, O_RDONLY | O_CLOEXEC);
    struct stat status;
    if (descriptor >= 0 && fstat(descriptor, &status) == 0 && S_ISDIR(status.st_mode)) {
        close(descriptor);
        error_format(error,
                     "%s is a folder; if it holds a capture, 'heapreplay pack' makes a trace of it",
                     import->name);
        return -1;
    }
    if (descriptor < 0)
        error_format_errno(error, "cannot read %s", import->name);
    return descriptor;
}

void import_input_report(const struct import *import)
{
    progress_end();
    for (const char *const *note = string_list_items(&import->notes); *note; note++)
        print_message("%s: %s", import->name, *note);
    for (const char *const *warning = string_list_items(&import->warnings); *warning; warning++)
        print_message("warning: %s: %s", import->name, *warning);
}

static void announce(const struct trace_input *input, const struct import *import,
                     bool names_process)
{
    const struct trace_image *image = input->image;
    const char *name = import->name;
    uint32_t count = trace_image_count(input->trace);
    import_input_report(import);
    if (trace_damage(input->trace))
        print_message("warning: %s; using its sound part", trace_damage(input->trace));
    else if (image->incomplete && !import->format) /* an import has said so */
        print_message("warning: %s is incomplete: %s", name, image->incomplete);
    if (count > 1 && names_process) {
        const char *program = image->origin.command[0];
        print_message("%s: taking process %" PRIu32 " of %" PRIu32 "%s%.200s%s, which has the most "
                      "events; --process N takes another",
                      name, image->number, count, program ? " (" : "", program ? program : "",
                      program ? ")" : "");
    }
}

static bool choose_image(struct trace_input *input, const char *name, uint64_t process,
                         struct error *error)
{
    input->image = process ? trace_image(input->trace, process) : trace_busiest_image(input->trace);
    return input->image ||
           fail_with(error, "%s has no process %" PRIu64 ": its last is %" PRIu32 "%s", name,
                     process, trace_image_count(input->trace),
                     trace_damage(input->trace) ? ", and it is damaged" : "");
}

static bool open_input(struct trace_input *input, const char *operand, uint64_t process,
                       bool names_process, struct error *error)
{
    struct import import;
    int descriptor = import_input_open(&import, operand, error);
    *input = (struct trace_input){
        .trace = descriptor < 0 ? NULL : import_open(&import, descriptor, error)};
    bool done = input->trace && choose_image(input, import.name, process, error);
    if (done)
        announce(input, &import, names_process);
    else
        trace_input_close(input);
    import_free(&import);
    return done;
}

bool trace_input_open(struct trace_input *input, const char *operand, uint64_t process,
                      struct error *error)
{
    return open_input(input, operand, process, process == 0, error);
}

bool trace_input_open_whole(struct trace_input *input, const char *operand, uint64_t process,
                            struct error *error)
{
    return open_input(input, operand, process, false, error);
}

void trace_input_close(struct trace_input *input)
{
    trace_close(input->trace);
    *input = (struct trace_input){0};
}
