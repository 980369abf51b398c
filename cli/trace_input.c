#include "cli/trace_input.h"

#include "cli/terminal.h"
#include "support/units.h"

#include <inttypes.h>

bool parse_process(const char *text, uint64_t *process, struct error *error)
{
    return parse_count(text, 1, TRACE_MAX_IMAGES, process, error);
}

static void announce(const struct trace_input *input, const char *name, bool was_chosen)
{
    const struct trace_image *image = input->image;
    uint32_t count = trace_image_count(input->trace);
    if (trace_damage(input->trace))
        print_message("warning: %s; using its sound part", trace_damage(input->trace));
    else if (image->incomplete)
        print_message("warning: %s is incomplete: %s", name, image->incomplete);
    if (count > 1 && !was_chosen) {
        const char *program = image->origin.command[0];
        print_message("%s: taking process %" PRIu32 " of %" PRIu32 "%s%.200s%s, which has the most "
                      "events; --process N takes another",
                      name, image->number, count, program ? " (" : "", program ? program : "",
                      program ? ")" : "");
    }
}

bool trace_input_open(struct trace_input *input, const char *operand, uint64_t process,
                      struct error *error)
{
    *input = (struct trace_input){.trace = trace_open(operand, error)};
    if (!input->trace)
        return false;
    input->image = process ? trace_image(input->trace, process) : trace_busiest_image(input->trace);
    if (!input->image) {
        error_format(error, "%s has no process %" PRIu64 ": its last is %" PRIu32 "%s", operand,
                     process, trace_image_count(input->trace),
                     trace_damage(input->trace) ? ", and it is damaged" : "");
        trace_input_close(input);
        return false;
    }
    announce(input, operand, process != 0);
    return true;
}

void trace_input_close(struct trace_input *input)
{
    trace_close(input->trace);
    *input = (struct trace_input){0};
}
